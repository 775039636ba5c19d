"""Memory for kernels, which never allocate, and the parts into which their work is cut."""

import threading

import numpy as np

from sdpprep.support.arrays import Array

WIDTH = 8  # the doubles in one value of `lanes`
# Nanoseconds that repay waking a thread. More work is cut into parts that are both more and longer.
_LEAST_PART = 1e5


def aligned(length: int) -> Array:
    """Work space whose lanes do not straddle cache lines."""
    space = np.empty(length + WIDTH)
    return space[-space.ctypes.data // 8 % WIDTH :][:length]


class Scratch(threading.local):
    """Aligned arrays of these lengths, of which each thread sees its own."""

    def __init__(self, *lengths: int) -> None:
        self.arrays = tuple(map(aligned, lengths))


def even_cuts(nanoseconds: Array) -> list[int]:
    """The bounds of runs of items that take about equally long, for threads to share."""
    ends = np.cumsum(nanoseconds, dtype=float)
    total = float(ends[-1]) if len(ends) else 0.0
    if total < 2 * _LEAST_PART:
        return [0, len(ends)]
    count = 2 * max(1, int(np.sqrt(total / _LEAST_PART) / 2))
    inner = np.searchsorted(ends - nanoseconds / 2, total * np.arange(1, count) / count)
    return sorted({0, *inner.tolist(), len(ends)})
