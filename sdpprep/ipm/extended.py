"""Assembly and factorisation of the Schur complement in double-double arithmetic.

On a degenerate problem its condition number grows as 1/μ², so in double precision it turns
singular at a gap near 1e-8. Its Cholesky factor has only the square root of that condition. So
the factor is computed with about 32 digits and then rounded, and the solves stay as they are.

A number is the unevaluated sum of a high and a low part.
"""

from functools import partial

import numpy as np

from sdpprep.ipm.assembly import Slices
from sdpprep.ipm.blas import fma, kernel
from sdpprep.ipm.supernodal import Structure, column_start, map_rows, place_of
from sdpprep.model.arrays import Array

exact_kernel = partial(kernel, fast=False)  # reassociation would cancel the rounding errors

_SMALLEST_PIVOT = 1e-28  # relative to the diagonal; a constraint below it is dependent
_GROUP = 8


@exact_kernel
def _add_product(
    high: float, low: float, a: float, a_low: float, b: float, b_low: float
) -> tuple[float, float]:
    """(high, low) + (a, a_low) * (b, b_low), with the rounding errors gathered in the low part."""
    product = a * b
    error = fma(a_low, b, fma(a, b_low, fma(a, b, -product)))
    total = high + product
    taken = total - high
    return total, low + (error + ((high - (total - taken)) + (product - taken)))


@exact_kernel
def _normalised(high: float, low: float) -> tuple[float, float]:
    total = high + low
    taken = total - high
    return total, (high - (total - taken)) + (low - taken)


@exact_kernel
def assemble(
    slices: Slices,
    left: Array,
    right: Array,
    structure: Structure,
    high: Array,
    low: Array,
    where: Array,
    work: Array,
) -> None:
    """Add every block's share by formula F2."""
    rows, cols, local, mapped = slices.i, slices.j, work[3], -1
    T, T_low = work[0], work[1]
    for block in range(len(slices.orders)):
        n, at = slices.orders[block], slices.offsets[block]
        P, Q, last = left[at:], right[at:], slices.block_starts[block + 1]
        for s in range(slices.block_starts[block], last):
            support = slices.support[slices.support_starts[s] : slices.support_starts[s + 1]]
            for k in range(len(support)):
                local[support[k]] = k
            for t in range(len(support) * n):
                T[t] = T_low[t] = 0.0
            for t in range(slices.starts[s], slices.starts[s + 1]):
                for p, q in ((rows[t], cols[t]), (cols[t], rows[t])):
                    row, row_low, source = (
                        T[int(local[p]) * n :],
                        T_low[int(local[p]) * n :],
                        Q[q * n :],
                    )
                    value = slices.values[t]
                    for c in range(n):
                        row[c], row_low[c] = _add_product(
                            row[c], row_low[c], value, 0.0, source[c], 0.0
                        )

            column = slices.constraint[s]
            if structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            start = column_start(structure, column)
            for other in range(s, last):
                index = slices.constraint[other]
                place = (
                    start + where[index] if index >= column else place_of(structure, column, index)
                )
                total, total_low = high[place], low[place]
                for t in range(
                    np.uint64(slices.starts[other]), np.uint64(slices.starts[other + 1])
                ):
                    term, term_low, a, b = 0.0, 0.0, rows[t], cols[t]
                    for k in range(len(support)):
                        u, v = np.uint64(k * n), np.uint64(support[k] * n)
                        term, term_low = _add_product(
                            term, term_low, T[u + a], T_low[u + a], P[v + b], 0.0
                        )
                        term, term_low = _add_product(
                            term, term_low, T[u + b], T_low[u + b], P[v + a], 0.0
                        )
                    total, total_low = _add_product(
                        total, total_low, term, term_low, slices.values[t], 0.0
                    )
                high[place], low[place] = total, total_low


@exact_kernel
def _subtract_column(high: Array, low: Array, source: Array, source_low: Array, count: int) -> None:
    """(high, low) -= source * source[0], on `count` rows."""
    a, a_low = -source[0], -source_low[0]
    if a != 0:
        for i in range(count):
            high[i], low[i] = _add_product(high[i], low[i], source[i], source_low[i], a, a_low)


@exact_kernel
def _finish_column(high: Array, low: Array, count: int, scale: float) -> None:
    """Divide a column by the root of its pivot."""
    pivot, pivot_low = _normalised(high[0], low[0])
    if not pivot > _SMALLEST_PIVOT * scale:
        for i in range(count):
            high[i] = low[i] = 0.0
        high[0] = 1e8 * np.sqrt(scale)  # leaves this multiplier where it is
        return
    # One Newton step refines 1/sqrt(pivot) to full length.
    guess = 1 / np.sqrt(pivot)
    square, square_low = _add_product(0.0, 0.0, guess, 0.0, guess, 0.0)
    defect, defect_low = _add_product(1.0, 0.0, -pivot, -pivot_low, square, square_low)
    correction = 0.5 * guess * (defect + defect_low)
    for i in range(count):
        value, value_low = _normalised(high[i], low[i])
        value, value_low = _add_product(0.0, 0.0, value, value_low, guess, correction)
        high[i], low[i] = _normalised(value, value_low)


@exact_kernel
def factorise(
    structure: Structure, high: Array, low: Array, scale: Array, where: Array, work: Array
) -> None:
    """Factor in place. `work` has two rows of room for a few columns of the largest front."""
    for front in range(len(structure.firsts) - 1):
        first, row_start = structure.firsts[front], structure.row_starts[front]
        pivots = structure.firsts[front + 1] - first
        rows = structure.rows[row_start : structure.row_starts[front + 1]]
        size, at, mapped = len(rows), structure.value_starts[front], -1
        # Columns are updated in groups, which stay in cache while the earlier ones stream by.
        for group in range(0, size, _GROUP):
            end = min(group + _GROUP, size)
            for j in range(group, end):
                for i in range(j, size):
                    slot, own = (j - group) * size + i, at + j * size + i
                    work[0, slot] = high[own] if j < pivots else 0.0
                    work[1, slot] = low[own] if j < pivots else 0.0
            for k in range(min(end, pivots)):
                if k >= group:
                    slot, own = (k - group) * size + k, at + k * size + k
                    for i in range(size - k):
                        high[own + i], low[own + i] = work[0, slot + i], work[1, slot + i]
                    _finish_column(high[own:], low[own:], size - k, scale[first + k])
                for j in range(max(group, k + 1), end):
                    slot, source = (j - group) * size + j, at + k * size + j
                    _subtract_column(
                        work[0, slot:], work[1, slot:], high[source:], low[source:], size - j
                    )
            for j in range(max(group, pivots), end):
                if structure.front_of[rows[j]] != mapped:
                    mapped = structure.front_of[rows[j]]
                    map_rows(structure, mapped, where)
                start = column_start(structure, rows[j])
                for i in range(j, size):
                    slot, place = (j - group) * size + i, start + where[rows[i]]
                    high[place], low[place] = _add_product(
                        high[place], low[place], work[0, slot], work[1, slot], 1.0, 0.0
                    )


def workspace(largest_front: int) -> Array:
    return np.empty((2, _GROUP * largest_front))
