"""The code that computes a configuration's cells. Stored cells are reused only while it is the same."""

import os
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from grid._cells.hashing import code_digest, digest
from grid._cells.plugins import Plugin
from grid._secrets import without_credentials


class Code(NamedTuple):
    digest: str
    """The hash of the library, the plug-ins, and the environment variables that the plug-ins name."""
    plugins: tuple[Plugin, ...] = ()
    named_files: tuple[str, ...] = ()
    """The files whose names the plug-ins or their settings spell out."""

    @classmethod
    def of(cls, plugins: Sequence[Plugin], settings: Iterable[str]) -> "Code":
        """Hash the code of a configuration. `settings` are the texts that its plug-ins receive."""
        if not plugins:
            return cls(code_digest())
        texts = frozenset(text for plugin in plugins for text in plugin.texts)
        variables = without_credentials({name: os.environ[name] for name in texts if name in os.environ})
        folders = frozenset(Path(one.path).parent for plugin in plugins for one in plugin.sources.values())
        return cls(
            digest([code_digest(), [plugin.digest for plugin in plugins], variables]),
            tuple(plugins),
            named_files(texts | frozenset(settings), folders),
        )


@lru_cache(maxsize=1000)
def named_files(texts: frozenset[str], folders: frozenset[Path]) -> tuple[str, ...]:
    """Return the files that `texts` name.

    They are looked for in `folders`, in the working directory, and in subfolders that another text names.
    """
    names = [os.path.expanduser(text) for text in texts if text.strip("./")]
    places = [*folders, Path.cwd()]
    places += [place / name for place in places for name in names if os.path.isdir(place / name)]
    return tuple(
        sorted({str(place / name) for place in places for name in names if os.path.isfile(place / name)})
    )
