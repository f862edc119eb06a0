"""The files that a spec points to: plug-ins and data. Each is read once, however many cells use it."""

import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from grid import _data
from grid._cells.definitions import MAIN, Definition
from grid._cells.job import DataKey
from grid._cells.plugins import Plugin
from grid._errors import UserError, require_known
from grid._spec.document import Document

MAX_DATA_BYTES = 4 * 2**30
_Model = TypeVar("_Model", bound=pydantic.BaseModel)


class Resources:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.plugins: dict[tuple[str, Path], Plugin] = {}
        """Each plug-in, by its name in the spec and the first folder that was searched."""
        self._tables: dict[tuple[str, _data.FileOptions, Path], DataKey] = {}
        self.datasets: dict[str, Any] = {}
        self.notes: list[str] = []
        """What the readers of the data had to decide."""
        self.tables_read: list[dict[str, Any]] = []
        """For each data set, its name in the spec, its hash, and the paths of its files."""

    def plugin(self, key: str, reference: str) -> Plugin:
        if not self._document.may_import:
            raise UserError(f"{key} = {reference!r} would import code. If you trust it, add --run-code.")
        folders = self._folders(key)
        if (request := (reference, folders[0])) not in self.plugins:
            try:
                plugin = self._defined(reference) or Plugin.find(reference, folders)
                plugin.load()
            except (Exception, SystemExit) as error:
                raise UserError(f"Cannot load {key} {reference!r}: {explain(error)}") from error
            self.plugins[request] = plugin
        return self.plugins[request]

    def data(
        self, key: str, source: Any, model: type[_data.FileOptions], options: Mapping[str, Any]
    ) -> DataKey:
        if not isinstance(source, str):
            raise UserError(f'{key} must be a file\'s path or "digits", not {source!r}.')
        folders = self._folders(key)
        base = next((folder for folder in folders if (folder / source).exists()), folders[0])
        request = (source, validate(model, options, "data"), base)
        if request not in self._tables:
            dataset, digest = self._read(*request)
            self._tables[request] = DataKey(digest)
            self.datasets.setdefault(digest, dataset)
            if sum(map(_data.size_in_bytes, self.datasets.values())) > MAX_DATA_BYTES:
                raise UserError(f"The spec's data sets need more than {MAX_DATA_BYTES >> 30} GiB. Split it.")
        return self._tables[request]

    def _read(self, source: str, options: _data.FileOptions, base: Path) -> tuple[Any, str]:
        given, moved = self._document.objects.get(source), self._document.files
        others = {key: name for key in ("arm_features", "user_features") if (name := getattr(options, key))}
        names = [*others.values()] if _data.is_built_in(source, options) else [source, *others.values()]
        files: dict[str, str | None] = {
            name: str(moved.get(name) or base / Path(name).expanduser()) for name in names
        }
        if given is not None:
            files[source] = None
        options = options.model_copy(
            update={key: files[name] for key, name in others.items() if name in moved}
        )
        dataset, digest = _data.load(str(moved.get(source, source)), options, base, self.notes, given)
        self.tables_read.append({"source": source, "hash": digest, "files": files})
        return dataset, digest

    def _defined(self, reference: str) -> Definition | None:
        """Return the object that the spec holds, or that it names in the running notebook or script."""
        module, _, name = reference.partition(":")
        value = self._document.objects.get(
            reference, getattr(sys.modules[MAIN], name, None) if module == MAIN else None
        )
        return value if value is None or isinstance(value, Definition) else Definition.of(reference, value)

    def _folders(self, key: str) -> list[Path]:
        """Return where to look for a key's file. For an override, the working directory comes first."""
        folders = self._document.folders
        return folders[::-1] if key in self._document.overrides else folders


def validate(model: type[_Model], table: Mapping[str, Any], title: str) -> _Model:
    """Check a table of options, with pydantic's complaint cut down to a sentence."""
    require_known(f"{title} key", table, model.model_fields)
    try:
        return model.model_validate(table)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        where = f" {first['loc'][0]} = {first['input']!r}" if first["loc"] else "s"
        raise UserError(f"Bad {title} option{where}: {first['msg'].removeprefix('Value error, ')}.") from None


def explain(error: BaseException) -> str:
    """Return an error's message. An unexpected error also gets its type and place, in lieu of a traceback."""
    if type(error) in (ValueError, TypeError, ImportError, RuntimeError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{error.msg} ({error.filename}, line {error.lineno})"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
