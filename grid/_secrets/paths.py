"""Shortening absolute paths in results, because they name a user and their folders."""

import os
import re
import site
import sysconfig
from collections.abc import Iterable
from pathlib import Path

import bobw

ELLIPSIS = "..."
INSTALLED = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
PACKAGES = (Path(bobw.__file__).parent, Path(__file__).parent.parent)
_ROOT = r"(?:[A-Za-z]:[/\\]|/)"
# Only between quotes can a path be told to go on after a space.
_FOLDERS = re.compile(
    rf"""(?<=["']){_ROOT}(?:[^\n/\\"']+[/\\]+)+(?=[^\n/\\"']*["'])"""
    rf"""|(?:(?<=://)|(?<=:///)|(?<![\w.:/\\~*)\]-])){_ROOT}(?:[^\s/\\"']+[/\\]+)+"""
)
_short: dict[str, str] = {}


def is_installed(path: str | Path) -> bool:
    return any(Path(path).is_relative_to(folder) for folder in INSTALLED)


def remember(texts: Iterable[str]) -> None:
    """Choose the short forms of a spec's paths. Paths with one file name keep the folders that differ."""
    paths = {Path(text) for text in texts if os.path.isabs(text) and _is_local(text)}
    _short.clear()
    for path in paths:
        shared = os.path.commonpath([other.parent for other in paths if other.name == path.name])
        _short[str(path)] = _from_here(path) or os.path.join(ELLIPSIS, path.relative_to(shared))


def shortened(text: str) -> str:
    for path in sorted(_short, key=len, reverse=True):
        text = text.replace(path, _short[path])
    if os.path.isabs(text) and os.path.exists(text) and len(Path(text).parts) > 2:
        return _short_folder(os.path.dirname(text)) + os.path.basename(text)
    return _FOLDERS.sub(lambda match: _short_folder(match[0]), text)


def _short_folder(folder: str) -> str:
    if not _is_local(folder):
        return folder
    inside = _from_here(Path(folder)) or ELLIPSIS
    return "" if inside == "." else inside + os.sep


def _from_here(path: Path) -> str | None:
    """Return the path from the packages' folder or the working directory, if it lies in one of them."""
    for start in (*map(Path, INSTALLED), Path.cwd(), *(package.parent for package in PACKAGES)):
        if len(start.parts) > 1 and path.is_relative_to(start):
            return str(path.relative_to(start))
    return None


def _is_local(path: str) -> bool:
    """Whether a path's top folder exists on this machine. Text such as "/api/v1/items" fails the test."""
    parts = Path(path).parts
    return len(parts) > 1 and os.path.isdir(os.path.join(*parts[:2]))
