"""A decision, with everything that its update needs."""

import dataclasses
import functools
import hashlib
import json
from typing import Any

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, Origin
from bobw._formats.sparse import MAX_FEATURE, SparseRow, is_scipy, read_row
from bobw._kernels.arrays import Floats, Indices

FORMAT_VERSION = 2
"""Version 2 adds sparse contexts. Other decisions are written as version 1, which older releases read."""
_FIELDS = ("arms", "indices", "probabilities", "context", "estimates")


@functools.lru_cache(maxsize=256)
def hash_names(features: tuple[Any, ...]) -> str:
    return hashlib.sha256(json.dumps(list(map(str, features))).encode()).hexdigest()[:12]


@dataclasses.dataclass(frozen=True, eq=False)
class Decision:
    """What `select` returns and `update` takes back, at any later time and in any process."""

    arms: Any
    """The chosen arms: an array of indices, or a list of names if the arms have names."""
    indices: Indices
    probabilities: Floats | None
    """The arms' true inclusion probabilities, or None from a learner that does not know them."""
    context: Any = None
    """An array, a `SparseRow` if the context was sparse and the learner keeps it so, or None."""
    estimates: Floats | None = None
    """FTPL's stand-ins for the probabilities. They are random: do not evaluate policies with them."""
    _origin: Origin | None = dataclasses.field(default=None, repr=False)
    _disagreement: Floats | None = dataclasses.field(default=None, repr=False)
    """From a guard: see `Round.disagreement`."""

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
                fields[name] = _checks.bounded(name, _checks.floats(name, values).copy(), 1e-300, 1.0)
        if any(np.shape(values) != indices.shape for values in fields.values()):
            raise ValueError("a decision needs as many arms and probabilities as indices")
        if is_scipy(self.context):
            fields["context"] = read_row(self.context, self.context.shape[-1])
        elif self.context is not None and type(self.context) is not SparseRow:
            context = _checks.floats("context", self.context).copy()
            fields["context"] = _checks.bounded("context", context, -MAX_FEATURE, MAX_FEATURE)
        if self._disagreement is not None:
            fields["_disagreement"] = _read_disagreement(self._disagreement, len(indices))
        vars(self).update({name: _frozen(value) for name, value in fields.items()})

    def to_json(self) -> str:
        origin = {} if self._origin is None else {"origin": self._origin._asdict()}
        guard = {} if self._disagreement is None else {"disagreement": self._disagreement.tolist()}
        version = 2 if type(self.context) is SparseRow else 1
        return json.dumps({"version": version, **self._fields(), **origin, **guard})

    def _fields(self) -> dict[str, Any]:
        fields = {name: _plain(getattr(self, name)) for name in _FIELDS}
        return fields if isinstance(self.arms, list) else fields | {"arms": None}

    @classmethod
    def from_json(cls, text: str | bytes) -> "Decision":
        try:
            fields = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
            version = _checks.whole("version", fields["version"])
            if version <= FORMAT_VERSION:
                if version > 1 and isinstance(fields["context"], dict):
                    fields["context"] = SparseRow(**fields["context"])
                return cls(
                    **{name: fields[name] for name in _FIELDS},
                    _origin=_read_origin(fields.get("origin")),
                    _disagreement=fields.get("disagreement"),
                )
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"text is not the JSON of a decision: {cause}") from None
        raise ValueError(f"this decision has the newer format {version}: upgrade bobw to read it")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and json.dumps(self._fields()) == json.dumps(other._fields())

    def __hash__(self) -> int:
        return hash(json.dumps(self._fields()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Copies and pickles would otherwise come back with arrays that can be written to."""
        vars(self).update({name: _frozen(value) for name, value in state.items()})


def are_arms(indices: list[int], K: int) -> bool:
    return not indices or (min(indices) >= 0 and max(indices) < K and len(set(indices)) == len(indices))


def trusted(
    names: Any,
    indices: Indices,
    probabilities: Floats | None,
    context: Any,
    estimates: Floats | None,
    origin: Origin | None,
    disagreement: Floats | None = None,
) -> Decision:
    """Build a decision from arrays that are known to be right, without the time that checking them takes."""
    decision = object.__new__(Decision)
    indices.setflags(False)  # type: ignore[call-arg]  # By keyword it takes three times as long.
    for array in (probabilities, context, estimates):
        if type(array) is np.ndarray:
            array.setflags(False)  # type: ignore[call-arg]
    fields = {
        "arms": indices if names is None else [names[k] for k in indices.tolist()],
        "indices": indices,
        "probabilities": probabilities,
        "context": context,
        "estimates": estimates,
        "_origin": origin,
        "_disagreement": disagreement,
    }
    object.__setattr__(decision, "__dict__", fields)
    return decision


def _read_disagreement(given: Any, size: int) -> Floats | None:
    """A caller who cuts a decision down to some of its arms leaves this unusable, and the decision valid."""
    values = _checks.bounded(
        "disagreement", _checks.floats("disagreement", given).copy(), -MAX_ARMS, MAX_ARMS
    )
    return values if values.shape == (size + 1,) else None


def _read_origin(fields: Any) -> Origin | None:
    if fields is None:
        return None
    K, m = (_checks.whole(name, fields[name]) for name in "Km")
    return Origin(str(fields["actions"]), K, m, fields["features"] and str(fields["features"]))


def _frozen(value: Any) -> Any:
    """Sorting `arms` in place would part them from their probabilities."""
    if type(value) is np.ndarray:
        value.setflags(write=False)
    return value


def _plain(value: Any) -> Any:
    if type(value) is SparseRow:
        return {"dim": value.dim, "indices": value.indices.tolist(), "data": value.data.tolist()}
    return value.tolist() if isinstance(value, np.ndarray) else value
