"""Where results go, and who may write there."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from grid._errors import UserError
from grid._store.folder import UNFINISHED, Folder
from grid._store.locks import has_locks, lock
from grid._store.plan import PLAN
from grid._store.record import RECORD
from grid._store.results import CELLS

DEFAULT_OUT = "results"
_LOCK = ".lock"
_RAY_WORKING_DIR = "runtime_resources/working_dir_files/"


def open_output(location: str) -> Folder:
    """Return the folder that `--out` names. In a Ray job, a relative path starts from the home directory."""
    if not location.strip():
        raise UserError("--out is empty. Give a path or a URI.")
    if "://" not in location and _RAY_WORKING_DIR in Path.cwd().as_posix():
        location = str(Path.home() / Path(location).expanduser())
    out = Folder.at(location)
    if out.local and _RAY_WORKING_DIR in out.path:
        raise UserError(f"Ray deletes {out} after the job. Give --out a path outside it, or a URI.")
    if out.local and out.local.exists() and not out.local.is_dir():
        raise UserError(f"--out must be a folder, and {out} is a file.")
    return out


def database_folder(out: str | Path) -> Path:
    """Return the folder of the default MLflow database. It is local, since SQLite cannot use a store."""
    location = str(out)
    is_remote = "://" in location and not location.startswith("file:")
    return Path(open_output(DEFAULT_OUT if is_remote else location).path)


def has_results(folder: Folder) -> bool:
    return (folder / RECORD).has(PLAN) or folder.has(CELLS)


@contextlib.contextmanager
def exclusive(folder: Folder) -> Iterator[None]:
    """Refuse a second writer.

    Object stores and some shared file systems have no locks. There, writers only ever add parts, so they
    cannot harm each other.
    """
    held = contextlib.ExitStack()
    try:
        if folder.local:
            folder.local.mkdir(parents=True, exist_ok=True)
            held.enter_context(lock(folder.local / _LOCK, timeout=1))  # `is_busy` holds it briefly.
    except filelock.Timeout:
        raise UserError(
            f"Another launch is writing to {folder}. Wait for it, or choose another --out or name."
        ) from None
    except OSError as error:
        raise UserError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    with held:
        if folder.local and has_locks(folder.local):  # Only the lock's holder knows that no draft is in use.
            for draft in folder.local.rglob(f".*{UNFINISHED}"):
                draft.unlink()
        yield


def is_busy(folder: Folder) -> bool:
    if folder.local is None or not os.access(folder.local / _LOCK, os.W_OK):
        return False
    try:
        with lock(folder.local / _LOCK, timeout=0):
            return False
    except filelock.Timeout:
        return True
