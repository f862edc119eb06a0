"""Splitting the [[grid]] blocks into shapes: one choice of learner, environment and action set each.

A spec cannot set a plug-in's argument that has one of the `_RESERVED` names. A plug-in may take the
`LATER_KEYS`, and also `tune` unless its value is a table with `over`.
"""

import difflib
import inspect
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from bobw import registry
from grid._cells.columns import RESERVED_COLUMNS
from grid._cells.job import Registry
from grid._cells.log import Evaluation
from grid._cells.plugins import Plugin
from grid._cells.regret import Regret
from grid._cells.runtime import Runtime
from grid._cells.search import Search
from grid._data import LIST_KEYS
from grid._errors import UserError, suggestion
from grid._spec.document import EXPERIMENT_KEYS, Document
from grid._spec.resources import Resources, explain
from grid._spec.values import data_options, read_seeds

KINDS: dict[str, Any] = {"regret": Regret, "runtime": Runtime, "search": Search, "log": Evaluation}
OWN = "cell"
"""The role of the keys that a kind takes itself, such as T."""
_BLOCK_KEYS = ("kind", "seeds", "label", "if_possible")
_RESERVED = {*RESERVED_COLUMNS, *_BLOCK_KEYS, *EXPERIMENT_KEYS, *Regret.roles}
LATER_KEYS = {"attack", "attack_budget", "page", "comparator", "record"}
"""Plug-ins could have these names before a cell did. In a spec where one does, the key is the plug-in's."""
_TUNE_HINT = 'Write one [tune] table outside the blocks, as in over = ["alpha"] and seeds = "100..102".'
_DEFAULTS: dict[str, Any] = {"seeds": 1, "action_set": "mset"}
_settings_of = cache(registry.settings)  # A generated spec can have thousands of blocks.


@dataclass(frozen=True)
class Component:
    role: str
    name: str | Plugin
    parameters: Mapping[str, inspect.Parameter]
    wrapper: str | None = None

    @property
    def title(self) -> str:
        title = self.name.reference if isinstance(self.name, Plugin) else self.name
        return f"{self.wrapper}({title})" if self.wrapper else title

    @property
    def keys(self) -> set[str]:
        models = filter(None, map(data_options, self.parameters.values()))
        return {*self.parameters, *(key for model in models for key in model.model_fields)}


@dataclass(frozen=True)
class Shape:
    kind: str
    components: Sequence[Component]
    axes: dict[str, list[Any]]
    seeds: Sequence[int]
    label: str | None
    if_possible: bool
    """Whether a configuration that cannot be built is left out, and not an error."""
    learner_keys: set[str]
    """The settings of its block's learners, also of those that an override replaced."""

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
    offers = []
    for number, block in enumerate(document.blocks, start=1):
        written = document.shared | block
        settings = written | document.overrides
        choices = _choices(settings, resources)
        _require_roles(settings, number)
        # `learner=uniform` must not turn the settings of the learner that it replaces into errors.
        offers.append((choices, _choices(written, resources) if settings != written else {}))
    parts = [part for offer in offers for choices in offer for some in choices.values() for part in some]
    ceded = LATER_KEYS & {key for part in parts if isinstance(part.name, Plugin) for key in part.parameters}
    for number, (block, (choices, replaced)) in enumerate(zip(document.blocks, offers, strict=True), start=1):
        written = document.shared | block
        settings = written | document.overrides
        (own,) = choices[OWN]
        choices[OWN] = [replace(own, parameters={k: v for k, v in own.parameters.items() if k not in ceded})]
        taken = _keys(choices)
        known = taken | _keys(replaced)
        learners = [*choices.get("learner", ()), *replaced.get("learner", ())]
        learner_keys = {key for part in learners for key in part.parameters}
        _refuse_unknown(block, known, f"in block {number}")
        known_anywhere |= known
        taken_anywhere |= taken
        for components in itertools.product(*choices.values()):
            shapes.append(_shape(components, settings, written, learner_keys))
    _refuse_unknown(document.shared, known_anywhere | set(EXPERIMENT_KEYS), "at the top of the spec")
    _refuse_unknown(document.overrides, taken_anywhere | {"time_limit", "name"}, "among the overrides")
    return shapes


def _kind(settings: Mapping[str, Any]) -> str:
    """An environment that only one kind of cell can play implies that kind."""
    environments = {
        str(name).strip().casefold() for name in _axis("environment", settings.get("environment"))
    }
    implied = environments & Evaluation.roles["environment"].keys()
    if implied and implied != environments:
        raise UserError("A log gives estimates and no regret, so it needs a block of its own.")
    return _registered("kind", settings.get("kind", "log" if implied else "regret"), KINDS)


def _roles(settings: Mapping[str, Any]) -> dict[str, Registry]:
    """Unless the block names its kind, the environments on offer include those that imply another."""
    roles = KINDS[_kind(settings)].roles
    if "kind" in settings:
        return roles
    return roles | {"environment": {**roles["environment"], **Evaluation.roles["environment"]}}


def _choices(settings: Mapping[str, Any], resources: Resources) -> dict[str, list[Component]]:
    kind, roles = _kind(settings), _roles(settings)
    choices = {}
    for role, known in roles.items():
        value = settings.get(role, _DEFAULTS.get(role))
        names = [] if value is None else _axis(role, value)
        choices[role] = [_component(role, name, known, resources) for name in dict.fromkeys(map(str, names))]
    own = {key: value for key, value in inspect.signature(KINDS[kind]).parameters.items() if key not in roles}
    return choices | {OWN: [Component(OWN, kind, own)]}


def _component(role: str, text: str, known: Registry, resources: Resources) -> Component:
    if role == "learner" and (wrapped := re.fullmatch(r"([^()]+)\(([^()]+)\)", text.strip())):
        wrapper = _registered("wrapper", wrapped[1], registry.WRAPPERS)
        return replace(_component(role, wrapped[2], known, resources), wrapper=wrapper)
    if role == "learner" and text.strip().casefold() in registry.WRAPPERS:
        raise UserError(f'{text} needs a learner to wrap, as in "{text}(linucb)".')
    if ":" not in text:
        name = _registered(role, text, known)
        return Component(role, name, _settings_of(known[name]))
    plugin = resources.plugin(role, text.strip())
    try:
        parameters = _settings_of(plugin.load())
    except Exception as error:
        raise UserError(f"{text} cannot be a {role}: {explain(error)}") from error
    for key in parameters.keys() & _RESERVED:
        if parameters[key].default is inspect.Parameter.empty:
            raise UserError(f"{text} needs a setting named {key!r}, which the grid uses itself. Rename it.")
    return Component(role, plugin, {key: parameters[key] for key in parameters if key not in _RESERVED})


def _registered(key: str, value: Any, known: Mapping[str, Any]) -> str:
    name = str(value).strip().casefold().replace("_", "-")
    if name not in known:
        raise UserError(f"Unknown {key} {value!r}. {suggestion(name, known)}")
    return name


def _keys(choices: Mapping[str, list[Component]]) -> set[str]:
    taken = (key for components in choices.values() for component in components for key in component.keys)
    return {*taken, *(choices.keys() - {OWN}), *_BLOCK_KEYS}


def _require_roles(settings: Mapping[str, Any], number: int) -> None:
    for role, known in _roles(settings).items():
        if role in settings or role in _DEFAULTS:
            continue
        if misspelt := difflib.get_close_matches(role, settings, n=1, cutoff=0.75):
            _refuse_unknown(misspelt, {role}, f"in block {number}")
        raise UserError(f"Block {number} needs {role} = one of {', '.join(known)}, or module:Class.")


def _refuse_unknown(keys: Iterable[str], known: set[str], where: str) -> None:
    for key in keys:
        if key not in known:
            hint = "It belongs above the first block." if key in EXPERIMENT_KEYS else suggestion(key, known)
            raise UserError(f"Unknown key {key!r} {where}. {_TUNE_HINT if key == 'tune' else hint}")


def _shape(
    components: Sequence[Component], settings: dict[str, Any], written: dict[str, Any], learner_keys: set[str]
) -> Shape:
    taken = {key for component in components for key in component.keys}
    whole = {"record"} & components[-1].keys  # The cell's own is one list, and no axis.
    axes = {key: [one] if key in whole else _axis(key, one) for key, one in settings.items() if key in taken}
    label = settings.get("label")
    if not isinstance(label, str | None):
        raise UserError(f"label must be one text in quotes, not {label!r}.")
    # A label describes the learner as the block has it. It would be wrong for an overridden one.
    described = {"learner"}.union(*(part.keys for part in components if part.role == "learner"))
    if label == written.get("label") and any(
        settings[key] != written[key] for key in described & set(written)
    ):
        label = None
    if not isinstance(if_possible := settings.get("if_possible", False), bool):
        raise UserError(f"if_possible must be true or false, not {if_possible!r}.")
    seeds = read_seeds((_DEFAULTS | settings)["seeds"])
    return Shape(_kind(settings), components, axes, seeds, label, if_possible, learner_keys)


def _axis(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or key in LIST_KEYS:
        return [value]
    if not value:
        raise UserError(f"{key} is an empty list, which leaves no cells.")
    return value
