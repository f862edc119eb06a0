"""A decision, with everything that its update needs."""

import dataclasses
import json
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.inputs import MAX_FEATURE
from bobw._kernels.compile import Floats, Indices

FORMAT_VERSION = 1
_FIELDS = ("arms", "indices", "probabilities", "context", "estimates")


@dataclasses.dataclass(frozen=True, eq=False)
class Decision:
    """What `select` returns and `update` takes back, at any later time and in any process."""

    arms: Any
    """The chosen arms: an array of indices, or a list of names if the arms have names."""
    indices: Indices
    probabilities: Floats | None
    """The arms' true inclusion probabilities, or None from a learner that does not know them."""
    context: Floats | None = None
    estimates: Floats | None = None
    """FTPL's stand-ins for the probabilities. They are random: do not evaluate policies with them."""

    def __post_init__(self) -> None:
        indices = np.array(self.indices)
        distinct = indices.ndim == 1 and len(set(indices.tolist())) == len(indices)
        if not distinct or (indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0)):
            raise ValueError(f"a decision's indices must be distinct arm indices, not {self.indices!r}")
        fields: dict[str, Any] = {"indices": indices.astype(np.int64)}
        fields["arms"] = list(self.arms) if isinstance(self.arms, list | tuple) else fields["indices"]
        for name in ("probabilities", "estimates"):
            if (values := getattr(self, name)) is not None:
                fields[name] = _checks.bounded(name, _checks.floats(name, values).copy(), 1e-300, 1.0)
        if any(np.shape(values) != indices.shape for values in fields.values()):
            raise ValueError("a decision needs as many arms and probabilities as indices")
        if self.context is not None:
            context = _checks.floats("context", self.context).copy()
            fields["context"] = _checks.bounded("context", context, -MAX_FEATURE, MAX_FEATURE)
        vars(self).update({name: _frozen(value) for name, value in fields.items()})

    def to_json(self) -> str:
        fields = {name: _plain(getattr(self, name)) for name in _FIELDS}
        if not isinstance(self.arms, list):
            fields["arms"] = None
        return json.dumps({"version": FORMAT_VERSION, **fields})

    @classmethod
    def from_json(cls, text: str | bytes) -> "Decision":
        try:
            fields = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
            version = _checks.whole("version", fields["version"])
            if version <= FORMAT_VERSION:
                return cls(**{name: fields[name] for name in _FIELDS})
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"text is not the JSON of a decision: {cause}") from None
        raise ValueError(f"this decision has the newer format {version}: upgrade bobw to read it")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self.to_json())


def trusted(
    names: Any,
    indices: Indices,
    probabilities: Floats | None,
    context: Floats | None,
    estimates: Floats | None,
) -> Decision:
    """Build a decision from a compiled learner's own arrays, without the time that checking them takes."""
    decision = object.__new__(Decision)
    vars(decision).update(
        arms=indices if names is None else [names[k] for k in indices.tolist()],
        indices=_frozen(indices),
        probabilities=_frozen(probabilities),
        context=_frozen(context),
        estimates=_frozen(estimates),
    )
    return decision


def _frozen(value: Any) -> Any:
    """Sorting `arms` in place would part them from their probabilities."""
    if type(value) is np.ndarray:
        value.setflags(False)  # type: ignore[call-arg]  # By keyword it takes three times as long.
    return value


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value
