"""A joiner's file, to which a checkpoint adds only what has changed.

The file is a series of frames. Each is a mark, its length, and a saved joiner that leaves out the decisions
and the closed requests of earlier frames. The mark and the length are written last, so a frame that was cut
off counts as absent, and a copy that is made at any moment is a whole checkpoint.
"""

import io
import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from bobw._formats.blobs import as_json, from_json, join_lines, split_lines
from bobw._migrations.documents import objects_in

_HEADER, _MARK = struct.Struct("<8sQ"), b"bobw-log"


def append(file: BinaryIO, frame: bytes) -> None:
    """Add a frame to the file, and return once it is on the disk."""
    start = file.seek(0, os.SEEK_END)
    for content in (bytes(_HEADER.size) + frame, _HEADER.pack(_MARK, len(frame))):
        file.seek(start)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def frames(file: BinaryIO) -> Iterator[BinaryIO]:
    """Yield the finished frames. A learner's file, or a joiner's from before format 6, is one frame without a
    mark."""
    is_journal = file.read(len(_MARK)) == _MARK
    file.seek(0)
    if not is_journal:
        yield file
        return
    while any(header := file.read(_HEADER.size)):
        mark, length = _HEADER.unpack(header)
        if mark != _MARK or length > os.fstat(file.fileno()).st_size - file.tell():
            raise ValueError("a checkpoint in it is incomplete")
        yield io.BytesIO(file.read(length))


def merged(checkpoints: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the last checkpoint, completed with all that it left to the earlier ones."""
    if len(checkpoints) == 1:
        return checkpoints[0]
    decisions: dict[str, str] = {}
    requests, times = [], []
    for document in checkpoints:
        (state,) = objects_in(document, {"open", "closed", "capacity"})
        opened, closed = state["open"], state["closed"]
        waiting, added = from_json(opened["requests"]), split_lines(opened["decisions"])
        decisions.update(zip(waiting[len(waiting) - len(added) :], added, strict=True))
        requests += from_json(closed["requests"])
        times += closed["times"].tolist()
    remembered = slice(-state["capacity"], None)
    opened["decisions"] = join_lines([decisions[request] for request in waiting])
    closed["requests"] = as_json(requests[remembered])
    closed["times"] = np.array(times[remembered], float)
    return document


def identity(file: BinaryIO) -> tuple[int, ...]:
    """Return a stamp of the file, which changes if the file is replaced or written, gets another hard link,
    or gets other permissions. A joiner appends only to a file that has the stamp of its own last write."""
    status = os.fstat(file.fileno())
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_nlink, status.st_mode
