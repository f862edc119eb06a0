"""A joiner's file, to which a checkpoint adds only what has changed.

The file is a series of frames. Each is a mark, its length, and a saved joiner that leaves out the decisions
and the closed requests of earlier frames. The mark and the length are written last, so a frame that was cut
off counts as absent, and a copy that is made at any moment is a whole checkpoint.
"""

import io
import itertools
import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from bobw._formats.blobs import as_json, from_json, join_lines, split_lines
from bobw._formats.encoding import Arrays, objects_in

Described = tuple[dict[str, Any], Arrays]
_HEADER, _MARK = struct.Struct("<8sQ"), b"bobw-log"


def append(file: BinaryIO, frame: bytes) -> None:
    start = file.seek(0, os.SEEK_END)
    for content in (bytes(_HEADER.size) + frame, _HEADER.pack(_MARK, len(frame))):
        file.seek(start)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def frames(file: BinaryIO) -> Iterator[BinaryIO]:
    """A learner's file, or a joiner's from before format 6, is one frame without a mark."""
    is_journal = file.read(len(_MARK)) == _MARK
    file.seek(0)
    if not is_journal:
        yield file
    while is_journal and any(header := file.read(_HEADER.size)):
        mark, length = _HEADER.unpack(header)
        if mark != _MARK or length > os.fstat(file.fileno()).st_size - file.tell():
            raise ValueError("a checkpoint in it is incomplete")
        yield io.BytesIO(file.read(length))


def merged(checkpoints: Iterator[Described]) -> Described:
    """The last checkpoint, with all that it left to the earlier ones."""
    first, second = next(checkpoints), next(checkpoints, None)
    if second is None:
        return first
    decisions: dict[str, str] = {}
    closed, times = [], []
    for document, arrays in itertools.chain([first, second], checkpoints):
        (state,) = objects_in(document, {"open", "closed", "capacity"})
        names = {
            (part, key): value["$array"] for part in ("open", "closed") for key, value in state[part].items()
        }
        waiting = from_json(arrays[names["open", "requests"]])
        added = split_lines(arrays[names["open", "decisions"]])
        decisions.update(zip(waiting[len(waiting) - len(added) :], added, strict=True))
        closed += from_json(arrays[names["closed", "requests"]])
        times += arrays[names["closed", "times"]].tolist()
    arrays[names["open", "decisions"]] = join_lines([decisions[request] for request in waiting])
    arrays[names["closed", "requests"]] = as_json(closed[-state["capacity"] :])
    arrays[names["closed", "times"]] = np.array(times[-state["capacity"] :], float)
    return document, arrays


def identity(file: BinaryIO) -> tuple[int, ...]:
    """A stamp of the file, which changes if the file is replaced or written, gets another hard link, or
    gets other permissions. A joiner appends only to a file that still has the stamp of its own last write."""
    status = os.fstat(file.fileno())
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_nlink, status.st_mode
