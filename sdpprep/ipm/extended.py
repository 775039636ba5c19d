"""Assembly and factorisation of the Schur complement with about 23 digits.

On a degenerate problem its condition number grows as 1/μ², so in double precision it turns
singular at a gap near 1e-8. Its Cholesky factor has only the square root of that condition. So
the factor is computed with extra digits and then rounded, and the solves stay as they are.

A number is the unevaluated sum of a high and a low part. Row i of the factor has norm at most
u_i, the root of M_ii rounded up to a power of two, and its high parts are kept as multiples of
u_i / 2^26. Sums of their products then fit in 53 bits, so BLAS computes them exactly, and only
the small products with low parts are rounded. This costs three ordinary factorisations.
"""

from functools import partial

import numpy as np

from sdpprep.ipm.assembly import DEPTH, Slices, batch_depth, interleave
from sdpprep.ipm.blas import NO, TRANSPOSE, gemm, kernel
from sdpprep.ipm.lanes import WIDTH, Lanes, fma, load, store, zeros
from sdpprep.ipm.supernodal import Structure, add_element, column_start, map_rows, place_of
from sdpprep.model.arrays import Array

exact_kernel = partial(kernel, fast=False)  # reassociation would cancel the rounding errors

_SMALLEST_PIVOT = 1e-24  # relative to u_i^2; a constraint below it is dependent
_FACTOR_GRID = 2.0**26
_PANEL = 48


@exact_kernel
def _add_product(high: Lanes, low: Lanes, a: Lanes, a_low: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """(high, low) + (a, a_low) * b, on numbers or lanes. The low part gathers the rounding errors."""
    product = a * b
    error = fma(a_low, b, fma(a, b, -1.0 * product))
    total = high + product
    taken = total - high
    return total, low + (error + ((high - (total - taken)) + (product - taken)))


@exact_kernel
def _normalised(high: float, low: float) -> tuple[float, float]:
    total = high + low
    taken = total - high
    return total, (high - (total - taken)) + (low - taken)


@exact_kernel
def _pack(
    slices: Slices, s: int, rows: Array, n: int, P: Array, Q: Array, packed: Array, stride: int
) -> None:
    """Put these rows of A_s Q, high and low, and of P into one lane, column after column."""
    high, low = packed[n * stride :], packed[n * stride + n :]
    for k, row in enumerate(rows):
        for c in range(n):
            high[c] = low[c] = 0.0
        for t in range(slices.starts[s], slices.starts[s + 1]):
            for p, q in ((slices.i[t], slices.j[t]), (slices.j[t], slices.i[t])):
                if p == row:
                    value, source = slices.values[t], Q[q * n :]
                    for c in range(n):
                        high[c], low[c] = _add_product(high[c], low[c], source[c], 0.0, value)
        for part, source in enumerate((high, low, P[row * n :])):
            interleave(source, n, packed[WIDTH * (3 * k + part) :], stride)


@exact_kernel
def _by_f2(
    slices: Slices, first: int, last: int, n: int, P: Array, Q: Array, sums: Array, packed: Array
) -> None:
    """As in double precision; each entry takes a row of high parts and a row of low parts."""
    count = min(WIDTH, last - first)
    deepest, starts = batch_depth(slices, first, count), slices.starts[first:]
    T, T_low, P_rows = packed, packed[WIDTH:], packed[2 * WIDTH :]
    for top in range(0, deepest, DEPTH):
        depth = min(DEPTH, deepest - top)
        stride = WIDTH * (3 * depth | 1)
        for t in range(n * stride):
            packed[t] = 0.0
        for lane in range(count):
            s = first + lane
            rows = slices.support[slices.support_starts[s] : slices.support_starts[s + 1]]
            _pack(slices, s, rows[top : top + depth], n, P, Q, packed[lane:], stride)
        for other in range(last - first):
            at = 2 * WIDTH * other
            high, low = (load(sums, at), load(sums, at + WIDTH)) if top else (zeros(), zeros())
            for t in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                a, b, h, e = slices.i[t] * stride, slices.j[t] * stride, zeros(), zeros()
                for _ in range(depth):
                    h, e = _add_product(h, e, load(T, a), load(T_low, a), load(P_rows, b))
                    h, e = _add_product(h, e, load(T, b), load(T_low, b), load(P_rows, a))
                    a, b = a + 3 * WIDTH, b + 3 * WIDTH
                high, low = _add_product(high, low, h, e, slices.values[t])
            store(sums, at, high)
            store(sums, at + WIDTH, low)


@exact_kernel
def assemble(
    slices: Slices,
    left: Array,
    right: Array,
    structure: Structure,
    high: Array,
    low: Array,
    where: Array,
    sums: Array,
    packed: Array,
) -> None:
    """Add every block's share by formula F2."""
    mapped = -1
    for block in range(len(slices.orders)):
        n, at = slices.orders[block], slices.offsets[block]
        first, last = slices.block_starts[block], slices.block_starts[block + 1]
        for s in range(first, last):
            lane = (s - first) % WIDTH
            if lane == 0:
                _by_f2(slices, s, last, n, left[at:], right[at:], sums, packed)
            column = slices.constraint[s]
            if structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            start, entries = column_start(structure, column), sums[2 * WIDTH * lane + lane :]
            for k, row in enumerate(slices.constraint[s:last]):
                place = np.uint64(
                    start + where[row] if row >= column else place_of(structure, column, row)
                )
                entry, entry_low = entries[2 * WIDTH * k], entries[2 * WIDTH * k + WIDTH]
                high[place], low[place] = _add_product(
                    high[place], low[place], entry, entry_low, 1.0
                )


@exact_kernel
def _on_grid(high: float, low: float, steps: float) -> tuple[float, float]:
    """The same number, with a high part that is a multiple of 1 / steps."""
    rounded = np.rint((high + low) * steps) / steps
    return rounded, (high - rounded) + low


@exact_kernel
def _finish_column(high: Array, low: Array, steps: Array) -> None:
    """Divide a column by the root of its pivot; `steps` holds 2^26 / u_i for its rows."""
    pivot, pivot_low = _normalised(high[0], low[0])
    unit = _FACTOR_GRID / steps[0]
    if not pivot > _SMALLEST_PIVOT * unit * unit:
        for i in range(len(steps)):
            high[i] = low[i] = 0.0
        high[0] = 1e8 * unit  # leaves this multiplier where it is
        return
    # One Newton step refines 1/sqrt(pivot) to full length.
    guess = 1 / np.sqrt(pivot)
    square, square_low = _add_product(0.0, 0.0, guess, 0.0, guess)
    defect, defect_low = _add_product(1.0, -pivot * square_low, -pivot, -pivot_low, square)
    correction = 0.5 * guess * (defect + defect_low)
    for i in range(len(steps)):
        value, value_low = _normalised(high[i], low[i])
        value, value_low = _add_product(0.0, value * correction, value, value_low, guess)
        high[i], low[i] = _on_grid(value, value_low, steps[i])


@exact_kernel
def _subtract_products(
    out: Array,
    out_low: Array,
    stride: int,
    L: Array,
    L_low: Array,
    size: int,
    shape: tuple[int, int, int],
    work: Array,
) -> None:
    """out -= L L[:width]', where L is `height` by `depth` within a front of the given size."""
    height, width, depth = shape
    for k in range(depth):
        for j in range(width):
            work[k * width + j] = L[k * size + j] + L_low[k * size + j]
    gemm(NO, TRANSPOSE, height, width, depth, -1.0, L, size, L, size, 1.0, out, stride)
    gemm(NO, TRANSPOSE, height, width, depth, -1.0, L, size, L_low, size, 1.0, out_low, stride)
    gemm(NO, TRANSPOSE, height, width, depth, -1.0, L_low, size, work, width, 1.0, out_low, stride)


@exact_kernel
def _factor_panel(L: Array, L_low: Array, size: int, first: int, stop: int, steps: Array) -> None:
    for j in range(first, stop):
        column, column_low = L[j * size + j :], L_low[j * size + j :]
        for k in range(first, j):
            source, source_low = L[k * size + j :], L_low[k * size + j :]
            a, a_low = source[0], source_low[0]
            for i in range(size - j):
                column[i] -= source[i] * a
                column_low[i] -= source[i] * a_low + source_low[i] * (a + a_low)
        _finish_column(column, column_low, steps[j:size])


@exact_kernel
def _factorise(
    structure: Structure,
    high: Array,
    low: Array,
    steps: Array,
    where: Array,
    update: Array,
    work: Array,
) -> None:
    local = work[0]
    for phase in range(2):  # all of M must be on its grid before any front passes an update on
        for front in range(len(structure.firsts) - 1):
            pivots = structure.firsts[front + 1] - structure.firsts[front]
            rows = structure.rows[structure.row_starts[front] : structure.row_starts[front + 1]]
            size, rest, at = len(rows), len(rows) - pivots, structure.value_starts[front]
            L, L_low = high[at:], low[at:]
            for i in range(size):
                local[i] = steps[rows[i]]
            if phase == 0:
                for j in range(pivots):
                    column, column_low, grid = L[j * size + j :], L_low[j * size + j :], local[j:]
                    for i in range(size - j):
                        column[i], column_low[i] = _on_grid(
                            column[i], column_low[i], grid[i] * grid[0]
                        )
                continue
            for j in range(0, pivots, _PANEL):
                shape, corner = (size - j, min(_PANEL, pivots - j), j), j * size + j
                _subtract_products(
                    L[corner:], L_low[corner:], size, L[j:], L_low[j:], size, shape, work[1]
                )
                _factor_panel(L, L_low, size, j, j + shape[1], local)
            for t in range(rest * rest):
                update[0, t] = update[1, t] = 0.0
            for j in range(0, rest, 2 * _PANEL):
                shape, corner, top = (
                    (rest - j, min(2 * _PANEL, rest - j), pivots),
                    j * rest + j,
                    pivots + j,
                )
                out, out_low = update[0, corner:], update[1, corner:]
                _subtract_products(out, out_low, rest, L[top:], L_low[top:], size, shape, work[1])
            add_element(structure, high, rows[pivots:], update[0], where)
            add_element(structure, low, rows[pivots:], update[1], where)


def factorise(structure: Structure, high: Array, low: Array, scale: Array, where: Array) -> None:
    """Leave in `high` the rounded factor of high + low, whose diagonal is at most `scale`."""
    sizes = np.diff(structure.row_starts)
    passed = int((sizes - np.diff(structure.firsts)).max(initial=0))
    steps = _FACTOR_GRID / np.exp2(np.ceil(np.log2(scale) / 2))
    update, work = np.empty((2, passed**2)), np.empty((2, 2 * _PANEL * sizes.max(initial=0)))
    _factorise(structure, high, low, steps, where, update, work)
    high += low
