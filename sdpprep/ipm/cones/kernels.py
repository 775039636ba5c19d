"""Dense operations on many blocks in one call.

Block k is the square of order `orders[k]` that starts at `offsets[k]` in a flat array, by rows.
A Cholesky factor is lower triangular to Fortran, so in rows it reads as R with R'R = X.
"""

import numpy as np

from sdpprep.ipm.compiler.blas import LOWER, NO, gemm, potrf, potri
from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.lanes import (
    interleave,
    load,
    load_first,
    store,
    store_first,
    transposed,
    zeros,
)
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.cones.cholesky_kernels import LARGEST_ORDER, factor, factor_square, fill, invert
from sdpprep.support.arrays import Array

_DENSE_FACTOR_SHARE = 1 / 10  # of a pattern, above which a dense product beats a sparse one
_DENSE_SAMPLE_SHARE = 1 / 8
_STEP_PRECISION = 1.001


@kernel
def cholesky(orders: Array, offsets: Array, flat: Array, scratch: Array) -> bool:
    """Factor in place. False if a block is not positive definite."""
    for k in range(len(orders)):
        n, block = orders[k], flat[offsets[k] :]
        if n == 1:
            block[0] = np.sqrt(block[0])
        elif n <= LARGEST_ORDER:
            if not factor(n, block, scratch):
                return False
        elif potrf(LOWER, n, block, n) != 0:
            return False
        if not block[n * n - 1] > 0:
            return False
    return True


@kernel
def invert_all(orders: Array, offsets: Array, flat: Array, scratch: Array) -> None:
    """Replace Cholesky factors by the inverses of their matrices."""
    for k in range(len(orders)):
        n, block = orders[k], flat[offsets[k] :]
        if n == 1:
            block[0] = 1 / (block[0] * block[0])
        elif n <= LARGEST_ORDER:
            invert(n, block, scratch)
        else:
            potri(LOWER, n, block, n)
            for i in range(n):
                for j in range(i):
                    block[np.uint64(i * n + j)] = block[np.uint64(j * n + i)]


@kernel
def _symmetrise(n: int, block: Array) -> None:
    if n < WIDTH:
        for i in range(n):
            for j in range(i):
                one, other = np.uint64(j * n + i), np.uint64(i * n + j)
                block[one] = block[other] = 0.5 * (block[one] + block[other])
        return
    for row in range(0, n, WIDTH):
        for column in range(row, n, WIDTH):
            top, left = min(row, n - WIDTH), min(column, n - WIDTH)  # the last squares overlap
            above, below = top * n + left, left * n + top
            mirrored = transposed(block, below, n)
            for i in range(WIDTH):
                store(block, above + i * n, 0.5 * (load(block, above + i * n) + mirrored[i]))
            if top != left:
                mirrored = transposed(block, above, n)
                for i in range(WIDTH):
                    store(block, below + i * n, mirrored[i])


@kernel
def symmetrise(orders: Array, offsets: Array, flat: Array, scratch: Array) -> None:
    for k in range(len(orders)):
        _symmetrise(orders[k], flat[offsets[k] :])


@kernel
def add_symmetric_product(
    orders: Array,
    offsets: Array,
    scale: float,
    first: Array,
    second: Array,
    out: Array,
    scratch: Array,
) -> None:
    """out = sym(out + scale * first @ second)."""
    for k in range(len(orders)):
        n, at = orders[k], offsets[k]
        if n == 1:
            out[at] += scale * first[at] * second[at]
        else:
            gemm(NO, NO, n, n, n, scale, second[at:], n, first[at:], n, 1.0, out[at:], n)
            _symmetrise(n, out[at:])


@kernel
def add_times_sparse(
    orders: Array,
    offsets: Array,
    firsts: Array,
    starts: Array,
    columns: Array,
    values: Array,
    dense: Array,
    out: Array,
    scratch: Array,
) -> None:
    """out += dense @ V, for a symmetric V whose rows for block k begin at `starts[firsts[k]]`."""
    for k in range(len(orders)):
        n, at, rows = orders[k], offsets[k], starts[firsts[k] :]
        if n == 1:
            out[at] += dense[at] * values[rows[0]]
        elif n < WIDTH or rows[n] - rows[0] > _DENSE_FACTOR_SHARE * n * n:
            for t in range(n * n):
                scratch[t] = 0.0
            for i in range(n):
                for t in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
                    scratch[np.uint64(i * n + columns[t])] = values[t]
            gemm(NO, NO, n, n, n, 1.0, scratch, n, dense[at:], n, 1.0, out[at:], n)
        else:
            _add_by_strips(n, rows, columns, values, dense[at:], out[at:], scratch)


@kernel
def _add_by_strips(
    n: int, rows: Array, columns: Array, values: Array, dense: Array, out: Array, scratch: Array
) -> None:
    """A strip of rows is turned on its side, and each row takes a lane."""
    totals = scratch[WIDTH * n :]
    for start in range(0, n, WIDTH):
        top = min(start, n - WIDTH)
        interleave(dense[top * n :], n, scratch, WIDTH)
        for j in range(n):
            total = zeros()
            for t in range(np.uint64(rows[j]), np.uint64(rows[j + 1])):
                total += values[t] * load(scratch, WIDTH * columns[t])
            store(totals, WIDTH * j, total)
        for left in range(0, n, WIDTH):
            products = transposed(totals, WIDTH * left, WIDTH)
            for lane in range(WIDTH):
                if top + lane >= start:  # the last strip overlaps the one before
                    at, count = (top + lane) * n + left, n - left
                    store_first(out, at, count, load_first(out, at, count) + products[lane])


@kernel
def sample_product(
    orders: Array,
    offsets: Array,
    firsts: Array,
    starts: Array,
    columns: Array,
    first: Array,
    second: Array,
    out: Array,
    scratch: Array,
) -> None:
    """The values of first @ second on a pattern, where `second` is symmetric."""
    for k in range(len(orders)):
        n, at, rows = orders[k], offsets[k], starts[firsts[k] :]
        if n > 8 and rows[n] - rows[0] > _DENSE_SAMPLE_SHARE * n * n:
            gemm(NO, NO, n, n, n, 1.0, second[at:], n, first[at:], n, 0.0, scratch, n)
            for i in range(n):
                for t in range(rows[i], rows[i + 1]):
                    out[t] = scratch[i * n + columns[t]]
            continue
        for i in range(n):
            left = first[at + i * n :]
            for t in range(rows[i], rows[i + 1]):
                right, total = second[at + columns[t] * n :], 0.0
                for j in range(n):
                    total += left[j] * right[j]
                out[t] = total


@kernel
def longest_step(
    orders: Array,
    offsets: Array,
    firsts: Array,
    starts: Array,
    places: Array,
    entries: Array,
    point: Array,
    move: Array,
    step: float,
    scratch: Array,
) -> float:
    """Nearly the longest step up to `step` that keeps all blocks definite.

    The point and the move have these of their `entries` on the pattern, or are flat without any.
    """
    for k in range(len(orders)):
        n, at = orders[k], offsets[k]
        if len(entries):
            start, direction = scratch, scratch[n * n :]
            for c in range(2 * n * n):
                scratch[c] = 0.0
            for t in range(np.uint64(starts[firsts[k]]), np.uint64(starts[firsts[k] + n])):
                place, entry = np.uint64(places[t] - at), np.uint64(entries[t])
                start[place], direction[place] = point[entry], move[entry]
        else:
            start, direction = point[at:], move[at:]
        if n > 1:
            step = _bisected(n, start, direction, step, scratch[WIDTH * (2 * n * n // WIDTH + 1) :])
        elif start[0] + step * direction[0] < 0:
            step = -start[0] / direction[0]
    return step


@kernel
def _bisected(n: int, start: Array, direction: Array, step: float, square: Array) -> float:
    """One trial factorisation clears most blocks."""
    safe, trial, stride = 0.0, step, 1.1
    while step > _STEP_PRECISION * safe and step > 1e-12:
        fill(n, start, trial, direction, square)
        if factor_square(n, square):
            safe = trial
        else:
            step = trial
        trial = np.sqrt(safe * step) if safe > 0 else step / stride
        stride *= stride
    return safe
