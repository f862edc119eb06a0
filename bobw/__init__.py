"""Best-of-both-worlds learners that choose m of K items and learn from per-item feedback."""

from bobw import conformance, environments, registry
from bobw._actions.base import ActionSet
from bobw._actions.general import Decomposition, ListedSet, OracleSet
from bobw._actions.quotas import AtMost, MSet, PartitionMatroid
from bobw._actions.sampling import sample
from bobw._actions.slates import Slates
from bobw._baselines.combucb import CombUCB
from bobw._baselines.fixed_rate import FixedRateFTRL
from bobw._baselines.ftpl import FTPL
from bobw._baselines.lbinfv import LBINFV
from bobw._baselines.linear import LinTS, LinUCB
from bobw._baselines.thompson import Thompson
from bobw._baselines.uniform import Uniform
from bobw._formats.decision import Decision
from bobw._formats.hashed import Hashed
from bobw._formats.log import Log
from bobw._formats.sparse import SparseRow
from bobw._learners.base import Learner
from bobw._learners.contextual import ContextualFTRL
from bobw._learners.ftrl import FTRL
from bobw._learners.guarded import Guarded
from bobw._learners.loading import load
from bobw._learners.osmd import OSMD
from bobw._learners.squarecb import SquareCB
from bobw._learners.tree import TreeFTRL
from bobw._logs.evaluate import Estimate, LogWarning, evaluate
from bobw._logs.intervals import Interval
from bobw._logs.joiner import Joiner
from bobw._projection.api import project
from bobw._regularizers.hybrid import Hybrid
from bobw._regularizers.tabulated import Regularizer
from bobw._regularizers.tsallis import Tsallis
from bobw._simulation.environment import Block, Environment
from bobw._simulation.search import WorstCase, search
from bobw._simulation.simulate import Result, Snapshot, simulate
from bobw.environments._table import Dataset

__version__ = "0.1.0"
RESULTS_VERSION = 5
"""Rises when a change alters what a simulation returns, so that stored results are not reused."""

__all__ = [
    "FTPL",
    "FTRL",
    "LBINFV",
    "OSMD",
    "RESULTS_VERSION",
    "ActionSet",
    "AtMost",
    "Block",
    "CombUCB",
    "ContextualFTRL",
    "Dataset",
    "Decision",
    "Decomposition",
    "Environment",
    "Estimate",
    "FixedRateFTRL",
    "Guarded",
    "Hashed",
    "Hybrid",
    "Interval",
    "Joiner",
    "Learner",
    "LinTS",
    "LinUCB",
    "ListedSet",
    "Log",
    "LogWarning",
    "MSet",
    "OracleSet",
    "PartitionMatroid",
    "Regularizer",
    "Result",
    "Slates",
    "Snapshot",
    "SparseRow",
    "SquareCB",
    "Thompson",
    "TreeFTRL",
    "Tsallis",
    "Uniform",
    "WorstCase",
    "conformance",
    "environments",
    "evaluate",
    "load",
    "project",
    "registry",
    "sample",
    "search",
    "simulate",
]
