"""The Cholesky factor and the inverse of one small block, several times as fast as by LAPACK.

The work is done on a copy, the *square*, which is padded with the identity to whole lanes. Its
rows are formed four at a time, in a *strip* whose sums stay in registers.
"""

from functools import partial

import numpy as np

from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.lanes import Lanes, fma, load, load_first, store, store_first, zeros
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.support.arrays import Array

LARGEST_ORDER = 400  # beyond which the square leaves the cache, and LAPACK is as fast
_STRIP = 4
_Strip = tuple[Lanes, Lanes, Lanes, Lanes]
_ordered = partial(kernel, fast=False)  # so that an inverse is symmetric to the last bit


def work_length(order: int) -> int:
    return 2 * (order + 2 * WIDTH) ** 2


@_ordered
def stride_of(n: int) -> int:
    """An odd number of lanes, since a power of two would thrash the cache."""
    return WIDTH * ((n + WIDTH - 1) // WIDTH | 1)


@_ordered
def fill(n: int, start: Array, length: float, move: Array, square: Array) -> None:
    """The upper triangle of start + length * move."""
    stride = stride_of(n)
    for i in range(n):
        for left in range(i - i % WIDTH, n, WIDTH):
            at, count = i * n + left, n - left
            moved = fma(length, load_first(move, at, count), load_first(start, at, count))
            store(square, i * stride + left, moved)
    for i in range(n, n + -n % _STRIP):
        store(square, i * stride + i - i % WIDTH, zeros())
        square[i * stride + i] = 1.0


@_ordered
def _products(first: Array, second: Array, stride: int, begin: int, end: int) -> _Strip:
    """The sums over rows of first's four leading entries, each times second's leading lanes."""
    a, b, c, d, at = zeros(), zeros(), zeros(), zeros(), begin * stride
    for _ in range(end - begin):
        row = load(second, at)
        a, b = fma(first[np.uint64(at)], row, a), fma(first[np.uint64(at + 1)], row, b)
        c, d = fma(first[np.uint64(at + 2)], row, c), fma(first[np.uint64(at + 3)], row, d)
        at += stride
    return a, b, c, d


@_ordered
def _substitute(
    corner: Array, inverses: tuple[float, ...], sums: _Strip, strip: Array, stride: int
) -> None:
    """strip = inv(corner') (strip - sums), given the inverses of the triangle's diagonal."""
    second, third = corner[stride:], corner[2 * stride :]
    a = inverses[0] * (load(strip, 0) - sums[0])
    b = inverses[1] * (load(strip, stride) - fma(corner[1], a, sums[1]))
    c = inverses[2] * (load(strip, 2 * stride) - fma(second[2], b, fma(corner[2], a, sums[2])))
    known = fma(third[3], c, fma(second[3], b, fma(corner[3], a, sums[3])))
    d = inverses[3] * (load(strip, 3 * stride) - known)
    for row, lanes in enumerate((a, b, c, d)):
        store(strip, row * stride, lanes)


@_ordered
def _inverse_diagonal(corner: Array, stride: int) -> tuple[float, ...]:
    step = np.uint64(stride + 1)
    return 1 / corner[0], 1 / corner[step], 1 / corner[step + step], 1 / corner[step + step + step]


@_ordered
def factor_square(n: int, square: Array) -> bool:
    """Overwrite the upper triangle with R, where R'R was there. False if that is not definite."""
    stride = stride_of(n)
    for top in range(0, n, _STRIP):
        first, strip = top - top % WIDTH, square[top * stride :]
        sums = _products(square[top:], square[first:], stride, 0, top)
        for row in range(_STRIP):  # the lanes that hold the diagonal come first
            own, lanes = strip[row * stride :], load(strip, row * stride + first) - sums[row]
            for above in range(row):
                factor = strip[np.uint64(above * stride + top + row)]
                lanes = fma(-factor, load(strip, above * stride + first), lanes)
            store(own, first, lanes)
            pivot = own[np.uint64(top + row)]
            if not pivot > 0:
                return False
            store(own, first, 1 / np.sqrt(pivot) * lanes)
        inverses = _inverse_diagonal(strip[top:], stride)
        for left in range(first + WIDTH, n, WIDTH):
            sums = _products(square[top:], square[left:], stride, 0, top)
            _substitute(strip[top:], inverses, sums, strip[left:], stride)
    return True


@_ordered
def factor(n: int, block: Array, square: Array) -> bool:
    """Replace the block's upper triangle by R."""
    fill(n, block, 0.0, block, square)
    is_definite, stride = factor_square(n, square), stride_of(n)
    for i in range(n):
        for left in range(i - i % WIDTH, n, WIDTH):
            store_first(block, i * n + left, n - left, load(square, i * stride + left))
    return is_definite


@_ordered
def invert(n: int, block: Array, work: Array) -> None:
    """Replace R by inv(R'R) = W'W, where W = inv(R')."""
    stride, height = stride_of(n), n + -n % _STRIP
    R, W = work, work[height * stride :]
    fill(n, block, 0.0, block, R)
    for top in range(0, n, _STRIP):
        corner, strip = R[top * stride + top :], W[top * stride :]
        for row in range(_STRIP):
            for left in range(0, top + 1, WIDTH):
                store(strip, row * stride + left, zeros())
            strip[row * stride + top + row] = 1.0
        inverses = _inverse_diagonal(corner, stride)
        for left in range(0, top + 1, WIDTH):
            sums = _products(R[top:], W[left:], stride, left, top)
            _substitute(corner, inverses, sums, strip[left:], stride)
    for top in range(0, n, _STRIP):
        for left in range(0, n, WIDTH):
            sums = _products(W[top:], W[left:], stride, max(top, left), n)
            for row in range(_STRIP):
                if top + row < n:
                    store_first(block, (top + row) * n + left, n - left, sums[row])
