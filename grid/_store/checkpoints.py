"""The latest checkpoint of each cell that is under way. Losing one costs time, and never a result.

A checkpoint is a pickle, so it can run code, and it holds whatever the learner was given. It is therefore
encrypted with a key that only this user has. The file is a nonce and then the AES-GCM message, which is bound
to the cell and its code. A file that is damaged, outdated or someone else's fails to open, and counts as
none.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from grid._cells.experiment import Cell
from grid._cells.resumable import Checkpoint
from grid._store.folder import Folder

CHECKPOINTS = "checkpoints"
_KEY_BYTES, _NONCE_BYTES = 32, 12


class Checkpoints:
    def __init__(self, experiment_folder: Folder, warn: Callable[[str], None] = warnings.warn) -> None:
        self._folder = experiment_folder / CHECKPOINTS
        self._stored = {entry.base_name for entry in self._folder.entries()}
        self._unwritten: dict[str, tuple[Cell, Checkpoint]] = {}
        self._ended = set[str]()
        self._warn = warn

    def among(self, cells: Iterable[Cell]) -> Iterator[tuple[Cell, Checkpoint]]:
        return ((cell, checkpoint) for cell in cells if (checkpoint := self.read(cell)))

    def read(self, cell: Cell) -> Checkpoint | None:
        if cell.id in self._unwritten:
            return self._unwritten[cell.id][1]
        if cell.id not in self._stored:
            return None
        try:
            sealed = self._folder.read(cell.id)
            content = self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], _subject(cell))
        except (OSError, ValueError, InvalidTag):
            return None
        return Checkpoint(*pickle.loads(content))

    def add(self, cell: Cell, checkpoint: Checkpoint) -> None:
        self._unwritten[cell.id] = cell, checkpoint

    def drop(self, cell_ids: Iterable[str]) -> None:
        """Forget cells that have ended. The next `flush` deletes their files, so flush the record first."""
        for cell_id in cell_ids:
            self._unwritten.pop(cell_id, None)
            self._ended.add(cell_id)

    def flush(self) -> None:
        for cell, checkpoint in list(self._unwritten.values()):
            nonce = os.urandom(_NONCE_BYTES)
            message = self._cipher.encrypt(nonce, pickle.dumps(tuple(checkpoint)), _subject(cell))
            self._folder.write(cell.id, nonce + message)
            self._stored.add(cell.id)
            del self._unwritten[cell.id]
        for cell_id in self._stored & self._ended:
            self._folder.remove(cell_id)
            self._stored.remove(cell_id)

    @cached_property
    def _cipher(self) -> AESGCM:
        try:
            return AESGCM(_users_key())
        except (OSError, RuntimeError) as error:
            self._warn(
                f"Cannot store the key of your checkpoints ({error}), so only this launch can read them. "
                "Set XDG_STATE_HOME to a folder of your own."
            )
            return AESGCM(os.urandom(_KEY_BYTES))


def _users_key() -> bytes:
    """Return the user's key, and create it if need be. If two launches append one, both read the first."""
    path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "bobw", "checkpoint.key")
    if not path.exists() or path.stat().st_size < _KEY_BYTES:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(os.urandom(_KEY_BYTES))
    return path.read_bytes()[:_KEY_BYTES]


def _subject(cell: Cell) -> bytes:
    """Return the text that binds an encrypted checkpoint to its cell and code."""
    return f"{cell.id} {cell.config.code.digest}".encode()
