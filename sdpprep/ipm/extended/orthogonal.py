"""The accurate factor that `factor` describes, by QR: the twin of its assembly and its kernels.

With P = R'R and Q = T'T, the Schur complement is B'B, where column i of B is R A_i T'. B has only
the square root of M's condition number, so its triangular factor in double precision is as good
as that of M with twice the digits. This takes a few calls to LAPACK, but m² flops for every entry
of a block, however sparse the data.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sdpprep.ipm.schur.assembly import Assembly
from sdpprep.ipm.schur.slices import Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array, Sparse, distinct, groups, owners, pointers, ranges

Piece = tuple[Array, Array]  # some columns of B, and rows that are zero outside them

_PANEL = 16
_ROWS = 1024  # that are absorbed together, to stay in the cache
# For each block or front, entry of B, and flop.
_PIECE_SECONDS, _ENTRY_SECONDS, _FLOP_SECONDS = 2e-4, 2e-8, 6e-11


def seconds(slices: Slices, structure: Structure, sparse_rows: int = 0) -> float:
    """Roughly what a factorisation takes, with this many rows beside those of the slices."""
    heights, orders = np.diff(slices.block_starts).astype(float), slices.orders.astype(float)
    sizes, pivots = np.diff(structure.row_starts).astype(float), np.diff(structure.firsts)
    rows = (np.count_nonzero(orders == 1) + sparse_rows) / max(len(sizes), 1) + 2 * sizes - pivots
    return float(
        _PIECE_SECONDS * (np.count_nonzero(orders > 1) + len(sizes))
        + _ENTRY_SECONDS * heights @ orders**2
        + _FLOP_SECONDS * (2 * heights**2 @ orders**2 + rows @ sizes**2)
    )


def pieces(
    slices: Slices, structure: Structure, assembly: Assembly, P: Array, Q: Array
) -> Iterator[Piece]:
    """The rows of B."""
    heights = np.diff(slices.block_starts)
    for block in np.flatnonzero((slices.orders > 1) & (heights > 0)).tolist():
        products = assembly.products(block)
        left, right = root(products.square(P)), root(products.square(Q))
        columns = np.empty((heights[block], products.order**2))
        for some, product in products.of(left, right, len(columns)):
            columns[some] = product
        yield slices.constraint[products.first : products.last], columns.T
    scalars = np.flatnonzero(slices.orders == 1)
    if len(scalars):
        counts, at = heights[scalars], slices.offsets[scalars]
        own = ranges(slices.block_starts[scalars], counts)
        values = 2 * slices.values[slices.starts[own]] * np.repeat(np.sqrt(P[at] * Q[at]), counts)
        shape = len(scalars), len(structure.front_of)
        rows = sp.csr_array((values, slices.constraint[own], pointers(counts)), shape)
        yield from sparse_pieces(structure, rows)


def root(matrix: Array) -> Array:
    """F with FF' = matrix. Rounding may have left it slightly indefinite."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if not failed:
        return factor
    lengths = np.sqrt(matrix.diagonal())[:, None]
    values, vectors = np.linalg.eigh(matrix / (lengths * lengths.T))
    return lengths * vectors * np.sqrt(np.abs(values))


def sparse_pieces(structure: Structure, rows: Sparse) -> Iterator[Piece]:
    """Sparse rows of B, gathered by the front that eliminates their first column."""
    lengths = np.diff(rows.indptr)
    filled = np.flatnonzero(lengths)
    firsts = np.minimum.reduceat(rows.indices, rows.indptr[filled])
    for _, members in groups(structure.front_of[firsts]):
        for top in range(0, len(members), _ROWS):
            some = filled[members[top : top + _ROWS]]
            stored = ranges(rows.indptr[some], lengths[some])
            columns, local = distinct(rows.indices[stored])
            piece = np.zeros((len(some), len(columns)))
            piece[owners(lengths[some]), local] = rows.data[stored]
            yield columns, piece


def factorise(structure: Structure, values: Array, pieces: Iterable[Piece], shifts: Array) -> None:
    """Store the Cholesky factor of B'B + diag(shifts) in `values`."""
    waiting: dict[int, list[Piece]] = defaultdict(list)
    for columns, rows in pieces:
        if len(rows) > max(2 * len(columns), _ROWS):  # the triangle takes less memory
            rows = _absorbed(np.zeros((len(columns),) * 2, order="F"), rows, slice(None))
        waiting[structure.front_of[columns.min()]].append((columns, rows))
    for front in range(len(structure.firsts) - 1):
        first, last = structure.firsts[front : front + 2]
        own = structure.rows[structure.row_starts[front] : structure.row_starts[front + 1]]
        pivots, R = last - first, np.zeros((len(own),) * 2, order="F")
        np.fill_diagonal(R[:pivots], np.sqrt(shifts[first:last]))
        for columns, rows in waiting.pop(front, []):
            R = _absorbed(R, rows, np.searchsorted(own, columns))
        signs = np.where(R.diagonal()[:pivots, None] < 0, -1.0, 1.0)
        values[slice(*structure.value_starts[front : front + 2])] = (signs * R[:pivots]).ravel()
        if pivots < len(own):
            waiting[structure.front_of[own[pivots]]].append((own[pivots:], R[pivots:, pivots:]))


def _absorbed(R: Array, rows: Array, columns: Array | slice) -> Array:
    """The triangular factor of R with these rows below it."""
    for top in range(0, len(rows), _ROWS):
        some = rows[top : top + _ROWS]
        below = np.zeros((len(some), len(R)), order="F")
        below[:, columns] = some
        R = lapack.dtpqrt(0, min(_PANEL, len(R)), R, below, 1, 1)[0]
    return R
