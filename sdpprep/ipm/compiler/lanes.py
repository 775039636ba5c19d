"""Eight doubles as one value in a kernel, which the compiler keeps in vector registers.

Loops over sparse data do not vectorise by themselves. They do when each step serves eight
constraints, or eight rows, at once. Lanes have +, - and *; a number on either side is repeated.
"""

from typing import Any

import numpy as np

from sdpprep.ipm.compiler.jit import Builtin, kernel
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.support.arrays import Array

Lanes = Any  # for annotations; the type exists only inside kernels

load = Builtin("load")  # (array, start): array[start : start + WIDTH]
store = Builtin("store")  # (array, start, value): array[start : start + WIDTH] = value
load_first = Builtin("load_first")  # (array, start, count): at most `count`, and then zeros
store_first = Builtin("store_first")  # (array, start, count, value): at most `count`
transposed = Builtin("transposed")  # (array, start, stride): the columns of a square of WIDTH rows
zeros = Builtin("zeros")
fma = Builtin("fma")  # (a, b, c): a * b + c with one rounding, for numbers too


@kernel
def interleave(rows: Array, n: int, packed: Array, stride: int) -> None:
    """Give each of WIDTH rows a lane: packed[stride * c + lane] = rows[n * lane + c]."""
    if n < WIDTH:
        for c in range(n):
            for lane in range(WIDTH):
                packed[np.uint64(stride * c + lane)] = rows[np.uint64(n * lane + c)]
        return
    for start in range(0, n, WIDTH):
        left = min(start, n - WIDTH)  # the last square overlaps the one before
        columns = transposed(rows, left, n)
        for c in range(WIDTH):
            store(packed, stride * (left + c), columns[c])
