"""File locks, on the file systems that have them. Many shared ones, such as Lustre and NFS, may not."""

import contextlib
import errno
import sys
import tempfile
from pathlib import Path
from typing import Any

from filelock import FileLock


def has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)
    return True


def lock(path: Path, timeout: float = -1) -> contextlib.AbstractContextManager[Any]:
    """Return a lock that the system frees when its process ends. Without file locks, it does nothing."""
    return FileLock(path, timeout=timeout) if has_locks(path.parent) else contextlib.nullcontext()
