"""A dense matrix times the inverse of a sparse one, through its supernodal factor.

A strip of rows is turned on its side, so that one step of a substitution serves them all. To
Fortran the strip Z is then `height` by n, with its columns in elimination order.
"""

from sdpprep.ipm.compiler.blas import NO, TRANSPOSE, gemm
from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.lanes import load, store, transposed
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.schur.factor_kernels import shape_of
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array

_PANEL = 4  # pivots that are served without BLAS; a power of two


@kernel
def add_times_inverse(
    structure: Structure,
    position: Array,
    factor: Array,
    scale: float,
    dense: Array,
    out: Array,
    top: int,
    end: int,
    Z: Array,
    work: Array,
) -> None:
    """Add these rows of scale * dense @ inverse to those columns of `out`.

    An empty `dense` stands for the identity.
    """
    n, height = len(position), (end - top + WIDTH - 1) // WIDTH * WIDTH
    first = min(top, n - height)  # the last strip overlaps the one before
    if len(dense):
        _turn(dense[first * n :], position, height, Z)
    else:
        for t in range(n * height):
            Z[t] = 0.0
        for lane in range(height):
            Z[position[first + lane] * height + lane] = 1.0
    for front in range(len(structure.firsts) - 1):
        _forward(structure, front, factor, height, Z, work)
    for front in range(len(structure.firsts) - 2, -1, -1):
        _backward(structure, front, factor, height, Z, work)
    for j in range(n):
        target, source = out[j * n + top :], Z[position[j] * height + top - first :]
        for lane in range(end - top):
            target[lane] += scale * source[lane]


@kernel
def _turn(rows: Array, position: Array, height: int, Z: Array) -> None:
    n = len(position)
    for lane in range(0, height, WIDTH):
        for start in range(0, n, WIDTH):
            left = min(start, n - WIDTH)
            columns = transposed(rows, lane * n + left, n)
            for c in range(WIDTH):
                store(Z, position[left + c] * height + lane, columns[c])


@kernel
def _subtract(target: Array, share: float, source: Array, height: int) -> None:
    for lane in range(0, height, WIDTH):
        store(target, lane, load(target, lane) - share * load(source, lane))


@kernel
def _divide(target: Array, pivot: float, height: int) -> None:
    for lane in range(0, height, WIDTH):
        store(target, lane, (1 / pivot) * load(target, lane))


@kernel
def _halves(left: int, pivots: int) -> tuple[int, int, int]:
    """A panel's end, and the pivots before and after it that bisection would couple there.

    So most flops are in large products, which BLAS does twice as fast as a substitution.
    """
    end = min(left + _PANEL, pivots)
    return end, end & -end, min(end & -end, pivots - end)


@kernel
def _forward(
    structure: Structure, front: int, factor: Array, height: int, Z: Array, work: Array
) -> None:
    (size, pivots), rows = shape_of(structure, front), structure.rows[structure.row_starts[front] :]
    L, own = factor[structure.value_starts[front] :], Z[rows[0] * height :]
    for left in range(0, pivots, _PANEL):
        end, before, after = _halves(left, pivots)
        for j in range(left, end):
            column, solved = L[j * size :], own[j * height :]
            _divide(solved, column[j], height)
            for i in range(j + 1, end if pivots > _PANEL else size):
                _subtract(Z[rows[i] * height :], column[i], solved, height)
        if after > 0:
            solved, part = own[(end - before) * height :], L[(end - before) * size + end :]
            later, H = own[end * height :], height
            gemm(NO, TRANSPOSE, H, after, before, -1.0, solved, H, part, size, 1.0, later, H)
    rest = size - pivots
    if pivots > _PANEL and rest > 0:
        below = L[pivots:]
        gemm(NO, TRANSPOSE, height, rest, pivots, 1.0, own, height, below, size, 0.0, work, height)
        for i in range(rest):
            _subtract(Z[rows[pivots + i] * height :], 1.0, work[i * height :], height)


@kernel
def _backward(
    structure: Structure, front: int, factor: Array, height: int, Z: Array, work: Array
) -> None:
    (size, pivots), rows = shape_of(structure, front), structure.rows[structure.row_starts[front] :]
    L, own = factor[structure.value_starts[front] :], Z[rows[0] * height :]
    rest = size - pivots
    if pivots > _PANEL and rest > 0:
        for i in range(rest):
            for lane in range(0, height, WIDTH):
                store(work, i * height + lane, load(Z, rows[pivots + i] * height + lane))
        gemm(NO, NO, height, pivots, rest, -1.0, work, height, L[pivots:], size, 1.0, own, height)
    for left in range((pivots - 1) // _PANEL * _PANEL, -1, -_PANEL):
        end, before, after = _halves(left, pivots)
        if after > 0:
            earlier, part = own[(end - before) * height :], L[(end - before) * size + end :]
            solved, H = own[end * height :], height
            gemm(NO, NO, H, before, after, -1.0, solved, H, part, size, 1.0, earlier, H)
        for j in range(end - 1, left - 1, -1):
            column, target = L[j * size :], own[j * height :]
            for i in range(j + 1, end if pivots > _PANEL else size):
                _subtract(target, column[i], Z[rows[i] * height :], height)
            _divide(target, column[j], height)
