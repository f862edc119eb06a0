"""Turning a spec that is given from Python into the values that TOML would give."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import is_into_dataframe

import bobw
from bobw import registry
from grid._cells.definitions import MAIN
from grid._errors import UserError

_BUILT_IN = {
    factory: name
    for known in (registry.LEARNERS, registry.ENVIRONMENTS, registry.ACTION_SETS)
    for name, factory in known.items()
}


class Objects(dict[str, Any]):
    """The objects that TOML cannot hold, such as classes and tables, by the name that stands for each."""

    def plain(self, value: Any, key: str = "the spec") -> Any:
        """Return `value` as TOML would give it, with a name in place of each other object."""
        if isinstance(value, Mapping):
            if not all(isinstance(name, str) for name in value):
                raise UserError(f"The keys of {key} must be text.")
            return {
                name: self.plain(item, name)
                for name, item in value.items()
                if item is not None or name != "label"
            }
        if isinstance(value, range) and len(value) > 10**6:
            raise UserError(f"{key} has {len(value):,} values, which is more than a spec may have.")
        if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
            return self.plain(value.tolist(), key)
        if isinstance(value, list | tuple | range):
            return [self.plain(item, key) for item in value]
        if value is None or isinstance(value, bool | int | float | str):
            return "none" if value is None else value
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, bobw.Dataset) or is_into_dataframe(value):
            return self._named(f"({type(value).__name__})", value)
        if isinstance(value, bobw.Learner | bobw.Environment | bobw.ActionSet):
            raise UserError(
                f"{key} must be a class, since each cell builds its own. Give its settings as keys."
            )
        if isinstance(value, set | frozenset):
            raise UserError(f"{key} must be a list and not a set, which has no order.")
        if isinstance(value, type) and value in _BUILT_IN:
            return _BUILT_IN[value]
        return self._named(f"{MAIN}:{getattr(value, '__name__', type(value).__name__)}", value)

    def _named(self, stem: str, value: Any) -> str:
        name, number = stem, 1
        while self.setdefault(name, value) is not value:
            number += 1
            name = f"{stem} {number}"
        return name
