"""Choices of basis rows for a matrix of free columns."""

import numpy as np
from scipy.linalg import blas, qr

from sdpprep.support.arrays import Array, Sparse, entry_rows, first_of_each

RANK_TOLERANCE = 1e-11


def independent_pivots(D: Sparse, lengths: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Cheap pivots that form a diagonal submatrix, and so can be taken at once.

    A pivot is at least `threshold` times the largest entry of its column. Its cost is Markowitz's
    bound on fill, for rows of the given `lengths`; singleton columns cost nothing.
    Returns rows, columns and costs, the cheapest first.
    """
    row, col, size = entry_rows(D), D.indices, np.abs(D.data)
    largest = np.zeros(D.shape[1])
    np.maximum.at(largest, col, size)
    stable = np.flatnonzero(size >= threshold * largest[col])
    others = np.bincount(col, minlength=D.shape[1])[col[stable]] - 1.0
    # Fill among the free columns counts double, since it makes later pivots dearer too.
    cost = others * (lengths + np.diff(D.indptr) - 2)[row[stable]]
    best = first_of_each(col[stable], cost - 0.5 * size[stable] / largest[col[stable]])
    best = best[cost[best] <= 4 * _lower_quartile(cost[best])]
    priority = cost[best] + np.random.default_rng(0).random(len(best))
    alone = first_of_each(row[stable[best]], priority)
    best = best[alone[np.argsort(priority[alone])]]
    rows, cols = row[stable[best]], col[stable[best]]
    i, j = places(rows, D.shape[0])[row], places(cols, D.shape[1])[col]
    chosen = np.ones(len(best), dtype=bool)
    chosen[np.maximum(i, j)[(i != j) & (np.minimum(i, j) >= 0)]] = False
    return rows[chosen], cols[chosen], cost[best][chosen]


def places(chosen: Array, count: int) -> Array:
    """The place of each of so many items among the chosen ones, or -1."""
    place = np.full(count, -1)
    place[chosen] = np.arange(len(chosen))
    return place


def _lower_quartile(values: Array) -> float:
    ranked, (below, rest) = np.sort(values), divmod(len(values) - 1, 4)
    return float(ranked[below] + (ranked[below + (rest > 0)] - ranked[below]) * rest / 4)


def threshold_basis(D: Array, lengths: Array, threshold: float) -> tuple[Array, Array]:
    """Dense elimination that takes, in each column, the shortest row among the stable ones."""
    work, rows, cols = np.array(D, order="F"), [], []
    scale = np.abs(D).max(axis=0)
    for col in range(D.shape[1]):
        size = np.abs(work[:, col])
        if size.max() <= RANK_TOLERANCE * scale[col]:
            continue
        stable = np.flatnonzero(size >= threshold * size.max())
        row = stable[np.lexsort((-size[stable], lengths[stable]))[0]]
        rows.append(row)
        cols.append(col)
        if col + 1 < D.shape[1]:
            multipliers, pivot_row = work[:, col] / work[row, col], work[row, col + 1 :].copy()
            blas.dger(-1.0, multipliers, pivot_row, a=work[:, col + 1 :], overwrite_a=True)
    return np.array(rows, dtype=np.int64), np.array(cols, dtype=np.int64)


def qr_basis(D: Array) -> tuple[Array, Array]:
    """The paper's stable choice: QR of D' with column pivoting."""
    cols = _independent_columns(D)
    return qr(D[:, cols].T, mode="r", pivoting=True)[1][: len(cols)], cols


def greedy_basis(D: Array, lengths: Array) -> tuple[Array, Array]:
    """The paper's sparse choice: the shortest rows that are independent, by the matroid greedy."""
    cols = _independent_columns(D)
    span = np.zeros((len(cols), len(cols)))
    rows: list[int] = []
    for row in np.argsort(lengths, kind="stable"):
        rest = D[row, cols]
        for _ in range(2):
            rest = rest - (span @ rest) @ span
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(D[row, cols]):
            span[len(rows)] = rest / np.linalg.norm(rest)
            rows.append(row)
            if len(rows) == len(cols):
                return np.array(rows), cols
    return qr_basis(D)


def _independent_columns(D: Array) -> Array:
    R, order = qr(D / np.abs(D).max(axis=0), mode="r", pivoting=True)
    pivots = np.abs(R.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > RANK_TOLERANCE * pivots[0])])
