"""Eight doubles as one value in a kernel, which the compiler keeps in vector registers.

Loops over sparse data do not vectorise by themselves. They do when each step serves eight
constraints, or eight rows, at once. Lanes have +, - and *; a number on either side is repeated.
"""

from typing import Any

from sdpprep.ipm.compiler.jit import Builtin

Lanes = Any  # for annotations; the type exists only inside kernels

load = Builtin("load")  # (array, start): array[start : start + WIDTH]
store = Builtin("store")  # (array, start, value): array[start : start + WIDTH] = value
zeros = Builtin("zeros")
fma = Builtin("fma")  # (a, b, c): a * b + c with one rounding, for numbers too
