"""Expanding a spec into configurations, and checking every one of them before anything runs.

Blocks with different labels keep their own rows and seeds, even for the same configuration. A label enters a
cell's id only if an earlier block has the same configuration under another label.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from grid._cells.code import named_files
from grid._cells.experiment import Config, Experiment, Tune, describe
from grid._cells.hashing import digest
from grid._errors import UserError
from grid._secrets import without_credentials
from grid._spec.blocks import Shape, read_shapes
from grid._spec.diagnostics import recorded_names
from grid._spec.document import Document, read_document
from grid._spec.recipe import write_down
from grid._spec.report_options import ReportOptions
from grid._spec.resolve import resolve
from grid._spec.resources import Resources, explain, validate
from grid._spec.tuning import hold_contests, read_tune

MAX_CELLS = 500_000
"""The driver holds every cell's curve while it writes the report, so this is its limit of memory too."""
MAX_CONFIGS = 100_000


def load_experiment(experiment: Any, overrides: Mapping[str, Any] | Sequence[str] = ()) -> Experiment:
    """`experiment` is a shipped name, a TOML file or a dict. Raises `UserError` if anything is wrong."""
    return expand(read_document(experiment, overrides))


def expand(document: Document) -> Experiment:
    options = validate(ReportOptions, document.report, "[report]")
    resources = Resources(document)
    named_files.cache_clear()
    shapes = read_shapes(document, resources)
    tune = read_tune(document.tune, shapes)
    _check_size(shapes, tune)

    configs: dict[str, Config] = {}
    doubts: list[str] = []
    left_out: dict[str, UserError] = {}
    for shape in shapes:
        for point in shape.points():
            fresh = resolve(shape, point, resources, tune.over if tune else ())
            if configs.get(fresh.id, fresh).label != fresh.label:
                # Each label keeps its own row and seeds, as when one is for tuning and the other held out.
                fresh.id = digest([fresh.id, fresh.label])
            config = configs.setdefault(fresh.id, fresh)
            _require_same_credentials(config, fresh)
            config.seeds = list(dict.fromkeys([*config.seeds, *shape.seeds]))
            try:
                if config is fresh:
                    doubts += _check(config, document, resources)
            except UserError as error:
                if not shape.if_possible:
                    raise
                del configs[fresh.id]
                learner = fresh.parameters.get("learner", shape.kind)
                left_out[f"Left out {learner}: {explain(error.__cause__ or error)}"] = error
    if not configs:
        raise next(iter(left_out.values()))
    if tune:
        hold_contests(list(configs.values()), tune)
        if not any(config.contest for config in configs.values()):
            doubts.insert(
                0, f"[tune] has nothing to choose: no learner has several {' or '.join(tune.over)}."
            )
            tune = None

    parameters = _parameter_names(document, list(configs.values()))
    if not document.overrides:  # An override may well remove the axis that a report is laid out by.
        options.check(parameters)
    learner_keys = {
        key for shape in shapes for part in shape.components if part.role == "learner" for key in part.keys
    }
    return Experiment(
        name=document.name,
        description=document.description,
        origin=document.origin,
        configs=list(configs.values()),
        parameters=parameters,
        learner_parameters=[name for name in parameters if name.removeprefix("learner.") in learner_keys],
        datasets=resources.datasets,
        report=document.report,
        time_limit=document.time_limit,
        warnings=[*doubts, *left_out],
        notes=list(dict.fromkeys(resources.notes)),
        recipe=write_down(document, resources),
        root=next(filter(None, (plugin.root for _, plugin in resources.plugins())), os.getcwd()),
        tune=tune,
        diagnostics=recorded_names(list(configs.values()), resources.datasets),
    )


def _require_same_credentials(config: Config, twin: Config) -> None:
    """Credentials are no part of a configuration's id, so an axis of them would lose all but its first."""
    for role in config.job.roles if twin is not config else ():
        ours, theirs = (getattr(one.job, role).settings for one in (config, twin))
        for key, value in ours.items():
            if value != theirs[key] and value != without_credentials(value, key):
                raise UserError(
                    f"Two configurations differ only in {key}, which is taken for a credential and cannot "
                    "tell results apart. If it is none, rename it. Otherwise give each block its own label."
                )


def _check_size(shapes: Sequence[Shape], tune: Tune | None) -> None:
    trials = len(tune.seeds) if tune else 0
    for count, limit, noun in (
        (sum(shape.size * (len(shape.seeds) + trials) for shape in shapes), MAX_CELLS, "cells"),
        (sum(shape.size for shape in shapes), MAX_CONFIGS, "configurations"),
    ):
        if count > limit:
            raise UserError(
                f"The spec expands to {count:,} {noun}, past the limit of {limit:,}. "
                "Split it into several experiments."
            )


def _check(config: Config, document: Document, resources: Resources) -> list[str]:
    """What the user should know of it. A worker's warnings would reach nobody."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            said = config.job.check(config.seeds[0], resources.datasets)
    except (Exception, SystemExit) as error:
        raise UserError(f"{explain(error)}\n    in {_as_written(config, document)}") from error
    found = [said, *(str(one.message) for one in caught if issubclass(one.category, UserWarning))]
    return [f"{warning} ({_as_written(config, document)})" for warning in dict.fromkeys(found) if warning]


def _as_written(config: Config, document: Document) -> str:
    written = set(_written_keys(document))
    return describe({key: value for key, value in config.parameters.items() if key in written})


def _written_keys(document: Document) -> list[str]:
    return [key for table in (document.shared, *document.blocks, document.overrides) for key in table]


def _parameter_names(document: Document, configs: Sequence[Config]) -> list[str]:
    """In the spec's order, and then the defaults."""
    used = {key: None for config in configs for key in config.parameters}
    return [key for key in dict.fromkeys([*_written_keys(document), *used]) if key in used]
