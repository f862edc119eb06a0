"""Machine code on disk. A cache that is damaged, full or read-only costs time, and never a result.

Numba's own cache watches only the file of the outermost function, ignores the compiler's switches, trusts
what it reads, and reads only from a folder that it can write to. So the files are kept here. Under
a Numba whose compiled functions are stored in another way, every process compiles for itself.
"""

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config

from bobw._kernels.compilers import wants_stock
from bobw._system.files import replacing

_PACKAGE = Path(__file__).parent.parent
_BESIDE_SOURCES = _PACKAGE / "__pycache__"
_SWITCHES = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")
_SUFFIX = ".nbc"
_MISFITS = (ImportError, AttributeError, TypeError, ValueError)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


_SOURCES = _checksum(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))).hex()[:12]


def _context() -> Any:
    from numba.core.registry import cpu_target

    return cpu_target.target_context


def file_name(function: Any, variant: Any) -> str | None:
    """A file name that changes with any source file of the library, the compiler, its switches and the CPU.

    Returns None if Numba does not say which CPU it compiles for, since another CPU's code could crash.
    """
    compiler = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    switches = [wants_stock(), *(getattr(config, name, None) for name in _SWITCHES)]
    try:
        cpu = _context().codegen().magic_tuple()
    except _MISFITS:
        return None
    key = repr((function.__module__, function.__code__.co_code, variant, compiler, switches, cpu))
    return f"{function.__name__.strip('_')}-{_SOURCES}-{_checksum(key.encode()).hex()[:20]}{_SUFFIX}"


def load(name: str) -> Any:
    """The compiled function, or None if no cache folder holds an undamaged copy."""
    for folder in _folders():
        try:
            content = (folder / name).read_bytes()
        except OSError:
            continue
        checksum, payload = content[:32], content[32:]
        if checksum == _checksum(name.encode() + payload):
            with contextlib.suppress(*_MISFITS):
                from numba.core.compiler import CompileResult

                _context().refresh()
                return CompileResult._rebuild(_context(), *pickle.loads(payload))
    return None


def store(name: str, compiled: Any) -> None:
    """Write to the first folder that takes the file. If none does, the next process compiles again."""
    try:
        from numba.core import serialize

        payload = serialize.dumps(compiled._reduce())
    except _MISFITS:
        return
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as file:
                file.write(_checksum(name.encode() + payload) + payload)
            if folder == _BESIDE_SOURCES:  # Other folders may serve other installations too.
                for path in folder.glob(f"*{_SUFFIX}"):
                    if _SOURCES not in path.name:
                        path.unlink(missing_ok=True)
            return


def folders_in_use() -> list[Path]:
    return [folder for folder in _folders() if any(folder.glob(f"*-{_SOURCES}-*{_SUFFIX}"))]


def _folders() -> list[Path]:
    if chosen := config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(chosen, "bobw")]
    try:
        from numba.misc.appdirs import AppDirs
    except ImportError:
        return [_BESIDE_SOURCES]
    return [_BESIDE_SOURCES, Path(AppDirs("bobw", False).user_cache_dir)]
