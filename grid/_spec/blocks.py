"""Splitting the [[grid]] blocks into shapes: one choice of learner, environment and action set each."""

import inspect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import bobw
from bobw import registry
from grid._data import LIST_KEYS, DataOptions
from grid._errors import UserError, suggestion
from grid._spec.document import EXPERIMENT_KEYS, Document
from grid._spec.resources import Resources, explain
from grid._spec.values import admitted, read_seeds
from grid._store.schema import RESERVED_COLUMNS
from grid._worker.job import Registry
from grid._worker.plugins import Plugin
from grid._worker.regret import Regret
from grid._worker.runtime import Runtime

KINDS: dict[str, Any] = {"regret": Regret, "runtime": Runtime}
OWN = "cell"
"""The role of the keys that a kind takes itself, such as T."""
_BLOCK_KEYS = ("kind", "seeds", "label")
_DEFAULTS = {"kind": "regret", "seeds": 1, "action_set": "mset"}


@dataclass(frozen=True)
class Component:
    role: str
    name: str | Plugin
    parameters: Mapping[str, inspect.Parameter]

    @property
    def title(self) -> str:
        return self.name.reference if isinstance(self.name, Plugin) else self.name

    @property
    def keys(self) -> set[str]:
        reads_data = any(bobw.Dataset in admitted(parameter) for parameter in self.parameters.values())
        return {*self.parameters, *(DataOptions.model_fields if reads_data else ())}


@dataclass(frozen=True)
class Shape:
    kind: str
    components: Sequence[Component]
    axes: dict[str, list[Any]]
    seeds: Sequence[int]
    label: str | None

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))


def read_shapes(document: Document, resources: Resources) -> list[Shape]:
    shapes: list[Shape] = []
    known_anywhere: set[str] = set()
    taken_anywhere: set[str] = set()
    for number, block in enumerate(document.blocks, start=1):
        written = document.shared | block
        settings = written | document.overrides
        choices = _choices(settings, resources)
        if missing := [role for role, components in choices.items() if not components]:
            # A misspelt key is the likely cause, and the better message.
            _refuse_near_misses(settings, missing[0])
            raise UserError(
                f"Block {number} needs {missing[0]} = ... {suggestion('', _roles(settings)[missing[0]])}"
            )
        taken = _keys(choices)
        # `learner=uniform` must not turn the settings of the learner that it replaces into errors.
        known = taken | _keys(_choices(written, resources) if settings != written else {})
        _refuse_unknown(block, known, f"in block {number}")
        known_anywhere |= known
        taken_anywhere |= taken
        for components in itertools.product(*choices.values()):
            shapes.append(_shape(components, settings, written))
    _refuse_unknown(document.shared, known_anywhere | set(EXPERIMENT_KEYS), "at the top of the spec")
    _refuse_unknown(document.overrides, taken_anywhere | {"time_limit", "name"}, "among the overrides")
    return shapes


def _kind(settings: Mapping[str, Any]) -> str:
    return _registered("kind", settings.get("kind", _DEFAULTS["kind"]), KINDS)


def _roles(settings: Mapping[str, Any]) -> dict[str, Registry]:
    return KINDS[_kind(settings)].roles


def _choices(settings: Mapping[str, Any], resources: Resources) -> dict[str, list[Component]]:
    kind, roles = _kind(settings), _roles(settings)
    choices = {}
    for role, known in roles.items():
        names = _axis(role, (_DEFAULTS | settings)[role]) if role in _DEFAULTS | settings else []
        choices[role] = [_component(role, name, known, resources) for name in dict.fromkeys(map(str, names))]
    own = {key: value for key, value in inspect.signature(KINDS[kind]).parameters.items() if key not in roles}
    return choices | {OWN: [Component(OWN, kind, own)]}


def _component(role: str, text: str, known: Registry, resources: Resources) -> Component:
    if ":" not in text:
        name = _registered(role, text, known)
        return Component(role, name, registry.settings(known[name]))
    plugin = resources.plugin(role, text.strip())
    try:
        parameters = registry.settings(plugin.load())
    except Exception as error:
        raise UserError(f"{text} cannot be a {role}: {explain(error)}") from error
    for key in parameters.keys() & {*RESERVED_COLUMNS, *_BLOCK_KEYS, *EXPERIMENT_KEYS}:
        if parameters[key].default is inspect.Parameter.empty:
            raise UserError(f"{text} needs a setting named {key!r}, which the grid uses itself. Rename it.")
        parameters = {name: parameter for name, parameter in parameters.items() if name != key}
    return Component(role, plugin, parameters)


def _registered(key: str, value: Any, known: Mapping[str, Any]) -> str:
    name = str(value).strip().casefold().replace("_", "-")
    if name not in known:
        raise UserError(f"Unknown {key} {value!r}. {suggestion(name, known)}")
    return name


def _keys(choices: Mapping[str, list[Component]]) -> set[str]:
    taken = (key for components in choices.values() for component in components for key in component.keys)
    return {*taken, *(choices.keys() - {OWN}), *_BLOCK_KEYS}


def _refuse_near_misses(settings: Mapping[str, Any], wanted: str) -> None:
    for key in settings:
        if (hint := suggestion(key, [wanted])).startswith("Did"):
            raise UserError(f"Unknown key {key!r}. {hint}")


def _refuse_unknown(table: Mapping[str, Any], known: set[str], where: str) -> None:
    for key in table:
        if key not in known:
            hint = "It belongs above the first block." if key in EXPERIMENT_KEYS else suggestion(key, known)
            raise UserError(f"Unknown key {key!r} {where}. {hint}")


def _shape(components: Sequence[Component], settings: dict[str, Any], written: dict[str, Any]) -> Shape:
    taken = {key for component in components for key in component.keys}
    axes = {key: _axis(key, value) for key, value in settings.items() if key in taken}
    label = settings.get("label")
    if not isinstance(label, str | None):
        raise UserError(f"label must be one text in quotes, not {label!r}.")
    # A label describes the learner as the block has it. It would be wrong for an overridden one.
    described = {"learner"}.union(*(part.keys for part in components if part.role == "learner"))
    if label == written.get("label") and any(
        settings[key] != written[key] for key in described & set(written)
    ):
        label = None
    return Shape(_kind(settings), components, axes, read_seeds((_DEFAULTS | settings)["seeds"]), label)


def _axis(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or key in LIST_KEYS:
        return [value]
    if not value:
        raise UserError(f"{key} is an empty list, which leaves no cells.")
    return value
