"""A symmetric block-diagonal matrix whose blocks may be dense, sparse or thin factors."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpprep.model.blocks import block_entries
from sdpprep.model.cone import Cone
from sdpprep.model.spectrum import negative_part, pieces, symmetric
from sdpprep.support.arrays import Array, Sparse, groups, locate, no_indices, sums

_CHUNK = 1 << 15  # values, which stay in the cache
_NEGLIGIBLE_COLUMN = 1e-13  # of a factor, against its first


@dataclass(frozen=True, eq=False, repr=False)
class BlockMatrix:
    """X or S. `matrix[k]` is block k as a NumPy array: a vector if the block is diagonal.

    A block in `factors` is UU' for the U stored there. The others are given by the entries
    (`row`, `col`, `values`) of their upper triangles, in the cone's indices, sorted by rows.
    """

    cone: Cone
    row: Array = field(default_factory=no_indices)
    col: Array = field(default_factory=no_indices)
    values: Array = field(default_factory=lambda: np.zeros(0))
    factors: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def from_entries(
        cls,
        cone: Cone,
        row: Array,
        col: Array,
        values: Array,
        factors: dict[int, Array] | None = None,
    ) -> "BlockMatrix":
        """From distinct entries of either triangle, in any order."""
        low, high = np.minimum(row, col).astype(np.int64), np.maximum(row, col).astype(np.int64)
        order = np.argsort(low * cone.order + high, kind="stable")
        return cls(cone, low[order], high[order], values[order], factors or {})

    @classmethod
    def from_blocks(cls, blocks: Any, name: str = "the matrix") -> "BlockMatrix":
        return cls.from_entries(*block_entries(blocks, name))

    @cached_property
    def _keys(self) -> Array:
        return self.row * self.cone.order + self.col

    def at(self, row: Array, col: Array) -> Array:
        """The values at the given pairs of indices, each pair within one block."""
        if not self.factors and np.array_equal(row, self.row) and np.array_equal(col, self.col):
            return self.values.astype(float)
        keys = np.minimum(row, col).astype(np.int64) * self.cone.order + np.maximum(row, col)
        place, stored = locate(self._keys, keys)
        values = np.zeros(len(keys))
        values[stored] = self.values[place[stored]]
        if self.factors:
            for block, chosen in groups(self.cone.block_of[row]):
                if block in self.factors:
                    start = self.cone.starts[block]
                    values[chosen] = _sampled_product(
                        self.factors[block], row[chosen] - start, col[chosen] - start
                    )
        return values

    def inner(self, other: "BlockMatrix") -> float:
        """<self, other>, where `self` holds no factors."""
        weights = np.where(self.row == self.col, 1.0, 2.0)
        return float((weights * self.values) @ other.at(self.row, self.col))

    def negative_part(self) -> float:
        """max(0, -λmin), if no block is curved. One held as a factor is PSD by construction."""
        return negative_part(self.cone.order, self.row, self.col, self.values)[0]

    def congruent(self, factors: Array) -> "BlockMatrix":
        """DXD, for the diagonal matrix D of these factors."""
        starts, values = self.cone.starts, self.values * factors[self.row] * factors[self.col]
        roots = {k: U * factors[starts[k] : starts[k + 1], None] for k, U in self.factors.items()}
        return BlockMatrix(self.cone, self.row, self.col, values, roots)

    def balanced(self, sizes: Array | None = None) -> "BlockMatrix":
        """The congruence that takes a diagonal of these sizes, or its own, to ones."""
        if sizes is None:
            index = np.arange(self.cone.order)
            sizes = np.abs(self.at(index, index))
            sizes = np.where(sizes > 0, sizes, np.finfo(float).eps * sizes.max(initial=0) or 1.0)
        return self.congruent(1 / np.sqrt(sizes))

    def plus(self, row: Array, col: Array, values: Array) -> "BlockMatrix":
        """This matrix with values added to upper entries, none of them in a factored block."""
        order = max(self.cone.order, 1)
        keys, entry = np.unique(np.r_[self._keys, row * order + col], return_inverse=True)
        total = sums(entry, np.r_[self.values, values], len(keys))
        return BlockMatrix(self.cone, keys // order, keys % order, total, self.factors)

    def scaled(self, factor: float) -> "BlockMatrix":
        """This matrix times a positive number."""
        roots = {block: U * np.sqrt(factor) for block, U in self.factors.items()}
        return BlockMatrix(self.cone, self.row, self.col, self.values * factor, roots)

    def embedded(
        self, cone: Cone, index: Array, scalars: Array | None = None, values: Array | None = None
    ) -> "BlockMatrix":
        """This matrix placed at `index` in a larger cone, with `values` on the diagonal `scalars`.

        An index of -1 is dropped. Pieces that land in one block with a factor share its columns.
        That changes only the entries between pieces, which the caller must not need.
        """
        row, col, data = index[self.row], index[self.col], self.values
        if scalars is not None and values is not None:
            row, col, data = np.r_[row, scalars], np.r_[col, scalars], np.r_[data, values]
        stays = (row >= 0) & (col >= 0)
        roots = []
        for block, U in self.factors.items():
            target = index[self.cone.starts[block] : self.cone.starts[block + 1]]
            roots.append((target[target >= 0], U[target >= 0]))
        factored = np.zeros(len(cone), dtype=bool)
        factored[[cone.block_of[target[0]] for target, _ in roots]] = True
        joins = stays & factored[cone.block_of[row]] if roots else np.zeros_like(stays)
        roots += _roots(row[joins], col[joins], data[joins])
        stays &= ~joins
        return BlockMatrix.from_entries(
            cone, row[stays], col[stays], data[stays], _shared_columns(cone, roots)
        )

    def sparse(self, block: int) -> Sparse:
        """One block as a SciPy sparse matrix."""
        block = range(len(self))[block]
        if block in self.factors:
            return sp.csr_array(self[block])
        start, stop = self.cone.starts[block : block + 2]
        span = slice(*np.searchsorted(self.row, [start, stop]))
        return symmetric(
            stop - start, self.row[span] - start, self.col[span] - start, self.values[span]
        )

    def factor(self, block: int) -> Array:
        """U such that UU* is this PSD block. Its columns are orthogonal, the longest first."""
        block = range(len(self))[block]
        if block in self.factors:
            return principal(self.factors[block])
        return principal(psd_root(self.sparse(block).toarray()))

    def __getitem__(self, block: int) -> Array:
        block = range(len(self))[block]
        if block in self.factors:
            return self.factors[block] @ self.factors[block].T
        start, stop = self.cone.starts[block : block + 2]
        span = slice(*np.searchsorted(self.row, [start, stop]))
        i, j = self.row[span] - start, self.col[span] - start
        if self.cone.sizes[block] < 0:
            dense = np.zeros(stop - start)
            dense[i] = self.values[span]
        else:
            dense = np.zeros((stop - start, stop - start))
            dense[i, j] = dense[j, i] = self.values[span]
        return dense

    def __len__(self) -> int:
        return len(self.cone)

    def __iter__(self) -> Iterator[Array]:
        return (self[block] for block in range(len(self)))

    def __repr__(self) -> str:
        return (
            f"BlockMatrix(blocks={len(self)}, order={self.cone.order}, "
            f"factored={len(self.factors)})"
        )


def psd_root(stack: Array) -> Array:
    """V with VV' the nearest PSD matrix, for one matrix or a stack."""
    eigenvalues, vectors = np.linalg.eigh(stack)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]


def principal(V: Array) -> Array:
    """A factor of VV* whose columns are orthogonal and get shorter."""
    if not (V.size and np.isfinite(V).all()):
        return V
    _, lengths, right = np.linalg.svd(V, full_matrices=False)
    return V @ right[lengths >= _NEGLIGIBLE_COLUMN * lengths[0]].conj().T


def _sampled_product(U: Array, row: Array, col: Array) -> Array:
    if len(U) ** 2 <= 8 * len(row):
        return (U @ U.T)[row, col]
    values = np.empty(len(row))
    step = max(1, _CHUNK // max(U.shape[1], 1))
    for start in range(0, len(row), step):
        part = slice(start, start + step)
        values[part] = np.einsum("ij,ij->i", U[row[part]], U[col[part]])
    return values


def _roots(row: Array, col: Array, values: Array) -> list[tuple[Array, Array]]:
    """(indices, rows of a factor) for the connected pieces of a PSD matrix."""
    if len(row) == 0:
        return []
    used, local = np.unique(np.r_[row, col], return_inverse=True)
    roots = []
    for indices, piece in pieces(len(used), local[: len(row)], local[len(row) :], values):
        root = psd_root(piece.toarray() if sp.issparse(piece) else piece)
        roots.append((used[indices.ravel()], root.reshape(indices.size, -1)))
    return roots


def _shared_columns(cone: Cone, roots: list[tuple[Array, Array]]) -> dict[int, Array]:
    width = np.zeros(len(cone), dtype=np.int64)
    for target, U in roots:
        np.maximum.at(width, cone.block_of[target], max(U.shape[1], 1))
    factors = {int(k): np.zeros((cone.sizes[k], width[k])) for k in np.flatnonzero(width)}
    for target, U in roots:
        for block, chosen in groups(cone.block_of[target]):
            factors[block][target[chosen] - cone.starts[block], : U.shape[1]] = U[chosen]
    return factors
