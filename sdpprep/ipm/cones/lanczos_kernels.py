"""The method of `lanczos`, compiled, for a factor that may be sparse."""

import numpy as np

from sdpprep.ipm.compiler.blas import LOWER, NO, TRANSPOSE, VECTORS, gemv, stev, symv
from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.cones.lanczos import (
    EXHAUSTED,
    FEWEST_STEPS,
    PRECISION,
    SAFE_RESIDUALS,
    STEPS,
    Move,
)
from sdpprep.ipm.schur.factor_kernels import shape_of
from sdpprep.ipm.schur.structure import Structure
from sdpprep.ipm.schur.substitution_kernels import backward, forward
from sdpprep.support.arrays import Array


def work_lengths(n: int) -> tuple[int, int, int]:
    return (STEPS + 1) * n, 2 * n, (STEPS + 6) * STEPS


@kernel
def lowest_relative_eigenvalue(
    structure: Structure,
    order: Array,
    L: Array,
    move: Move,
    harmless: float,
    basis: Array,
    work: Array,
    small: Array,
) -> float:
    """L is the factor of the block with its rows in this `order`. `basis` has the first vector."""
    n, largest, estimate = len(order), 0.0, 0.0
    diagonal, off_diagonal, ritz = small, small[STEPS:], small[2 * STEPS :]
    spare, vectors = small[3 * STEPS :], small[6 * STEPS :]
    for k in range(STEPS):
        image = basis[(k + 1) * n :]
        for t in range(n):
            image[t] = basis[k * n + t]
        _substitute(structure, L, image, work, False)
        _multiply(move, order, image, work)
        _substitute(structure, L, image, work, True)
        for turn in range(2):
            gemv(TRANSPOSE, n, k + 1, 1.0, basis, n, image, 1, 0.0, spare, 1)
            gemv(NO, n, k + 1, -1.0, basis, n, spare, 1, 1.0, image, 1)
            diagonal[k] = diagonal[k] if turn else spare[k]
        off_diagonal[k], largest = np.sqrt(_dot(image, image, n)), max(largest, abs(diagonal[k]))
        exhausted = not off_diagonal[k] > EXHAUSTED * largest
        if exhausted or (k + 1 >= FEWEST_STEPS and k % 2):
            for t in range(k + 1):
                ritz[t], spare[t] = diagonal[t], off_diagonal[t]
            stev(VECTORS, k + 1, ritz, spare, vectors, k + 1, spare[STEPS:])
            residual = abs(off_diagonal[k] * vectors[k])
            estimate, sharp = ritz[0] - residual, residual <= PRECISION * abs(ritz[0])
            if exhausted or sharp or ritz[0] - SAFE_RESIDUALS * residual > harmless:
                break
        for t in range(n):
            image[t] /= off_diagonal[k]
    return estimate


@kernel
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@kernel
def _substitute(structure: Structure, L: Array, x: Array, work: Array, is_forward: bool) -> None:
    count = len(structure.firsts) - 1
    for visit in range(count):
        front = visit if is_forward else count - 1 - visit
        size, pivots = shape_of(structure, front)
        rows = structure.rows[structure.row_starts[front] :]
        own = L[structure.value_starts[front] :]
        for i in range(size):
            work[i] = x[np.uint64(rows[i])]
        if is_forward:
            forward(own, size, pivots, work)
        else:
            backward(own, size, pivots, work)
        for i in range(size):
            x[np.uint64(rows[i])] = work[i]


@kernel
def _multiply(move: Move, order: Array, x: Array, work: Array) -> None:
    n = len(order)
    given, image = work, work[n:]
    for t in range(n):
        given[order[t]] = x[t]
    if len(move.starts) == 0:
        symv(LOWER, n, 1.0, move.values, n, given, 1, 0.0, image, 1)
    for i in range(len(move.starts) - 1):
        total = 0.0
        for t in range(np.uint64(move.starts[i]), np.uint64(move.starts[i + 1])):
            total += move.values[t] * given[np.uint64(move.columns[t])]
        image[i] = total
    along = move.multiple * _dot(move.u, given, len(move.u))
    for t in range(len(move.u)):
        image[t] += along * move.u[t]
    for t in range(n):
        x[t] = image[order[t]]
