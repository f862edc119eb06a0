"""A user's own code, named `package.module:name`: found, hashed, and carried to the workers as source."""

import ast
import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from grid._cells.hashing import digest
from grid._errors import suggestion
from grid._secrets import remember_source
from grid._secrets.paths import is_installed


class Source(NamedTuple):
    path: str
    text: str
    home: Path
    """The folder from which the module's top package is imported."""

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@dataclass(frozen=True, eq=False)
class Plugin:
    """A user's object. `sources` is empty for an installed package, which the workers must have too."""

    reference: str
    digest: str
    sources: Mapping[str, Source]

    @classmethod
    def find(cls, reference: str, folders: Sequence[Path]) -> "Plugin":
        """Find a plug-in in the first of `folders` that has its module, or else in an installed package."""
        module, _, name = reference.partition(":")
        if not all(word.isidentifier() for word in [*module.split("."), name]):
            raise ValueError("write a plug-in as package.module:Name, without a folder or .py")
        if sources := _own_sources(module, folders):
            for source in sources.values():
                remember_source(source.text)
            return cls(reference, _digest(sources), sources)
        if not (installed := _installed_digest(module)):
            places = " or ".join(dict.fromkeys(map(str, folders)))
            raise ValueError(f"there is no {module.replace('.', '/')}.py in {places}, nor is it installed")
        return cls(reference, installed, {})

    @cached_property
    def texts(self) -> frozenset[str]:
        """The short strings in the source, any of which may name a file or an environment variable."""
        nodes = (node for one in self.sources.values() for node in ast.walk(ast.parse(one.text, one.path)))
        return short_texts(node.value for node in nodes if isinstance(node, ast.Constant))

    def packages(self) -> set[str]:
        """Return the installed packages that the plug-in imports, as far as its source tells."""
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
            self.forget()
        self.sources.update(sources)

    def forget(self) -> None:
        """Make the next import run each plug-in's module afresh."""
        for name in self.sources:
            sys.modules.pop(name, None)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname not in self.sources:
            return None
        return importlib.util.spec_from_file_location(fullname, self.sources[fullname].path, loader=self)

    def is_package(self, fullname: str) -> bool:
        return self.sources[fullname].is_package

    def get_source(self, fullname: str) -> str:
        return self.sources[fullname].text

    def get_code(self, fullname: str) -> CodeType:
        path, text, _ = self.sources[fullname]
        return compile(text, path, "exec", dont_inherit=True)


_IMPORTER = _Importer()
forget_modules = _IMPORTER.forget


def short_texts(values: Iterable[Any]) -> frozenset[str]:
    return frozenset(one for one in values if isinstance(one, str) and len(one) < 1000 and one.isprintable())


def _digest(sources: Mapping[str, Source]) -> str:
    return digest({name: source.text for name, source in sources.items()})


@cache
def _installed_digest(module: str) -> str | None:
    package = module.partition(".")[0]
    home = _importable_from(package)
    sources = _sources(module, lambda name: home if name == package else [])
    return _digest(sources) if sources else None


def _own_sources(module: str, folders: Sequence[Path]) -> dict[str, Source]:
    """Return `module` and all that it imports, leaving out installed packages."""
    beside = [folder for folder in folders if _file_of(module, folder)][:1]

    @cache
    def homes(package: str) -> list[Path]:
        if _is_taken(package):
            return []
        return beside + [home for home in _importable_from(package) if not is_installed(home)]

    return _sources(module, homes)


def _importable_from(package: str) -> list[Path]:
    """Return the folders in which Python would find a package, as on PYTHONPATH or in an editable install."""
    others = (finder for finder in sys.meta_path if finder is not _IMPORTER)
    spec = next(filter(None, (finder.find_spec(package, None) for finder in others)), None)
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return [Path(place).parent for place in places]


def _file_of(module: str, folder: Path) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


def _sources(module: str, homes: Callable[[str], list[Path]]) -> dict[str, Source]:
    """Return `module` and all that it imports, at any depth. `homes` gives a package's possible folders."""
    found: dict[str, Source] = {}
    wanted = [module]
    while wanted:
        name = wanted.pop()
        for home in homes(name.partition(".")[0]):
            if name not in found and (path := _file_of(name, home)):
                found[name] = Source(str(path), importlib.util.decode_source(path.read_bytes()), home)
                wanted += _imports(name, found[name])
    for name, (_, _, home) in list(found.items()):
        for parent in _parents(name):  # Folders without an __init__.py are packages too.
            found.setdefault(parent, Source(str(home.joinpath(*parent.split("."), "__init__.py")), "", home))
    return found


def _is_taken(package: str) -> bool:
    """Whether a name belongs to the standard library or this project, for which no user's file stands in."""
    return not package or package in sys.stdlib_module_names or package in ("bobw", "grid")


def _parents(name: str) -> list[str]:
    return [name[:end] for end, character in enumerate(name) if character == "."]


def _imports(name: str, source: Source) -> Iterator[str]:
    """Yield every name that could be a module which this one imports, also inside functions."""
    yield from _parents(name)
    package = name if source.is_package else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(source.text, source.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield parent
            yield from (f"{parent}.{alias.name}" for alias in node.names)
