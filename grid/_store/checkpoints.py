"""The latest checkpoint of each cell that is under way. Losing one costs time, and never a result."""

import hashlib
import struct
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from grid._cells.hashing import code_digest
from grid._store.folder import Folder

CHECKPOINTS = "checkpoints"
_HEADER = struct.Struct("<32sqd")


class Checkpoint(NamedTuple):
    state: bytes
    rounds: int
    seconds: float


class Checkpoints:
    """A file is a SHA-256, the rounds, the seconds and a pickle. The hash covers the code and the cell's id
    too, so a file that is damaged, or from another release, counts as none."""

    def __init__(self, experiment_folder: Folder) -> None:
        self._folder = experiment_folder / CHECKPOINTS
        self._stored = {entry.base_name for entry in self._folder.entries()}
        self._unwritten: dict[str, Checkpoint] = {}
        self._outdated: set[str] = set()

    def among(self, cell_ids: Container[str]) -> Iterator[tuple[str, Checkpoint]]:
        for cell_id in sorted(self._stored):
            if cell_id in cell_ids and (checkpoint := self.read(cell_id)):
                yield cell_id, checkpoint

    def read(self, cell_id: str) -> Checkpoint | None:
        if cell_id in self._unwritten or cell_id not in self._stored:
            return self._unwritten.get(cell_id)
        try:
            with self._folder.open(cell_id) as stream:
                content = stream.read()
            checksum, rounds, seconds = _HEADER.unpack_from(content)
        except (OSError, struct.error):
            return None
        checkpoint = Checkpoint(content[_HEADER.size :], rounds, seconds)
        return checkpoint if checksum == _checksum(cell_id, checkpoint) else None

    def add(self, cell_id: str, checkpoint: Checkpoint) -> None:
        self._unwritten[cell_id] = checkpoint

    def drop(self, cell_ids: Iterable[str]) -> None:
        """These cells have ended. Their files go in the next `flush`, which must follow the record's."""
        for cell_id in cell_ids:
            self._unwritten.pop(cell_id, None)
            if cell_id in self._stored:
                self._outdated.add(cell_id)

    def flush(self) -> None:
        for cell_id, checkpoint in list(self._unwritten.items()):
            with self._folder.replace(cell_id) as stream:
                stream.write(_HEADER.pack(_checksum(cell_id, checkpoint), *checkpoint[1:]))
                stream.write(checkpoint.state)
            self._stored.add(cell_id)
            del self._unwritten[cell_id]
        while self._outdated:
            self._stored.discard(cell_id := self._outdated.pop())
            self._folder.remove(cell_id)


def _checksum(cell_id: str, checkpoint: Checkpoint) -> bytes:
    checksum = hashlib.sha256(repr((code_digest(), cell_id, *checkpoint[1:])).encode())
    checksum.update(checkpoint.state)
    return checksum.digest()
