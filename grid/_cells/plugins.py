"""A user's own code, named `package.module:name`: found, hashed, and carried to the workers as source."""

import ast
import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from grid._cells.hashing import digest
from grid._errors import suggestion


class Source(NamedTuple):
    path: str
    text: str

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@dataclass(frozen=True, eq=False)
class Plugin:
    """`sources` is empty for an installed package, which the workers must have installed too."""

    reference: str
    digest: str
    sources: Mapping[str, Source]

    @classmethod
    def find(cls, reference: str, folders: Sequence[Path]) -> "Plugin":
        """The plug-in from the first of `folders` that has its module, or else from an installed package."""
        module, _, name = reference.partition(":")
        if not all(word.isidentifier() for word in [*module.split("."), name]):
            raise ValueError("write a plug-in as package.module:Name, without a folder or .py")
        for folder in folders:
            if module in (sources := _sources(module, folder, only="")):
                return cls(reference, _digest(sources), sources)
        if not (installed := _installed_digest(module)):
            places = " or ".join(dict.fromkeys(map(str, folders)))
            raise ValueError(f"there is no {module.replace('.', '/')}.py in {places}, nor is it installed")
        return cls(reference, installed, {})

    def packages(self) -> set[str]:
        """Those that it needs installed, as far as its source tells."""
        names = [one for name, source in self.sources.items() for one in _imports(name, source)]
        tops = {name.partition(".")[0] for name in [self.reference.partition(":")[0], *names]}
        return {name for name in tops if not _is_taken(name) and name not in self.sources}

    def load(self) -> Any:
        module_name, _, name = self.reference.partition(":")
        if self.sources:
            _IMPORTER.serve(self.sources)
        elif _installed_digest(module_name) != self.digest:
            raise ImportError(f"this worker's {module_name} is missing or differs from the driver's")
        module = importlib.import_module(module_name)
        if not hasattr(module, name):
            public = [known for known in vars(module) if not known.startswith("_")]
            raise ImportError(f"{module_name} has no {name!r}. {suggestion(name, public)}")
        return getattr(module, name)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.InspectLoader):
    """Imports the very text that was hashed, whether its file has since changed or is on another machine."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def serve(self, sources: Mapping[str, Source]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.sources.get(name, source) != source for name, source in sources.items()):
            for name in self.sources:
                sys.modules.pop(name, None)
        self.sources.update(sources)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self.sources:
            return None
        return importlib.util.spec_from_file_location(fullname, self.sources[fullname].path, loader=self)

    def is_package(self, fullname: str) -> bool:
        return self.sources[fullname].is_package

    def get_source(self, fullname: str) -> str:
        return self.sources[fullname].text

    def get_code(self, fullname: str) -> CodeType:
        path, text = self.sources[fullname]
        return compile(text, path, "exec", dont_inherit=True)


_IMPORTER = _Importer()


def _digest(sources: Mapping[str, Source]) -> str:
    return digest({name: source.text for name, source in sources.items()})


@cache
def _installed_digest(module: str) -> str | None:
    package = module.partition(".")[0]
    spec = importlib.util.find_spec(package)
    if spec is None:
        return None
    place = spec.submodule_search_locations[0] if spec.submodule_search_locations else spec.origin
    sources = _sources(module, Path(place).parent, only=package) if place else {}
    return _digest(sources) if module in sources else None


def _sources(module: str, folder: Path, only: str) -> dict[str, Source]:
    """`module` and all that it imports, at any depth, from `folder`; with `only`, from that package alone."""
    found: dict[str, Source] = {}
    wanted = [module]
    while wanted:
        name = wanted.pop()
        package = name.partition(".")[0]
        if name in found or (package != only if only else _is_taken(package)):
            continue
        stem = folder.joinpath(*name.split("."))
        path = next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)
        if path:
            found[name] = Source(str(path), importlib.util.decode_source(path.read_bytes()))
            wanted += _imports(name, found[name])
    for name in list(found):
        for parent in _parents(name):  # Folders without an __init__.py are packages too.
            found.setdefault(parent, Source(str(folder.joinpath(*parent.split("."), "__init__.py")), ""))
    return found


def _is_taken(package: str) -> bool:
    """A file beside the spec never stands in for the standard library or for this project."""
    return not package or package in sys.stdlib_module_names or package in ("bobw", "grid")


def _parents(name: str) -> list[str]:
    return [name[:end] for end, character in enumerate(name) if character == "."]


def _imports(name: str, source: Source) -> Iterator[str]:
    """Every name that could be a module which this one imports, inside functions too."""
    yield from _parents(name)
    package = name if source.is_package else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(source.text, source.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield parent
            yield from (f"{parent}.{alias.name}" for alias in node.names)
