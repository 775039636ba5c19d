"""Gaussian elimination of free variables on a problem's data, many pivots at a time."""

import numpy as np
import scipy.sparse as sp

from sdpprep.model.problem import Problem
from sdpprep.passes import pivoting
from sdpprep.support.arrays import (
    Array,
    Sparse,
    along_rows,
    entry_rows,
    no_indices,
    row_maxima,
    scaled,
    sparse,
    sums,
    used_columns,
    with_entries,
)

CANCELLATION = 1e-13  # of its terms: what is left of a sum that should be zero
_COST_NOISE = 1e-10


class Tableau:
    """The rows [D A b] that are left, above the objective's row [f c -offset]."""

    def __init__(self, problem: Problem, among: Array | None = None) -> None:
        self.problem, self.free, self.among = problem, problem.free_count, among
        given, m = problem.b.nonzero()[0], problem.m
        b = sparse(given, 0 * given, problem.b[given], (m, 1))
        objective = np.concatenate([problem.f, problem.c, [-problem.offset]])
        costed = objective.nonzero()[0]
        last = sparse(0 * costed, costed, objective[costed], (1, len(objective)))
        constraints = sp.hstack([problem.D, problem.A, b], format="csr")
        self.data = sp.vstack([constraints, last], format="csr")
        self.rows, self.basis, self.solved = np.arange(problem.m), no_indices(), no_indices()

    def lengths(self) -> Array:
        return np.diff(self.data.indptr)[:-1]

    def free_part(self) -> Sparse:
        """D, with each row divided by the largest coefficient of its constraint."""
        data = self.data
        scale = along_rows(np.maximum, data, np.abs(data.data) * (data.indices < data.shape[1] - 1))
        return scaled(data[:-1, : self.free], 1 / np.where(scale > 0, scale, 1), self.among)

    def pivot_densely(self, basis: str, threshold: float, budget: float) -> bool:
        D = self.free_part()
        rows, cols = np.flatnonzero(np.diff(D.indptr)), used_columns(D)
        if len(rows) == 0:
            return False
        dense, lengths = D[rows][:, cols].toarray(), self.lengths()[rows] - np.diff(D.indptr)[rows]
        if basis == "qr":
            i, j = pivoting.qr_basis(dense)
        elif basis == "greedy":
            i, j = pivoting.greedy_basis(dense, lengths)
        else:
            i, j = pivoting.threshold_basis(dense, lengths, threshold)
        width = len(used_columns(self.data[rows[i]])) - len(j)
        if (len(rows) - len(i)) * width > budget:
            return False
        return self.pivot(rows[i], cols[j], np.inf)

    def pivot(self, rows: Array, cols: Array, budget: float) -> bool:
        """Eliminate these columns with these rows, unless the result exceeds the budget."""
        data, (height, width) = self.data, self.data.shape
        pivot_of_row = pivoting.places(rows, height)
        others, pivot = np.flatnonzero(pivot_of_row < 0), pivoting.places(cols, width)[data.indices]
        solved = np.flatnonzero(pivot >= 0)
        row, values = entry_rows(data)[solved], data.data[solved]
        unsolved, pivot = with_entries(data, pivot < 0), pivot[solved]
        on, below = pivot_of_row[row] >= 0, pivot_of_row[row] < 0
        row_below = pivoting.places(others, height)[row[below]]
        if (pivot_of_row[row[on]] == pivot[on]).all():
            multipliers = values[below] / sums(pivot[on], values[on], len(rows))[pivot[below]]
            change = sparse(row_below, rows[pivot[below]], multipliers, (len(others), height))
            reduced = _less_product(unsolved[others], change, unsolved)
        else:
            square = np.zeros((len(rows), len(rows)))
            square[pivot_of_row[row[on]], pivot[on]] = values[on]
            columns = sparse(row_below, pivot[below], values[below], (len(others), len(rows)))
            change, size = _dense_change(square, columns, unsolved[rows])
            reduced = _without_rounding(unsolved[others] - change, size)
        if reduced.nnz > budget:
            return False
        self.data = reduced
        self.basis, self.solved = np.r_[self.basis, self.rows[rows]], np.r_[self.solved, cols]
        self.rows = self.rows[others[:-1]]
        return True

    def finish(self) -> tuple[Problem, Array, Array | None]:
        """The reduced problem, the variables left free, and any free direction of descent."""
        problem, data = self.problem, self.data
        data.sort_indices()
        last, on_b = slice(data.indptr[-2], None), np.flatnonzero(data.indices == data.shape[1] - 1)
        objective = sums(data.indices[last], data.data[last], data.shape[1])
        b = sums(data.indptr.searchsorted(on_b, "right") - 1, data.data[on_b], data.shape[0])
        D, f = data[:-1, : self.free], objective[: self.free]
        in_use = np.bincount(D.indices, minlength=self.free) > 0
        unbounded = ~in_use & (f != 0)
        if unbounded.any():  # what is left of a cost may be rounding error
            natural = problem.units.objective_size / problem.units.z_size
            unbounded &= np.abs(f) > _COST_NOISE * (np.abs(problem.f) + natural)
        left = np.flatnonzero(in_use | unbounded)
        reduced = Problem(
            problem.cone,
            problem.row,
            problem.col,
            objective[self.free : -1],
            data[:-1, self.free : -1],
            b[:-1],
            D[:, left],
            f[left],
            0.0 - float(objective[-1]),
        )
        return reduced.pruned(), left, -(f * unbounded)[left] if unbounded.any() else None


def _less_product(rest: Sparse, multipliers: Sparse, rows: Sparse) -> Sparse:
    """rest - multipliers rows. The terms of each entry are summed only if it may have cancelled."""
    reduced = rest - multipliers @ rows
    terms = np.abs(multipliers.data) * row_maxima(rows)[multipliers.indices]
    smallest = along_rows(np.minimum, reduced, np.abs(reduced.data))
    is_suspect = smallest <= CANCELLATION * along_rows(np.add, multipliers, terms)
    if not (is_suspect & (smallest > 0)).any():
        return reduced
    return _without_rounding(reduced, abs(scaled(multipliers, 1.0 * is_suspect)) @ abs(rows))


def _without_rounding(reduced: Sparse, size: Sparse) -> Sparse:
    """What cancelled down to rounding error is zero; a dependent column vanishes this way."""
    return sp.csr_array(reduced.multiply(abs(reduced) > CANCELLATION * size))


def _dense_change(square: Array, below: Sparse, pivot_rows: Sparse) -> tuple[Sparse, Sparse]:
    """below inv(square) pivot_rows by BLAS-3, and the size of the terms that add up to it."""
    rows, cols = np.flatnonzero(np.diff(below.indptr)), used_columns(pivot_rows)
    multipliers = np.linalg.solve(square.T, below[rows].toarray().T).T
    source = pivot_rows[:, cols].toarray()
    change = multipliers @ source
    # The solve spreads its rounding error over all multipliers, so bound it by norms.
    size = np.outer(np.abs(multipliers).max(axis=1, initial=0), np.abs(source).sum(axis=0))
    lengths = np.zeros(below.shape[0], dtype=np.int64)
    lengths[rows] = len(cols)
    layout = np.tile(cols, len(rows)), np.r_[0, np.cumsum(lengths)]
    shape = (below.shape[0], pivot_rows.shape[1])
    return sp.csr_array((change.ravel(), *layout), shape), sp.csr_array(
        (size.ravel(), *layout), shape
    )
