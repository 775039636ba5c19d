"""Cholesky factorisation of the Schur complement with about 23 or 29 digits, on ordinary BLAS.

On a degenerate problem its condition number grows as 1/μ², so in double precision it turns
singular at a gap near 1e-8. Its Cholesky factor has only the square root of that condition. So
the factor is computed with extra digits and then rounded, and the solves stay as they are.

A number is the unevaluated sum of two or three parts. Row i of the factor has norm at most u_i,
the root of M_ii rounded up to a power of two, and its first parts are multiples of u_i / 2^26.
Sums of their products then fit in 53 bits, so BLAS computes them exactly. Middle parts lie on a
grid that is 2^20 times finer, for the same reason, and only the smallest products are rounded.
Two parts cost three ordinary factorisations, and three parts cost six.
"""

import numpy as np

from sdpprep.ipm.extended import factor_kernels as kernels
from sdpprep.ipm.extended.grids import FACTOR_GRID
from sdpprep.ipm.schur.schedule import Schedule
from sdpprep.support.arrays import Array


def factorise(schedule: Schedule, parts: Array, scale: Array) -> None:
    """Leave the rounded factor in parts[0]. `scale` bounds the diagonal of the matrix."""
    steps = FACTOR_GRID / np.exp2(np.ceil(np.log2(scale) / 2))
    panel = schedule.tallest * schedule.widest
    spaces = [
        (*schedule.index_space(), np.empty((len(parts), panel)), np.empty(schedule.tallest + panel))
        for _ in range(schedule.thread_count(schedule.factorisation))
    ]
    schedule.run(kernels.factorise, schedule.factorisation, (parts, steps), spaces)
    for finer in range(len(parts) - 1, 0, -1):
        parts[finer - 1] += parts[finer]
