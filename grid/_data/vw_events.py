"""Vowpal Wabbit's examples, from either of its formats, and the log that they make.

Features have the values that Vowpal Wabbit gives them under `--chain_hash`, with the namespaces' scales
applied, but they are not hashed. A candidate's feature that only names its arm is dropped.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from grid._cells.log import Impressions
from grid._cells.offers import Offers
from grid._data.libsvm import MAX_FEATURES
from grid._data.matrix import NamedRows, candidate_table
from grid._data.names import look_alikes
from grid._data.options import LogOptions
from grid._data.table import MAX_COLUMNS, MAX_MAGNITUDE, MAX_VALUES, check_values, counted
from grid._errors import UserError

_KEYS = ("ignore", "arm_features", "encoding")
_MOST_DENSE = 256
_HAS_A_FRACTION = re.compile(r"=-?\d+[.,]\d+$").search


class Action(NamedTuple):
    tag: str
    features: dict[str, float]


class Choice(NamedTuple):
    line: int
    action: int
    """A place in the event's actions if it has any, and otherwise the action's own number."""
    cost: float
    probability: float
    among: Sequence[int] = ()
    """The actions that it could have been, if not all."""
    slot: int | None = None
    has_features: bool = False
    """Whether its slot has features of its own."""
    has_rivals: bool = False
    """Whether its example gives a probability to another action too."""


class Event(NamedTuple):
    context: dict[str, float]
    actions: list[Action]
    choices: list[Choice]
    """Empty if the example has no label."""
    weight: float = 1.0
    unusable: int = 0
    """The number of its labelled slots that lie below one without a label."""


def in_turn(slots: list[Choice | None], count: int) -> tuple[list[Choice], int]:
    """The choices of a page, each with all that any of its slots could show, and the number that are
    unusable. A slot's probability is given the slots above it, so it means nothing below a slot without a
    label."""
    usable = [choice for choice in itertools.takewhile(bool, slots) if choice]
    taken: set[int] = set()
    for choice in usable:
        if wrong := [one for one in (choice.action, *choice.among) if not 0 <= one < count]:
            raise UserError(f"line {choice.line}: a slot names the action {wrong[0]}, of 0 to {count - 1}.")
        among = [one for one in dict.fromkeys(choice.among or range(count)) if one not in taken]
        if choice.action not in among:
            raise UserError(
                f"line {choice.line}: a slot shows the action {choice.action}, which an earlier slot took or "
                "its own list excludes."
            )
        taken.add(choice.action)
    offered = list(dict.fromkeys(one for choice in usable for one in choice.among or range(count)))
    choices = [choice._replace(slot=slot, among=offered) for slot, choice in enumerate(usable)]
    return choices, sum(map(bool, slots)) - len(usable)


def build_vw_log(events: Iterable[Event], options: LogOptions, notes: list[str]) -> Impressions:
    for key in sorted(options.model_fields_set.difference(_KEYS)):
        raise UserError(f"Vowpal Wabbit's format has no columns, and says what each value is. Remove {key}.")
    contexts, offered = NamedRows(), NamedRows()
    choices: list[Choice] = []
    weights: list[float] = []
    tags: list[str] = []
    requests: list[int] = []
    firsts: list[Choice] = []
    starts, unlabelled, unusable, listed = [], 0, 0, 0
    for event in events:
        unlabelled, unusable = unlabelled + (not event.choices), unusable + event.unusable
        for choice in event.choices:
            _check(choice, event)
            choices.append(choice)
            weights.append(event.weight)
            requests.append(len(firsts))
        if event.choices:
            contexts.add(event.context)
            firsts.append(
                event.choices[0]._replace(among=event.choices[0].among or range(len(event.actions)))
            )
            starts.append(len(tags))
            check_values(listed := listed + len(firsts[-1].among))
        for action in event.actions if event.choices else ():
            tags.append(action.tag)
            offered.add(action.features)
    if not choices:
        raise UserError("no example has a label with an action, its cost and its probability.")
    if unlabelled:
        notes.append(f"{counted(unlabelled, 'example')} left out, for want of a label.")
    if unusable:
        notes.append(
            f"{counted(unusable, 'labelled slot')} left out, for lying below a slot without a label."
        )
    if rivals := sum(choice.has_rivals for choice in choices):
        notes.append(
            f"{counted(rivals, 'example')} labelled twice. As for Vowpal Wabbit, the first label counts."
        )
    if any(choice.has_features for choice in choices):
        notes.append("the slots' own features are left out. A slot is known by its place on the page.")
    offers: Offers | None
    if tags:
        names, arms, offers = _described_actions(firsts, np.array(starts), tags, offered, options, notes)
        shown = arms[np.array(starts)[requests] + [choice.action for choice in choices]]
    else:
        names, shown, offers = _numbered_actions(firsts)
    if len(names) < 2:
        raise UserError(f"the log has only the action {names[0]!r}; a learner needs two to choose from.")
    rewards = 0.0 - np.array([choice.cost for choice in choices])
    if not np.ptp(rewards):
        raise UserError(f"every cost is {choices[0].cost:g}, so there is nothing to learn.")
    has_slots = any(choice.slot for choice in choices)
    return Impressions(
        tuple(names),
        shown,
        rewards,
        np.array(requests),
        _contexts(contexts, options, notes),
        np.minimum([choice.probability for choice in choices], 1.0),
        is_sequential=has_slots,
        positions=np.array([choice.slot or 0 for choice in choices]) if has_slots else None,
        weights=np.array(weights) if set(weights) != {1.0} else None,
        offers=offers,
    )


def _check(choice: Choice, event: Event) -> None:
    if not 1e-30 <= choice.probability <= 1.0 + 1e-6:
        raise UserError(f"line {choice.line}: {choice.probability} is not a probability above 0 and up to 1.")
    if not abs(choice.cost) <= MAX_MAGNITUDE:
        raise UserError(f"line {choice.line}: the cost {choice.cost} is no number within ±{MAX_MAGNITUDE:g}.")
    if event.actions and not 0 <= choice.action < len(event.actions):
        raise UserError(f"line {choice.line}: the label names none of the {len(event.actions)} actions.")


def _wanted(rows: NamedRows, options: LogOptions, notes: list[str]) -> tuple[list[str], Any]:
    """Without the features, and the namespaces, that the spec ignores."""
    names, matrix = rows.matrix()
    patterns = [item + end for item in options.ignore for end in ("", ".*", "=*")]
    kept = [k for k, name in enumerate(names) if not any(fnmatchcase(name, one) for one in patterns)]
    if len(kept) < len(names):
        notes.append(f"{counted(len(names) - len(kept), 'feature')} left out, as ignore says.")
        names, matrix = [names[k] for k in kept], matrix[:, kept]
    _note_look_alikes(names, "features", notes)
    if fraction := next(filter(_HAS_A_FRACTION, names), None):
        notes.append(
            f"{fraction[:60]!r} is a category and no number, as it is for Vowpal Wabbit. A number follows a "
            "colon, and in JSON has no quotes."
        )
    return names, matrix


def _note_look_alikes(names: list[str], kind: str, notes: list[str]) -> None:
    if twins := look_alikes(names):
        notes.append(f"{twins[0][:60]!r} and {twins[1][:60]!r} are two {kind}, since they are spelt apart.")


def _contexts(rows: NamedRows, options: LogOptions, notes: list[str]) -> Any:
    matrix = _wanted(rows, options, notes)[1]
    n, dim = matrix.shape
    if dim > MAX_FEATURES:
        raise UserError(f"it has {dim:,} features; the limit is {MAX_FEATURES:,}. Name some in ignore.")
    if not dim:
        return np.ones((n, 1))  # Vowpal Wabbit's constant, so that a contextual learner still runs.
    return matrix.toarray() if dim <= _MOST_DENSE and n * dim <= MAX_VALUES else matrix


def _numbered_actions(choices: list[Choice]) -> tuple[list[str], np.ndarray, Offers | None]:
    numbers = np.unique([one for choice in choices for one in (choice.action, *choice.among)])
    shown, offers = numbers.searchsorted([choice.action for choice in choices]), None
    if any(0 < len(choice.among) < len(numbers) for choice in choices):
        lists = [choice.among or numbers for choice in choices]
        check_values(sum(map(len, lists)))
        arms = numbers.searchsorted(np.concatenate(lists))
        offers = Offers(np.cumsum([0, *map(len, lists)]), arms, np.empty((len(arms), 0)))
    return list(map(str, numbers)), shown, offers


def _described_actions(
    choices: list[Choice],
    starts: np.ndarray,
    tags: list[str],
    rows: NamedRows,
    options: LogOptions,
    notes: list[str],
) -> tuple[list[str], np.ndarray, Offers]:
    """The arms' names, the arm of each action of all events, and the offers. `choices` has the first of each
    event, and `starts` the number of its first action."""
    features, matrix = _wanted(rows, options, notes)
    bounds = np.append(np.unique(starts), len(tags))
    names, arms = _identify(tags, features, matrix, bounds, notes)
    sizes = [len(choice.among) for choice in choices]
    places = np.fromiter(itertools.chain.from_iterable(choice.among for choice in choices), np.int64)
    listed = np.repeat(starts, sizes) + places
    table = candidate_table(matrix[listed], arms[listed], notes)
    return names, arms, Offers(np.cumsum([0, *sizes]), arms[listed], table)


def _identify(
    tags: list[str], features: list[str], matrix: Any, bounds: np.ndarray, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """The format has no ids for actions. This takes the first thing that tells those of each example apart
    and comes again in other examples."""
    owners = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    is_number = np.bincount(matrix.indices, matrix.data != 1, len(features)) > 0
    words = np.flatnonzero(~is_number)
    ways = {
        "tags": lambda: tags,
        "features that have no value": lambda: _spelt([features[k] for k in words], matrix[:, words]),
        "features": lambda: _spelt(features, matrix),
    }
    for way, spell in ways.items():
        keys = spell()
        names = sorted(set(keys), key=lambda name: (len(name), name) if name.isdigit() else (np.inf, name))
        if "" not in names and len(names) <= min(MAX_COLUMNS, max(len(keys) / 2, np.diff(bounds).max())):
            places = {name: place for place, name in enumerate(names)}
            arms = np.array([places[key] for key in keys])
            if len(np.unique(owners * len(names) + arms)) == len(arms):
                notes.append(f"its actions are told apart by their {way}, which gives {len(names):,} arms.")
                _note_look_alikes(names, "arms", notes)
                return names, arms
    notes.append(
        "neither tags nor features tell its actions from one example to the next, so an arm is a place in "
        "the list. Tag each action with its id if it has one."
    )
    arms = np.arange(len(tags)) - bounds[owners]
    return [str(place + 1) for place in range(arms.max() + 1)], arms


def _spelt(features: list[str], matrix: Any) -> list[str]:
    matrix.sort_indices()
    pairs = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    words = [features[column] if value == 1 else f"{features[column]}:{value}" for column, value in pairs]
    return [" ".join(words[start:end]) for start, end in itertools.pairwise(matrix.indptr.tolist())]
