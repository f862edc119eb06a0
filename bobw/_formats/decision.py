"""A decision, with everything that its update needs, and its JSON."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, Origin
from bobw._checks import labels
from bobw._formats.candidates import Offer, pick
from bobw._formats.choices import (
    DISAGREEMENT,
    ESTIMATE,
    FEEDBACK_COUNT,
    HEADER,
    INDEX,
    MEAN_LOSS,
    ORDER_SHARE,
    OTHER_POSITION,
    PROBABILITY,
    SIZE,
    STATED,
    TOTAL_DISAGREEMENT,
    Choices,
    frozen,
    new_choices,
    state,
    stated,
    table_of,
)
from bobw._formats.hashed import Hashed
from bobw._formats.names import CannotLoad, read_name, write_name
from bobw._formats.sparse import MAX_FEATURE, SparseRow, is_scipy, read_row
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.vectors import LARGEST

FORMAT_VERSION = 4
"""Version 2 added sparse contexts, version 3 UUIDs and enums as names, and version 4 candidates."""
_CHANCES = {"probabilities": PROBABILITY, "estimates": ESTIMATE}
_EXTRAS = {"disagreement": DISAGREEMENT, "mean_losses": MEAN_LOSS, "other_positions": OTHER_POSITION}
_PLAIN = {str, int}
_encode = json.JSONEncoder(check_circular=False).encode
_origin_as_json = functools.lru_cache(maxsize=256)(Origin._asdict)


def hash_features(features: Iterable[Any] | Hashed) -> str:
    names = (features,) if isinstance(features, Hashed) else features
    return hashlib.sha256(json.dumps(list(map(str, names))).encode()).hexdigest()[:12]


@dataclasses.dataclass(frozen=True, eq=False)
class Decision:
    """What `select` returns and `update` takes back, at any later time and in any process.

    Args:
        arms: The chosen arms in the order to show them, which is best first unless the learner has
            `positions` or some are pinned: an array of indices, or a list of their names or ids.
        indices: Their indices, or with a `Catalogue` their places among the `candidates`.
        probabilities: Their true inclusion probabilities, or None from a learner that does not know them.
        context: An array, a `SparseRow` if the context was sparse and the learner keeps it so, or None.
        estimates: FTPL's stand-ins for the probabilities. They are random, so do not evaluate policies with
            them.

    Example:
        >>> decision = Decision(["b", "d"], [1, 3], [0.5, 0.25])
        >>> Decision.from_json(decision.to_json()).arms
        ['b', 'd']

    Source:
        No paper; it is this project's own.
    """

    arms: Any
    indices: Indices
    probabilities: Floats | None
    context: Any = None
    estimates: Floats | None = None
    _origin: Origin | None = dataclasses.field(default=None, repr=False)
    """A learner knows its own decisions by this very object, and checks all others more closely."""
    _offer: Any = dataclasses.field(default=None, repr=False)
    """The request's `Offer`, or None if the decision was made among all arms."""
    _choices: Any = dataclasses.field(default=None, repr=False)
    """The vector of choices.py."""

    def __post_init__(self) -> None:
        indices = np.array(self.indices)
        is_whole = indices.ndim == 1 and (indices.dtype.kind in "iu" or not indices.size)
        if not is_whole or not are_arms(listed := indices.tolist(), MAX_ARMS):
            raise ValueError(f"a decision's indices must be distinct arm indices, not {self.indices!r}")
        indices = arms = frozen(indices.astype(np.int64))
        if isinstance(self.arms, list | tuple):
            arms = list(map(labels.plain, self.arms))
        elif self.arms is not None and not np.array_equal(self.arms, indices):
            arms = np.asarray(self.arms).tolist()
        if len(arms) != len(listed):
            raise ValueError("a decision needs as many arms as indices")
        fields, choices = vars(self), self._choices
        has_same_arms = choices is not None and table_of(choices)[INDEX].tolist() == listed
        choices = choices.copy() if has_same_arms else new_choices(listed)
        for name, column in _CHANCES.items():
            if (chances := fields.pop(name)) is not None:
                chances = _checks.bounded(name, _checks.floats(name, chances), 1e-300, 1.0)
                if chances.shape != indices.shape:
                    raise ValueError(f"a decision needs as many {name} as indices")
            state(choices, column, chances)
        if is_scipy(context := self.context):
            context = read_row(context, context.shape[-1])
        elif context is not None and type(context) is not SparseRow:
            context = frozen(_checks.floats("context", context).copy())
            _checks.bounded("context", context, -MAX_FEATURE, MAX_FEATURE)
        origin = self._origin and Origin(*self._origin)
        fields.update(arms=arms, indices=indices, context=context, _origin=origin, _choices=choices)

    @property
    def ranking(self) -> Any:
        """The order in which to show the arms. It is that of `arms`, unless the decision was stored by a
        release that listed them by index."""
        order = best_first(self._choices)
        return pick(self.arms, order) if isinstance(self.arms, list) else self.arms[order]

    @property
    def candidates(self) -> Any:
        """The candidates that `select` was given, or None."""
        return self._offer and self._offer.ids

    @property
    def candidate_features(self) -> Floats | None:
        """A row for each candidate, or None."""
        return self._offer and self._offer.features

    def to_json(self) -> str:
        numbers, fields = self._choices.tolist(), {"version": FORMAT_VERSION, **self._fields()}
        if self._origin:
            fields["origin"] = _origin_as_json(self._origin)
        for name, column in _EXTRAS.items():
            if (values := _listed(numbers, column)) is not None:
                fields[name] = list(map(int, values)) if column == OTHER_POSITION else values
        if "disagreement" in fields:
            fields["disagreement"].append(numbers[TOTAL_DISAGREEMENT])
        if self._offer:
            fields |= self._offer.as_json()
        if numbers[ORDER_SHARE]:
            fields["order_share"] = numbers[ORDER_SHARE]
        if numbers[FEEDBACK_COUNT] >= 0:
            fields["feedback_count"] = int(numbers[FEEDBACK_COUNT])
        return _encode(fields)

    def _fields(self) -> dict[str, Any]:
        """The public fields, as JSON has them."""
        numbers, arms, context = self._choices.tolist(), self.arms, self.context
        if type(arms) is list and not _PLAIN.issuperset(map(type, arms)):
            arms = [write_name(labels.plain(arm)) for arm in arms]
        if type(context) is SparseRow:
            context = {"dim": context.dim, "indices": context.indices.tolist(), "data": context.data.tolist()}
        return {
            "arms": arms if type(arms) is list else None,
            "indices": self.indices.tolist(),
            "probabilities": _listed(numbers, PROBABILITY),
            "context": context.tolist() if type(context) is np.ndarray else context,
            "estimates": _listed(numbers, ESTIMATE),
        }

    @classmethod
    def from_json(cls, text: str | bytes) -> "Decision":
        try:
            fields = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
            version = _checks.whole("version", fields["version"])
            if version <= FORMAT_VERSION:
                arms, context = fields["arms"], fields["context"]
                decision = cls(
                    list(map(read_name, arms)) if isinstance(arms, list) else arms,
                    fields["indices"],
                    fields["probabilities"],
                    SparseRow(**context) if isinstance(context, dict) else context,
                    fields["estimates"],
                    _read_origin(fields.get("origin")),
                    Offer.from_json(fields),
                )
                _read_extras(fields, decision._choices)
                return decision
        except CannotLoad as error:
            raise ValueError(f"cannot read this decision: {error}") from None
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"text is not the JSON of a decision: {cause}") from None
        raise ValueError(f"this decision has the newer format {version}: upgrade bobw to read it")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(self.indices.tobytes())

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Copies and pickles would otherwise come back with arrays that can be written to."""
        vars(self).update(fields)
        for value in (*fields.values(), *(self._offer or ())):
            frozen(value)


class _Column:
    """A field of `Decision` that is read from its choices when it is asked for."""

    def __init__(self, column: int) -> None:
        self.column = column

    def __get__(self, decision: Decision | None, owner: type) -> Any:
        return decision and stated(decision._choices, self.column)


for _name, _column in _CHANCES.items():
    setattr(Decision, _name, _Column(_column))
_new, _set_fields = object.__new__, vars(Decision)["__dict__"].__set__


def issue(choices: Choices, names: Any, context: Any, offer: Offer | None, origin: Origin | None) -> Decision:
    """Build a decision from read-only parts that are known to be right. The indices count among `names`."""
    decision, (indices, numbers) = _new(Decision), choices
    fields = {
        "arms": indices if names is None else pick(names, indices),
        "indices": indices,
        "context": context,
        "_origin": origin,
        "_offer": offer,
        "_choices": numbers,
    }
    _set_fields(decision, fields)
    return decision


def best_first(choices: Floats) -> Indices:
    """The rows of the choices by their expected loss, and the likelier first among equals."""
    losses, chances = stated(choices, MEAN_LOSS), stated(choices, PROBABILITY)
    if losses is None:
        return np.arange(int(choices[SIZE]))
    return np.lexsort([losses] if chances is None else [-chances, losses])


def are_arms(indices: list[int], K: int) -> bool:
    return not indices or (min(indices) >= 0 and max(indices) < K and len(set(indices)) == len(indices))


def _listed(numbers: list[float], column: int) -> list[float] | None:
    """A column of choices that were turned into a list, which is quicker to cut than an array."""
    size = int(numbers[SIZE])
    start = HEADER + column * size
    return numbers[start : start + size] if int(numbers[STATED]) >> column & 1 else None


def _read_extras(fields: dict[str, Any], choices: Floats) -> None:
    """A column that no longer fits the arms, because a caller has cut them down, is left out."""
    size = int(choices[SIZE])
    for name, column in _EXTRAS.items():
        if (given := fields.get(name)) is not None:
            limit = LARGEST if column == MEAN_LOSS else MAX_ARMS
            values = _checks.bounded(name, _checks.floats(name, given), -limit, limit)
            fits = values.shape == (size + (column == DISAGREEMENT),)
            if fits and (column != OTHER_POSITION or sorted(given) == list(range(size))):
                state(choices, column, values[:size])
                if column == DISAGREEMENT:
                    choices[TOTAL_DISAGREEMENT] = values[size]
    if (share := fields.get("order_share")) is not None:
        if not (type(share) is float and 1e-30 <= abs(share) < 1.0):
            raise ValueError(f"its order_share must lie between -1 and 1 and not be 0, not {share!r}")
        choices[ORDER_SHARE] = share
    if (count := fields.get("feedback_count")) is not None:
        choices[FEEDBACK_COUNT] = _checks.whole("feedback_count", count, 0)


def _read_origin(fields: Any) -> Origin | None:
    if fields is None:
        return None
    K, m = _checks.whole("K", fields["K"]), _checks.whole("m", fields["m"])
    if not isinstance(fields["actions"], str) or type(fields["features"]) not in (str, type(None)):
        raise ValueError("its origin's actions and features must be text")
    return Origin(fields["actions"], K, m, fields["features"])
