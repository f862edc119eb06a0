"""Configurations and cells. A cell is a configuration with a seed, and its id depends on nothing else."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from grid._cells.hashing import digest
from grid._cells.job import Datasets, Job


@dataclass(eq=False)
class Config:
    id: str
    kind: str
    job: Job
    parameters: dict[str, Any]
    """As the tables show them."""
    family: str
    """Configurations of one family run the same compiled code."""
    data_digests: tuple[str, ...]
    label: str | None = None
    seeds: list[int] = field(default_factory=list)

    @cached_property
    def parameters_json(self) -> str:
        return json.dumps(self.parameters)


class Cell(NamedTuple):
    id: str
    config: Config
    seed: int


@dataclass(frozen=True)
class Experiment:
    """A spec, expanded and checked."""

    name: str
    description: str
    origin: str
    configs: list[Config]
    parameters: list[str]
    learner_parameters: list[str]
    datasets: Datasets
    report: dict[str, Any]
    time_limit: float | None
    warnings: list[str]
    notes: list[str]
    """What the readers of its data had to decide."""

    def cells(self) -> Iterator[Cell]:
        for config in self.configs:
            for seed in config.seeds:
                yield Cell(digest([config.id, seed]), config, seed)


def describe(parameters: Mapping[str, Any]) -> str:
    """Parameters in the form of overrides."""
    return " ".join(f"{key}={value}" for key, value in parameters.items())
