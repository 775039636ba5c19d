"""The Schur complement of a problem that has second-order cones.

All but the semidefinite blocks add terms of rank one. Their columns are, in this order,

    D, with the weights rho;  the scalars, with x / s;  the cones' coordinates, with H's diagonal;
    A w for each cone, with 2 size;  and A a for each cone, with -2 size   (see `NesterovTodd`).

Long columns stay out of the sparse factor L, so that M = L (I + P diag(weights) P') L'.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sdpprep.chordal.fronts import Fronts
from sdpprep.chordal.long_columns import LongColumns
from sdpprep.ipm.cones.base import Linearisation
from sdpprep.ipm.cones.product import Product, ProductLinearisation
from sdpprep.ipm.extended import orthogonal
from sdpprep.ipm.schur.columns import Columns
from sdpprep.ipm.schur.complement import Schur
from sdpprep.ipm.schur.low_rank import LowRankUpdate
from sdpprep.support.arrays import Array, Sparse, diagonal, distinct, entry_rows, pointers, sparse

_LONG_SHARE = 1e-8  # of the long terms counts for rho, which would otherwise swamp the short ones


class SchurWithCones(Schur):
    def __init__(
        self, cones: Product, A: Sparse, D: Sparse, fronts: Fronts, long: LongColumns
    ) -> None:
        blocks = cones.blocks
        is_scalar = blocks.orders[blocks.block] == 1
        super().__init__(blocks, _on_matrices(A, cones), D, fronts, assembles_free=False)

        self._scalars = blocks.upper[is_scalar]
        entries = np.concatenate([cones.plain[is_scalar], cones.curved])
        by_entry = A[self._order].T.tocsr()
        constant = _stacked(D[self._order].T.tocsr(), by_entry[entries])
        varying, self._to_values = _images(by_entry[cones.curved], cones)
        columns = _stacked(constant, varying)
        is_long_cone = long.cones[cones.cone.curved]
        is_long = np.r_[long.free, long.indices[cones.row[entries]], is_long_cone, is_long_cone]
        self._kept = np.flatnonzero(~is_long)
        self._long = np.flatnonzero(is_long & (np.diff(columns.indptr) > 0))
        self._long_columns = columns[self._long].toarray()
        owner = constant.shape[0] + entry_rows(varying)
        self._varies_long = is_long[owner]
        long_rows = self._long.searchsorted(owner[self._varies_long])
        self._long_places = long_rows * A.shape[0] + varying.indices[self._varies_long]
        kept = columns[self._kept] if is_long.any() else columns
        kept_constant = int(np.searchsorted(self._kept, constant.shape[0]))
        self._columns = Columns(kept, kept_constant, self._structure, self._supernodal)
        self._constant, self._is_kept, self._is_whole = constant, ~is_long, ~is_long_cone
        self._correction: LowRankUpdate | None = None

    @property
    def extended_seconds(self) -> float:
        return super().extended_seconds + self._columns.extended_seconds

    @property
    def iteration_loss(self) -> float:
        return super().iteration_loss + self._columns.iteration_loss

    @property
    def extended_iteration_loss(self) -> float:
        by_qr = orthogonal.seconds(self._slices, self._structure, self._constant.shape[0])
        return by_qr - self.extended_seconds

    def assemble(self, linearisation: Linearisation, parts: int = 1) -> None:
        assert isinstance(linearisation, ProductLinearisation)
        P, Q, scaling = linearisation.blocks.P, linearisation.blocks.Q, linearisation.second_order
        varying = self._to_values @ np.concatenate([scaling.w, scaling.axis])
        self._columns.vary(varying[~self._varies_long])
        self._long_columns.ravel()[self._long_places] = varying[self._varies_long]
        free, ratios = self._free_squares.shape[0], P[self._scalars] * Q[self._scalars]
        weights = np.concatenate(
            [np.zeros(free), ratios, scaling.diagonal, 2 * scaling.size, -2 * scaling.size]
        )
        noise = self._columns.uncancelled_diagonal(weights[self._kept])
        if self.blocks.largest_order > 1:
            noise += self._uncancelled_diagonal(P, Q)[self._order]
        on_long = np.abs(weights[self._long]) @ self._long_columns**2
        self._note_noise((noise + _LONG_SHARE * on_long)[self._position])
        self._noise += on_long  # or y would drift along dependent rows
        weights[:free] = self.rho
        self._long_weights, self._weights, self._scaling = weights[self._long], weights, scaling
        self._assemble_blocks(P, Q, parts)
        with self.blocks.threads.parallel(self._parallel):
            self._columns.add(weights[self._kept], self._parts)

    def factorise(self, regularisation: float) -> bool:
        if not super().factorise(regularisation):
            return False
        if len(self._long):
            columns = self._long_columns.copy()
            for column in columns:
                self._substitute(column, backward=False)
            self._correction = LowRankUpdate(columns, self._long_weights)
        return True

    def _pieces(self, P: Array, Q: Array) -> Iterator[orthogonal.Piece]:
        """A cone's three kinds of terms have a root together: the G of `NesterovTodd`."""
        yield from super()._pieces(P, Q)
        scaling, cones, count = self._scaling, self._scaling.cones, self._constant.shape[0]
        rows = diagonal(np.sqrt(self._weights[:count]) * self._is_kept[:count]) @ self._constant
        owner, own = cones.cone.block_of, np.arange(count - cones.length, count)
        root_rows, axis_rows = (
            sparse(owner, own, vector * self._is_whole[owner], (len(cones.cone), count))
            for vector in (scaling.root, cones.e)
        )
        rows += 2 * (root_rows.T @ (root_rows @ rows) - axis_rows.T @ (axis_rows @ rows))
        yield from orthogonal.sparse_pieces(self._structure, sp.csr_array(rows))

    def solve(self, right_side: Array) -> Array:
        if self._correction is None:
            return super().solve(right_side)
        x = right_side[self._order]
        self._substitute(x, backward=False)
        self._correction.solve(x)
        self._substitute(x, backward=True)
        return x[self._position]

    def _substitute(self, x: Array, backward: bool) -> None:
        self._supernodal.factor.substitute(self._values, x, not backward, backward)

    def _left_out(self, vector: Array) -> Array:
        return (self._long_weights * (self._long_columns @ vector)) @ self._long_columns


def _images(coordinates: Sparse, cones: Product) -> tuple[Sparse, sp.csc_array]:
    """The pattern of each cone's Aw and then of its Aa, and the map from (w, a) to their values."""
    second_order, m = cones.second_order, max(coordinates.shape[1], 1)
    count, coordinate = len(second_order.cone), entry_rows(coordinates)
    on_axis = np.flatnonzero(second_order.e[coordinate])
    stored, owner = (
        np.r_[np.arange(coordinates.nnz), on_axis],
        second_order.cone.block_of[coordinate],
    )
    keys, place = distinct(np.r_[owner, count + owner[on_axis]] * m + coordinates.indices[stored])
    starts = pointers(np.bincount(keys // m, minlength=2 * count))
    pattern = sp.csr_array(
        (np.ones(len(keys)), keys % m, starts), (2 * count, coordinates.shape[1])
    )
    source = np.r_[coordinate, second_order.length + coordinate[on_axis]]
    shape = len(keys), 2 * second_order.length
    by_source = coordinates.data[stored], place, pointers(np.bincount(source, minlength=shape[1]))
    return pattern, sp.csc_array(by_source, shape)


def _on_matrices(A: Sparse, cones: Product) -> Sparse:
    """A on the pattern of the blocks, without the scalars' coefficients."""
    blocks, label = cones.blocks, np.full(A.shape[1], -1)
    in_matrices = np.flatnonzero(blocks.orders[blocks.block] > 1)
    label[cones.plain[in_matrices]] = in_matrices
    stored = np.flatnonzero(label[A.indices] >= 0)
    parts = A.data[stored], label[A.indices[stored]], stored.searchsorted(A.indptr)
    return sp.csr_array(parts, (A.shape[0], len(cones.plain)))


def _stacked(top: Sparse, bottom: Sparse) -> Sparse:
    data, indices = np.r_[top.data, bottom.data], np.r_[top.indices, bottom.indices]
    starts = np.r_[top.indptr[:-1], top.nnz + bottom.indptr.astype(np.int64)]
    return sp.csr_array((data, indices, starts), (len(starts) - 1, top.shape[1]))
