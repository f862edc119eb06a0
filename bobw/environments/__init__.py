"""Worlds to simulate learners in."""

from bobw._simulation.adversary import Adversary
from bobw.environments._gap import Gap
from bobw.environments._linear import Linear
from bobw.environments._table import Table

__all__ = ["Adversary", "Gap", "Linear", "Table"]
