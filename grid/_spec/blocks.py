"""Splitting the [[grid]] blocks into shapes, each with one learner, one environment and one action set."""

import difflib
import inspect
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from bobw import registry
from grid._cells.columns import RESERVED_COLUMNS
from grid._cells.job import Job
from grid._cells.log import Evaluation
from grid._cells.plugins import Plugin
from grid._cells.regret import Regret
from grid._cells.runtime import Runtime
from grid._cells.search import Search
from grid._data import LIST_KEYS
from grid._errors import UserError, require_known, suggestion
from grid._spec.document import EXPERIMENT_KEYS, Document
from grid._spec.resources import Resources, explain
from grid._spec.values import convert, data_options, read_seeds

_KINDS: dict[str, type[Job]] = {"regret": Regret, "runtime": Runtime, "search": Search, "log": Evaluation}
_ENVIRONMENTS = {**Regret.roles["environment"], **Evaluation.roles["environment"]}
OWN = "cell"
"""The role of the kind of cell itself, which takes keys such as T."""
_BLOCK_KEYS = ("kind", "seeds", "label", "if_possible")
_RESERVED = {*RESERVED_COLUMNS, *_BLOCK_KEYS, *EXPERIMENT_KEYS, *Job.roles}
"""A spec cannot set a plug-in's argument that has one of these names."""
_YIELDING_KEYS = {"attack", "attack_budget", "page", "comparator", "record"}
"""If any plug-in of a spec takes one of these keys, the key is the plug-in's, and no cell takes it."""
_TUNE_HINT = 'Write one [tune] table outside the blocks, as in over = ["alpha"] and seeds = "100..102".'
_DEFAULTS: dict[str, Any] = {"seeds": 1, "action_set": "mset", "if_possible": False}
_settings_of = cache(registry.settings)  # A generated spec can have thousands of blocks.
_signature = cache(inspect.signature)


@dataclass(frozen=True, eq=False)
class Component:
    """A learner, an environment, an action set or a kind of cell, with the parameters that a spec can set."""

    role: str
    name: str
    source: Any
    """The class, function or `Plugin` that builds the component."""
    parameters: dict[str, inspect.Parameter]
    wrapper: str | None = None

    @property
    def title(self) -> str:
        return f"{self.wrapper}({self.name})" if self.wrapper else self.name

    @property
    def keys(self) -> set[str]:
        """The names of the parameters, and of the options for reading their data."""
        models = filter(None, map(data_options, self.parameters.values()))
        return set(self.parameters).union(*(model.model_fields for model in models))


class Shape(NamedTuple):
    components: Sequence[Component]
    """One for each role. The kind of cell comes last."""
    axes: dict[str, list[Any]]
    seeds: Sequence[int]
    label: str | None
    if_possible: bool
    """Whether a configuration that cannot be built is left out, and not an error."""

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))


def read_shapes(document: Document, resources: Resources) -> tuple[list[Shape], list[Component]]:
    """Return the shapes, and every component that the spec or its overrides name."""
    blocks, parts = [], []
    for block in document.blocks:
        written = _DEFAULTS | document.shared | block
        chosen = _components(written | document.overrides, resources)
        # `learner=uniform` must not turn the settings of the learner that it replaces into errors.
        named = chosen + _components(written, resources)
        blocks.append((block, written, chosen, named))
        parts += named
    taken = {key for part in parts if isinstance(part.source, Plugin) for key in part.parameters}
    for key, part in itertools.product(_YIELDING_KEYS & taken, parts):
        if part.role == OWN:
            part.parameters.pop(key, None)

    shapes = []
    for number, (block, written, chosen, named) in enumerate(blocks, start=1):
        settings = written | document.overrides
        for role, known in _roles(chosen[-1].source).items():
            if role not in settings:
                _refuse_unknown(
                    difflib.get_close_matches(role, settings, 1, 0.75), {role}, f"in block {number}"
                )
                raise UserError(f"Block {number} needs {role} = one of {', '.join(known)}, or module:Class.")
        _refuse_unknown(block, _keys(named), f"in block {number}")
        by_role = (group for _, group in itertools.groupby(chosen, lambda part: part.role))
        shapes += [
            _shape(components, settings, written) for components in itertools.product(*map(list, by_role))
        ]
    _refuse_unknown(document.shared, _keys(parts).union(EXPERIMENT_KEYS), "at the top of the spec")
    in_use = _keys({part for shape in shapes for part in shape.components})
    _refuse_unknown(document.overrides, in_use | {"time_limit", "name"}, "among the overrides")
    return shapes, parts


def _components(settings: Mapping[str, Any], resources: Resources) -> list[Component]:
    """Return what a block names for each role, and last its kind of cell."""
    environments = set(map(spelling, _axis("environment", settings.get("environment"))))
    if "log" in environments and len(environments) > 1:
        raise UserError("A log gives estimates and no regret, so it needs a block of its own.")
    kind = _registered("kind", settings.get("kind", "log" if "log" in environments else "regret"), _KINDS)
    job = _KINDS[kind]
    roles = _roles(job)
    if "kind" not in settings:  # The environment chooses the kind, so a hint may name that of a log too.
        roles["environment"] = _ENVIRONMENTS
    components = [
        _component(role, name, known, resources)
        for role, known in roles.items()
        for name in dict.fromkeys(map(str, _axis(role, settings[role]) if role in settings else ()))
    ]
    own = {key: parameter for key, parameter in _signature(job).parameters.items() if key not in job.roles}
    return [*components, Component(OWN, kind, job, own)]


def _roles(job: type[Job]) -> dict[str, Mapping[str, Any]]:
    return {role: known for role, known in job.roles.items() if role in _signature(job).parameters}


def _component(role: str, text: str, known: Mapping[str, Any], resources: Resources) -> Component:
    if role == "learner" and (wrapped := re.fullmatch(r"([^()]+)\(([^()]+)\)", text.strip())):
        wrapper = _registered("wrapper", wrapped[1], registry.WRAPPERS)
        return replace(_component(role, wrapped[2], known, resources), wrapper=wrapper)
    if role == "learner" and spelling(text) in registry.WRAPPERS:
        raise UserError(f'{text} needs a learner to wrap, as in "{text}(linucb)".')
    if ":" not in text:
        name = _registered(role, text, known)
        return Component(role, name, known[name], _settings_of(known[name]))
    plugin = resources.plugin(role, text.strip())
    try:
        parameters = registry.settings(plugin.load())
    except Exception as error:
        raise UserError(f"{text} cannot be a {role}: {explain(error)}") from error
    for key in parameters.keys() & _RESERVED:
        if parameters.pop(key).default is inspect.Parameter.empty:
            raise UserError(f"{text} needs a setting named {key!r}, which the grid uses itself. Rename it.")
    return Component(role, plugin.reference, plugin, parameters)


def spelling(name: Any) -> str:
    """Return a name as the library spells its own: in lower case, and with hyphens."""
    return str(name).strip().lower().replace("_", "-")


def _registered(key: str, value: Any, known: Mapping[str, Any]) -> str:
    require_known(key, [name := spelling(value)], known)
    return name


def _keys(components: Iterable[Component]) -> set[str]:
    return {key for part in components for key in (part.role, *part.keys, *_BLOCK_KEYS)} - {OWN}


def _refuse_unknown(keys: Iterable[str], known: set[str], where: str) -> None:
    for key in keys:
        if key not in known:
            hint = "It belongs above the first block." if key in EXPERIMENT_KEYS else suggestion(key, known)
            raise UserError(f"Unknown key {key!r} {where}. {_TUNE_HINT if key == 'tune' else hint}")


def _shape(components: Sequence[Component], settings: dict[str, Any], written: dict[str, Any]) -> Shape:
    """`written` has the block's settings without the overrides."""
    taken = {key for part in components for key in part.keys}
    whole = {"record"} & components[-1].keys  # The diagnostics to record are one list, and no axis.
    axes = {key: [one] if key in whole else _axis(key, one) for key, one in settings.items() if key in taken}
    label = convert("label", settings["label"], [str]) if "label" in settings else None
    # A label describes the learner as the block has it, so it would be wrong for an overridden one.
    described = {"learner"}.union(*(part.keys for part in components if part.role == "learner"))
    if label == written.get("label") and any(
        settings[key] != written[key] for key in described & set(written)
    ):
        label = None
    if_possible = convert("if_possible", settings["if_possible"], [bool])
    return Shape(components, axes, read_seeds(settings["seeds"]), label, if_possible)


def _axis(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or key in LIST_KEYS:
        return [value]
    if not value:
        raise UserError(f"{key} is an empty list, which leaves no cells.")
    return value
