"""What the machine has, and the limits on what a file may ask for."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from sdpprep.support import cgroups
from sdpprep.support.exceptions import InputError, SolverError

_LIFT = "if the file is sound, lift the limit with --no-limits (limits=False in Python)"
MAX_COUNT = 20_000_000
_COPIES = 4  # of its unpacked bytes that reading a binary file may take


@dataclass(frozen=True)
class Limits:
    """Guards against a small file that claims to hold a huge problem."""

    active: bool = True

    def count(self, value: float, what: str, line: int | None = None) -> None:
        if self.active and value > MAX_COUNT:
            raise InputError(
                f"{what} is {value:,.0f}, above the limit of {MAX_COUNT:,}; {_LIFT}", line=line
            )
        if value >= 2**31:
            raise InputError(f"{what} is {value:,.0f}, more than can be indexed", line=line)

    def unpacked(self, size: float, what: str, most: float = math.inf) -> None:
        """Bounded by memory. Zeros pack a thousandfold, so no ratio tells data from an attack."""
        if self.active and size > (most := min(most, memory_bytes() / _COPIES)):
            raise InputError(
                f"{what} unpacks to {size / 1e6:,.0f} MB or more, above the limit of "
                f"{most / 1e6:,.0f} MB, which follows from the memory; {_LIFT}"
            )


def memory_bytes() -> float:
    """The memory that this process may use, as far as the system tells."""
    bounds = [_installed_memory(), cgroups.memory_limit()]
    if sys.platform != "win32":
        import resource

        bounds.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(bound for bound in bounds if bound > 0)


@cache
def _installed_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        pass
    try:
        import psutil  # required only on Windows, which has no sysconf
    except ImportError:
        return 0
    return psutil.virtual_memory().total


def require_memory(needed: float, user: str) -> None:
    if needed > memory_bytes():
        raise SolverError(
            f"this problem needs about {needed / 1e9:,.1f} GB in {user}, "
            f"and there are {memory_bytes() / 1e9:,.1f} GB"
        )


def return_freed_memory() -> None:
    """Have glibc give the system the pages that it keeps for reuse."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def core_count() -> int:
    """The cores that this process may keep busy, under its affinity and its CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cgroups.cpu_limit()))
