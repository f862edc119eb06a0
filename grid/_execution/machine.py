"""Which machine this process runs on."""

import contextlib
import platform
import re
import socket
from functools import cache
from pathlib import Path

from llvmlite.binding import get_host_cpu_name


@cache
def this_machine() -> dict[str, str]:
    """Return the values of the record's `MACHINE` columns."""
    model = platform.machine()
    with contextlib.suppress(OSError):
        listing = Path("/proc/cpuinfo").read_text(errors="replace")
        if found := re.search(r"^model name\s*: (.+)", listing, re.MULTILINE):
            model = found[1].strip()
    # Virtual machines give one vague model name to several generations, which LLVM tells apart.
    return {"host": socket.gethostname(), "cpu": f"{model} ({get_host_cpu_name()})"}
