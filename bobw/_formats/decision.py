"""A decision, with everything that its update needs."""

import dataclasses
import functools
import hashlib
import json
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, Origin
from bobw._checks import labels
from bobw._formats.candidates import Offer, pick
from bobw._formats.hashed import Hashed
from bobw._formats.names import CannotLoad, read_name, write_name
from bobw._formats.packing import (
    MAX_CHANCE,
    MAX_DISAGREEMENT,
    MIN_CHANCE,
    PackedField,
    are_arms,
    pack_json,
    read_order_share,
)
from bobw._formats.sparse import MAX_FEATURE, SparseRow, is_scipy, read_row
from bobw._kernels.arrays import Floats, Indices, Mask
from bobw._kernels.vectors import LARGEST

FORMAT_VERSION = 4
"""Version 2 adds sparse contexts, version 3 UUIDs and enums as names, and version 4 candidates. A decision is
written in the first version that holds it, which older releases then read."""
_FIELDS = ("arms", "indices", "probabilities", "context", "estimates")
_PLAIN = {str, int}
_encode = json.JSONEncoder(check_circular=False).encode
_origin_as_json = functools.lru_cache(maxsize=256)(Origin._asdict)


@functools.lru_cache(maxsize=256)
def hash_features(features: tuple[Any, ...] | Hashed) -> str:
    names = features if isinstance(features, tuple) else (features,)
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
    _disagreement: Floats | None = dataclasses.field(default=None, repr=False)
    """From a guard: see `Round.disagreement`."""
    _mean_losses: Floats | None = dataclasses.field(default=None, repr=False)
    _offer: Offer | None = dataclasses.field(default=None, repr=False)
    """None if the decision was made among all arms."""
    _feedback_count: int | None = dataclasses.field(default=None, repr=False)
    """How much feedback its learner had been given, from which an update can tell how late it is."""
    _unseen: tuple[Indices, Floats] | None = dataclasses.field(default=None, repr=False)
    """In the part of a decision that was seen: the other arms, and their probabilities."""
    _positions: Indices | None = dataclasses.field(default=None, repr=False)
    """In such a part: where its arms were shown."""
    _other_positions: Indices | None = dataclasses.field(default=None, repr=False)
    """From a learner with `positions`: where a second draw of the order put the arms."""
    _order_share: float | None = dataclasses.field(default=None, repr=False)
    """From a guard: its chance of showing the candidates in their own order, negated if it did not."""

    def __post_init__(self) -> None:
        indices = np.array(self.indices)
        whole = indices.ndim == 1 and (indices.dtype.kind in "iu" or not indices.size)
        if not whole or not are_arms(indices.tolist(), MAX_ARMS):
            raise ValueError(f"a decision's indices must be distinct arm indices, not {self.indices!r}")
        fields: dict[str, Any] = {"indices": indices.astype(np.int64)}
        if isinstance(self.arms, list | tuple):
            fields["arms"] = [arm.item() if isinstance(arm, np.generic) else arm for arm in self.arms]
        elif self.arms is None or np.array_equal(self.arms, indices):
            fields["arms"] = fields["indices"]
        else:
            fields["arms"] = np.asarray(self.arms).tolist()
        for name in ("probabilities", "estimates"):
            if (values := getattr(self, name)) is not None:
                chances = _checks.floats(name, values).copy()
                fields[name] = _checks.bounded(name, chances, MIN_CHANCE, MAX_CHANCE)
        if any(np.shape(values) != indices.shape for values in fields.values()):
            raise ValueError("a decision needs as many arms and probabilities as indices")
        if is_scipy(self.context):
            fields["context"] = read_row(self.context, self.context.shape[-1])
        elif self.context is not None and type(self.context) is not SparseRow:
            context = _checks.floats("context", self.context).copy()
            fields["context"] = _checks.bounded("context", context, -MAX_FEATURE, MAX_FEATURE)
        if self._disagreement is not None:
            fields["_disagreement"] = _read_extra(
                "disagreement", self._disagreement, len(indices) + 1, MAX_DISAGREEMENT
            )
        if self._mean_losses is not None:
            fields["_mean_losses"] = _read_extra("mean_losses", self._mean_losses, len(indices), LARGEST)
        if self._other_positions is not None:
            others = _read_extra("other_positions", self._other_positions, len(indices), MAX_ARMS)
            is_order = others is not None and np.array_equal(np.sort(others), np.arange(len(indices)))
            fields["_other_positions"] = others.astype(np.int64) if is_order else None  # type: ignore[union-attr]
        read_order_share(self._order_share)
        if self._feedback_count is not None:
            fields["_feedback_count"] = _checks.whole("feedback_count", self._feedback_count, 0)
        vars(self).update({name: frozen(value) for name, value in fields.items()})

    @property
    def ranking(self) -> Any:
        """The order in which to show the arms. It is that of `arms`, unless the decision was stored by a
        release that listed them by index."""
        order = best_first(self)
        return [self.arms[i] for i in order] if isinstance(self.arms, list) else self.arms[order]

    @property
    def candidates(self) -> Any:
        """Those that `select` was given, or None."""
        return self._offer and self._offer.ids

    @property
    def candidate_features(self) -> Floats | None:
        """A row for each candidate, or None."""
        return self._offer and self._offer.features

    def to_json(self) -> str:
        own, offer = vars(self), self._offer
        packing, others = own.get("_packing"), None
        if packing and packing.reports == "probabilities" and not packing.orders and "context" not in own:
            chances, context, disagreement, mean_losses, count = packing.listed(own["_row"])
            fields = {"version": 1, "arms": self._names(), "indices": self.indices.tolist()}
            fields["probabilities"], fields["context"], fields["estimates"] = chances, context, None
            origin = packing.origin
        else:
            fields = {"version": 2 if type(self.context) is SparseRow else 1, **self._fields()}
            disagreement, mean_losses = _plain(self._disagreement), _plain(self._mean_losses)
            origin, count, others = self._origin, self._feedback_count, _plain(self._other_positions)
        if offer and offer.ids is not None:
            fields["version"] = 4
        elif dict in map(type, fields["arms"] or ()):
            fields["version"] = 3
        if origin:
            fields["origin"] = _origin_as_json(origin)
        if disagreement is not None:
            fields["disagreement"] = disagreement
        if mean_losses is not None:
            fields["mean_losses"] = mean_losses
        if others is not None:
            fields["other_positions"] = others
        if offer:
            fields |= offer.as_json()
            if (share := self._order_share) is not None:
                fields["order_share"] = share
        if count is not None:
            fields["feedback_count"] = count
        return _encode(fields)

    def _names(self) -> list[Any] | None:
        if not isinstance(arms := self.arms, list):
            return None
        return arms if _PLAIN.issuperset(map(type, arms)) else [write_name(labels.plain(arm)) for arm in arms]

    def _fields(self) -> dict[str, Any]:
        return {name: _plain(getattr(self, name)) for name in _FIELDS} | {"arms": self._names()}

    @classmethod
    def from_json(cls, text: str | bytes) -> "Decision":
        try:
            fields = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
            version = _checks.whole("version", fields["version"])
            if version <= FORMAT_VERSION:
                if version > 1 and isinstance(fields["context"], dict):
                    fields["context"] = SparseRow(**fields["context"])
                if version > 2 and isinstance(fields["arms"], list):
                    fields["arms"] = list(map(read_name, fields["arms"]))
                origin, offer, arms = (
                    _read_origin(fields.get("origin")),
                    Offer.from_json(fields),
                    fields["arms"],
                )
                is_named = type(arms) is list and _PLAIN.issuperset(map(type, arms))
                fits = origin and cls is Decision and (arms is None or (is_named and len(arms) == origin.m))
                if fits and "other_positions" not in fields and (packed := pack_json(fields, origin)):  # type: ignore[arg-type]
                    decision, indices = object.__new__(cls), frozen(np.array(fields["indices"], np.int64))
                    vars(decision).update(
                        arms=arms or indices,
                        indices=indices,
                        _row=packed[0],
                        _packing=packed[1],
                        _offer=offer,
                    )
                    return decision
                return cls(
                    **{name: fields[name] for name in _FIELDS},
                    _origin=origin,
                    _disagreement=fields.get("disagreement"),
                    _mean_losses=fields.get("mean_losses"),
                    _other_positions=fields.get("other_positions"),
                    _offer=offer,
                    _feedback_count=fields.get("feedback_count"),
                    _order_share=fields.get("order_share"),
                )
        except CannotLoad as error:
            raise ValueError(f"cannot read this decision: {error}") from None
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"text is not the JSON of a decision: {cause}") from None
        raise ValueError(f"this decision has the newer format {version}: upgrade bobw to read it")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and json.dumps(self._fields()) == json.dumps(other._fields())

    def __hash__(self) -> int:
        return hash(json.dumps(self._fields()))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copies and pickles would otherwise come back with arrays that can be written to."""
        vars(self).update({name: frozen(value) for name, value in state.items()})
        if self._offer:
            list(map(frozen, self._offer))


for _name in (
    "probabilities",
    "context",
    "estimates",
    "_origin",
    "_disagreement",
    "_mean_losses",
    "_other_positions",
    "_feedback_count",
    "_order_share",
):
    setattr(Decision, _name, PackedField(_name))


def trusted(
    names: Any,
    indices: Indices,
    probabilities: Floats | None,
    context: Any,
    estimates: Floats | None,
    origin: Origin | None,
    disagreement: Floats | None = None,
    offer: Offer | None = None,
) -> Decision:
    """Build a decision from arrays that are known to be right, without the time that checking them takes."""
    decision = object.__new__(Decision)
    for array in (indices, probabilities, context, estimates):
        frozen(array)
    fields = {
        "arms": indices if names is None else pick(names, indices),
        "indices": indices,
        "probabilities": probabilities,
        "context": context,
        "estimates": estimates,
        "_origin": origin,
        "_disagreement": disagreement,
        "_offer": offer,
    }
    object.__setattr__(decision, "__dict__", fields)
    return decision


def best_first(decision: Decision) -> Indices:
    """The places of its arms, by the losses that the learner expected of them."""
    places = np.arange(len(decision.indices))
    if decision._mean_losses is None:
        return places
    chances = places * 0.0 if decision.probabilities is None else decision.probabilities
    return np.lexsort((-chances, decision._mean_losses))


def ranked(decision: Decision, mean_losses: Floats) -> Decision:
    """A guard's new decision, put in the order of other expectations."""
    vars(decision)["_mean_losses"] = mean_losses
    order, fields = best_first(decision), decision.__getstate__()
    for name in ("indices", "probabilities", "_mean_losses"):
        fields[name] = fields[name][order]
    fields["arms"] = [decision.arms[i] for i in order] if isinstance(decision.arms, list) else None
    fields["_disagreement"] = fields["_disagreement"][[*order, -1]]
    return Decision(**fields)


def seen_part(decision: Decision, seen: Mask) -> Decision:
    probabilities, estimates, disagreement = (
        decision.probabilities,
        decision.estimates,
        decision._disagreement,
    )
    part = trusted(
        None,
        decision.indices[seen],
        None if probabilities is None else probabilities[seen],
        decision.context,
        None if estimates is None else estimates[seen],
        decision._origin,
        None if disagreement is None else disagreement[np.append(seen, True)],
        decision._offer,
    )
    if isinstance(decision.arms, list):
        vars(part)["arms"] = pick(decision.arms, np.flatnonzero(seen))
    chances = next(one for one in (probabilities, estimates, np.ones(len(seen))) if one is not None)
    vars(part)["_unseen"] = decision.indices[~seen], chances[~seen]
    vars(part).update(_feedback_count=decision._feedback_count, _order_share=decision._order_share)
    vars(part)["_positions"] = np.flatnonzero(seen)
    if decision._other_positions is not None:
        vars(part)["_other_positions"] = decision._other_positions[seen]
    return part


def _read_extra(name: str, given: Any, size: int, limit: float) -> Floats | None:
    """A caller who cuts a decision down to some of its arms leaves this unusable, and the decision valid."""
    values = _checks.bounded(name, _checks.floats(name, given).copy(), -limit, limit)
    return values if values.shape == (size,) else None


def _read_origin(fields: Any) -> Origin | None:
    if fields is None:
        return None
    K, m = _checks.whole("K", fields["K"]), _checks.whole("m", fields["m"])
    if not isinstance(fields["actions"], str) or type(fields["features"]) not in (str, type(None)):
        raise ValueError("its origin's actions and features must be text")
    return Origin(fields["actions"], K, m, fields["features"])


def frozen(value: Any) -> Any:
    """Sorting `arms` in place would part them from their probabilities."""
    if type(value) is np.ndarray:
        value.setflags(False)  # type: ignore[call-arg]  # By keyword it takes three times as long.
    return value


def _plain(value: Any) -> Any:
    if type(value) is SparseRow:
        return {"dim": value.dim, "indices": value.indices.tolist(), "data": value.data.tolist()}
    return value.tolist() if isinstance(value, np.ndarray) else value
