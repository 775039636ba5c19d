"""The Schur complement of a matrix variable under a Frobenius norm, which is never formed.

Such a problem has a row for nearly each entry of one block, and a long cone adds to their diagonal.
With the Nesterov-Todd scaling W these rows are the map Y -> WYW + size Y, which the eigenvectors V
of W make diagonal. So its inverse is F'F for F(R) = V'RV / sqrt(λλ' + size), entry by entry.
Entries that have no row are projected out of F, and all other terms are an update of low rank:

    inv(M) = F' inv(I + FU diag(weights) U'F') F.

For order n and a fixed diagonal that takes n^4 flops, where a factor would take n^6 / 24.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sdpprep.ipm.cones.base import Linearisation
from sdpprep.ipm.cones.product import Product, ProductLinearisation
from sdpprep.ipm.schur.low_rank import LowRankUpdate
from sdpprep.ipm.state import Data
from sdpprep.support.arrays import Array, Sparse, entry_rows, sums, triangle
from sdpprep.support.resources import memory_bytes

_FEWEST_ROWS = 400  # below this, a factor takes less time than the eigenvectors do
_MISSING_SHARE, _RANK_SHARE = 1 / 4, 1 / 20  # of the rows, up to which the other terms stay cheap
_MISFIT = 1e-10  # of the norm's weights; refinement makes up for it
_MEMORY_SHARE = 1 / 4  # for the missing entries and the update, which are copied


class Ties(NamedTuple):
    """Row `rows[k]` has only the entry (i[k], j[k]) of the block, with the value `values[k]`.

    The norm weighs that entry by (units[i] units[j])², up to a factor. `columns` has those of the
    scalars and of the cones' coordinates, and the *diagonal* ones are not part of the update.
    """

    rows: Array
    i: Array
    j: Array
    values: Array
    units: Array
    cone: int
    columns: Sparse
    is_diagonal: Array

    @classmethod
    def of(cls, data: Data) -> "Ties | None":
        """None unless the problem has this form, and gains by it."""
        cones, orders, m = data.cones, data.problem.cone.psd_sizes, len(data.b)
        orders = orders[orders > 1]
        if not isinstance(cones, Product) or len(orders) != 1 or m < _FEWEST_ROWS:
            return None
        blocks, n, second_order = cones.blocks, int(orders[0]), cones.second_order
        if not (1 - _RANK_SHARE) * m <= triangle(n) <= (1 + _MISSING_SHARE) * m:
            return None
        is_scalar = blocks.orders[blocks.block] == 1
        on_block = data.A[:, cones.plain[~is_scalar]]
        rows, entries = entry_rows(on_block), np.flatnonzero(~is_scalar)[on_block.indices]
        if len(rows) == 0 or max(np.bincount(rows).max(), np.bincount(entries).max()) > 1:
            return None

        columns = data.A[:, np.r_[cones.plain[is_scalar], cones.curved]].T.tocsr()
        cone, heights = int(second_order.cone.sizes.argmin()), np.diff(columns.indptr)
        in_norm = (second_order.cone.block_of == cone) & (second_order.e == 0)
        in_norm = np.r_[np.zeros(is_scalar.sum(), dtype=bool), in_norm] & (heights == 1)
        is_tied = np.bincount(rows, minlength=m) > 0
        squares = columns.power(2)
        is_diagonal = in_norm | (heights == 0) | ((heights == 1) & (squares @ is_tied == 0))
        rank = (~is_diagonal).sum() + 2 * len(second_order.cone) + len(data.f)
        missing = triangle(n) - len(rows)
        if rank > _RANK_SHARE * m or missing > _MISSING_SHARE * m:
            return None
        if 8 * (rank + missing) * triangle(n) > _MEMORY_SHARE * memory_bytes():
            return None
        diagonal, i, j = is_diagonal @ squares, blocks.i[entries], blocks.j[entries]
        if not diagonal.all():
            return None
        units = _units(n, i, j, diagonal[rows] / on_block.data**2 / np.where(i == j, 1, 2))
        if units is None:
            return None
        return cls(rows, i, j, on_block.data, units, cone, columns, is_diagonal)


def _units(n: int, i: Array, j: Array, weights: Array) -> Array | None:
    """The u with (u[i] u[j])² = weights, if there is one."""
    logs, normal = np.log(weights) / 2, np.zeros((n, n))
    normal[i, j] = 1
    normal += normal.T
    normal += np.diag(normal.sum(axis=1))
    found = np.linalg.lstsq(normal, sums(i, logs, n) + sums(j, logs, n))[0]
    return np.exp(found) if np.abs(found[i] + found[j] - logs).max() <= _MISFIT else None


class Kronecker:
    """A `Complement`. F's values are an upper triangle, and then one for each other row."""

    has_explicit_border = True

    def __init__(self, data: Data, ties: Ties) -> None:
        assert isinstance(data.cones, Product)
        self._cones, self._ties, n = data.cones, ties, len(ties.units)
        self._others = np.delete(np.arange(len(data.b)), ties.rows)
        self._p, self._q = np.triu_indices(n)
        self._upper, self._places = self._p * n + self._q, ties.i * n + ties.j
        self._missing = np.divmod(np.setdiff1d(self._upper, self._places, assume_unique=True), n)
        self._normals = np.empty((len(self._upper), len(self._missing[0])))  # F's images of those
        self._gains = 1 / (ties.values * ties.units[ties.i] * ties.units[ties.j])
        self._free, self._squares = data.D.toarray().T, ties.columns.power(2).T
        self._constant = np.vstack([self._free, ties.columns[~ties.is_diagonal].toarray()])
        self._scalars = len(data.cones.blocks.orders) - 1
        self._coordinates = coordinates = ties.columns[self._scalars :]
        owner = data.cones.second_order.cone.block_of
        self._by_cone = owner[entry_rows(coordinates)] * len(data.b) + coordinates.indices

    def assemble(self, linearisation: Linearisation, parts: int = 1) -> None:
        assert isinstance(linearisation, ProductLinearisation) and parts == 1
        ties, scaling, W = self._ties, linearisation.second_order, linearisation.blocks.P
        weights = np.concatenate([W[: self._scalars] ** 2, scaling.diagonal])
        diagonal = self._squares @ (weights * ties.is_diagonal)
        self._other_roots = 1 / np.sqrt(diagonal[self._others])
        lengths = np.square(self._free).sum(axis=1)
        self.rho = np.square(self._free) @ diagonal / np.where(lengths > 0, lengths, 1) ** 2
        self._columns = np.vstack([self._constant, *map(self._images, (scaling.w, scaling.axis))])
        on_cones = 2 * scaling.size, -2 * scaling.size
        self._weights = np.concatenate([self.rho, weights[~ties.is_diagonal], *on_cones])

        W = W[self._scalars :].reshape(len(ties.units), -1) / np.outer(ties.units, ties.units)
        values, self._V = np.linalg.eigh(W)
        products = np.abs(values[self._p] * values[self._q])
        copies = np.where(self._p == self._q, 1, 2)
        self._roots = np.sqrt(copies / (products + scaling.size[ties.cone]))

    def _images(self, vector: Array) -> Array:
        """A times each cone's part of the vector."""
        A, count = self._coordinates, len(self._cones.second_order.cone)
        terms = A.data * vector[entry_rows(A)]
        return sums(self._by_cone, terms, count * A.shape[1]).reshape(count, -1)

    def factorise(self, regularisation: float) -> bool:
        (i, j), normals = self._missing, self._normals
        if len(i):
            first, second = self._V[i].T.copy(), self._V[j].T.copy()
            first.take(self._p, axis=0, out=normals, mode="clip")
            normals *= second.take(self._q, axis=0)
            if (i != j).any():
                normals += second.take(self._p, axis=0) * first.take(self._q, axis=0)
            normals *= self._roots[:, None]
            gram = blas.dsyrk(1.0, normals.T)
            gram[np.diag_indices(len(i))] *= 1 + regularisation
            self._gram_factor, failed = lapack.dpotrf(gram)
            if failed:
                return False
        self._update = LowRankUpdate(np.array([*map(self._forward, self._columns)]), self._weights)
        return True

    def _projected(self, values: Array) -> Array:
        if self._normals.size == 0:
            return values
        shares = lapack.dpotrs(self._gram_factor, values @ self._normals)[0]
        return values - self._normals @ shares

    def _forward(self, vector: Array) -> Array:
        """F times a vector."""
        V, R = self._V, np.zeros(self._V.shape)
        R.ravel()[self._places] = self._gains * vector[self._ties.rows] / 2
        turned = (V.T @ (R + R.T) @ V).take(self._upper)
        others = self._other_roots * vector[self._others]
        return np.concatenate([self._projected(self._roots * turned), others])

    def solve(self, right_side: Array) -> Array:
        half, count = self._forward(right_side), len(self._upper)
        self._update.solve(half)
        V, Y, x = self._V, np.zeros(self._V.shape), np.empty(len(right_side))
        Y.ravel()[self._upper] = self._roots * self._projected(half[:count]) / 2
        x[self._ties.rows] = self._gains * (V @ (Y + Y.T) @ V.T).take(self._places)
        x[self._others] = self._other_roots * half[count:]
        return x

    def solve_roughly(self, right_side: Array, is_negligible: Callable[[Array], bool]) -> Array:
        return self.solve(right_side)

    def congruent_inverse(self, D: Sparse) -> Array:
        return np.array([self._free @ self.solve(column) for column in self._free])
