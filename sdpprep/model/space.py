"""Vectors in a product of standard cones, and the blocks that hold them."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sdpprep.model.cone import BlockKind, Cone
from sdpprep.model.coordinates import Coordinates
from sdpprep.model.matrix import BlockMatrix
from sdpprep.support.arrays import Array, distinct, no_indices, pointers, ranges, sums, triangle


class Kind(IntEnum):
    """The numbers are stored in map files. `BlockKind` defines the curved cones."""

    FREE = 0
    ZERO = 1
    NONNEGATIVE = 2
    NONPOSITIVE = 3
    SECOND_ORDER = 4
    ROTATED = 5
    PSD_FULL = 6  # all n^2 entries
    PSD_UPPER = 7  # the upper triangle by columns, off-diagonals times sqrt 2
    PSD_LOWER = 8  # the lower triangle by columns, off-diagonals times sqrt 2
    EXPONENTIAL = 9
    DUAL_EXPONENTIAL = 10
    POWER = 11
    DUAL_POWER = 12
    NO_BOUND = 13  # zero, as the multiplier of an inequality whose bound is infinite


CURVED_KINDS = {kind: Kind[kind.name] for kind in BlockKind if kind}
_BLOCK_KINDS = np.array([BlockKind.__members__.get(kind.name, BlockKind.PLAIN) for kind in Kind])
_IS_PACKED = np.isin(list(Kind), (Kind.PSD_UPPER, Kind.PSD_LOWER))
_LARGE = 30  # from this order, a matrix is packed faster whole than entry by entry
_HAS_BLOCK = ~np.isin(list(Kind), (Kind.FREE, Kind.ZERO, Kind.NO_BOUND))


@dataclass(frozen=True, eq=False)
class ConicSpace:
    """Consecutive cones of a vector. `dims` holds lengths, but the order for a PSD cone.

    `exponents` has a number for each coordinate of each power cone, as in `Cone`. With
    `bound_first`, the coordinates of an exponential cone are in reverse order. If there are
    `partners`, the problem holds its squares in the light-cone `Coordinates` that these give.
    """

    kinds: Array
    dims: Array
    exponents: Array = field(default_factory=lambda: np.zeros(0))
    bound_first: bool = False
    partners: Array = field(default_factory=no_indices)

    @classmethod
    def of(
        cls, cones: list[tuple[Kind, int]], exponents: ArrayLike = (), bound_first: bool = False
    ) -> "ConicSpace":
        table = np.array([cone for cone in cones if cone[1] > 0], dtype=np.int64).reshape(-1, 2)
        return cls(table[:, 0], table[:, 1], np.asarray(exponents, dtype=float), bound_first)

    @cached_property
    def starts(self) -> Array:
        """The first coordinate of each cone, followed by the length of the vector."""
        kinds, dims = self.kinds, self.dims
        packed = np.where(_IS_PACKED[kinds], triangle(dims), dims)
        return pointers(np.where(kinds == Kind.PSD_FULL, dims**2, packed))

    @property
    def length(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def _block_sizes(self) -> Array:
        kinds, dims = self.kinds, self.dims
        is_matrix = _IS_PACKED[kinds] | (kinds == Kind.PSD_FULL)
        is_matrix |= (kinds == Kind.SECOND_ORDER) & (dims == 1)
        return np.where(is_matrix, dims, -dims) * _HAS_BLOCK[kinds]

    @cached_property
    def cone(self) -> Cone:
        """The blocks of the cones as they were stated."""
        has_block = self._block_sizes != 0
        plain = Cone(self._block_sizes[has_block])
        if not _BLOCK_KINDS[self.kinds].any():
            return plain
        kinds = np.where(plain.sizes < 0, _BLOCK_KINDS[self.kinds[has_block]], BlockKind.PLAIN)
        exponents = np.zeros(plain.order)
        exponents[plain.indices(kinds >= BlockKind.POWER)] = self.exponents
        return Cone(plain.sizes, kinds, exponents)

    @cached_property
    def light_cone(self) -> Coordinates | None:
        """From the coordinates as stated to those of the problem, if they differ."""
        return Coordinates.light_cone(self.cone, self.partners) if self.partners.any() else None

    @property
    def free_coordinates(self) -> Array:
        free = self.kinds == Kind.FREE
        return ranges(self.starts[:-1][free], self.dims[free])

    def block_at(self, coordinate: int) -> int:
        """The block that holds this coordinate."""
        part = self.starts.searchsorted(coordinate, "right") - 1
        return int(np.count_nonzero(self._block_sizes[:part]))

    def terms(self, coordinates: Array) -> tuple[Array, Array, Array, Array]:
        """(k, row, col, weight) such that the k-th of these coordinates is weight * X[row, col]."""
        part = self._parts(coordinates)
        k = np.flatnonzero(self._block_sizes[part])
        part = part[k]
        kind, n, t = self.kinds[part], self.dims[part], coordinates[k] - self.starts[part]
        i, j, weight = t.copy(), t.copy(), np.where(kind == Kind.NONPOSITIVE, -1.0, 1.0)
        if self.bound_first:
            here = (kind == Kind.EXPONENTIAL) | (kind == Kind.DUAL_EXPONENTIAL)
            i[here] = j[here] = 2 - t[here]
        if (here := kind == Kind.PSD_FULL).any():
            i[here], j[here] = np.divmod(t[here], n[here])
        if (here := kind == Kind.PSD_UPPER).any():
            i[here], j[here] = _unpack(t[here])
        if (here := kind == Kind.PSD_LOWER).any():  # the upper order, backwards and flipped
            j[here], i[here] = n[here] - 1 - np.array(_unpack(triangle(n[here]) - 1 - t[here]))
        weight[(kind != Kind.PSD_FULL) & (i != j)] = np.sqrt(2)
        first = pointers(np.abs(self._block_sizes))[part]
        return k, first + i, first + j, weight

    def vector(self, X: BlockMatrix, z: Array, start: int, stop: int) -> Array:
        """Coordinates start..stop of the vector that the problem's X and z stand for."""
        X = X if self.light_cone is None else self.light_cone.primal(X)
        values, is_left = np.zeros(stop - start), np.ones(stop - start, dtype=bool)
        is_inside = (self.starts[:-1] >= start) & (self.starts[1:] <= stop)
        blocks = np.cumsum(self._block_sizes != 0) - 1
        for part in np.flatnonzero(is_inside & _IS_PACKED[self.kinds] & (self.dims >= _LARGE)):
            span = slice(*(self.starts[part : part + 2] - start))
            values[span], is_left[span] = _packed(X[blocks[part]], self.kinds[part]), False
        left = np.flatnonzero(is_left)
        k, row, col, weight = self.terms(start + left)
        values[left[k]] = weight * X.at(row, col)
        free = self.free_coordinates
        wanted = (free >= start) & (free < stop)
        values[free[wanted] - start] = z[wanted]
        return values

    def dual_vector(self, S: BlockMatrix, start: int, stop: int) -> Array:
        """The same for a slack. Free coordinates have none, and an infinite bound's is infinite."""
        S = S if self.light_cone is None else self.light_cone.slack(S)
        k, row, col, weight = self.terms(np.arange(start, stop))
        kind = self.kinds[self._parts(np.arange(start, stop))]
        counted_twice = (row != col) & (kind[k] != Kind.PSD_FULL)
        values = np.where(kind == Kind.NO_BOUND, np.inf, 0.0)
        values[k] = S.at(row, col) * np.where(counted_twice, 2, 1) / weight
        return values

    def point(self, vector: Array) -> tuple[BlockMatrix, Array]:
        """The problem's X and z that stand for the vector."""
        k, row, col, weight = self.terms(np.arange(self.length))
        halved = (self.kinds[self._parts(k)] == Kind.PSD_FULL) & (row != col)
        values = vector[k] / weight * np.where(halved, 0.5, 1)
        order = max(self.cone.order, 1)
        low, high = np.minimum(row, col), np.maximum(row, col)
        keys, entry = distinct(low * order + high)
        X = BlockMatrix(self.cone, keys // order, keys % order, sums(entry, values, len(keys)))
        X = X if self.light_cone is None else self.light_cone.reversed.primal(X)
        return X, vector[self.free_coordinates]

    def _parts(self, coordinates: Array) -> Array:
        return np.searchsorted(self.starts, coordinates, side="right") - 1


def _packed(matrix: Array, kind: Kind) -> Array:
    scaled, lower = np.sqrt(2) * matrix, np.tri(len(matrix), dtype=bool)
    np.fill_diagonal(scaled, matrix.diagonal())
    return scaled[lower if kind == Kind.PSD_UPPER else lower.T]


def _unpack(place: Array) -> tuple[Array, Array]:
    """(row, column) of places in an upper triangle that is stacked by columns."""
    col = ((np.sqrt(8.0 * place + 1) - 1) / 2).astype(np.int64)
    col -= triangle(col) > place
    return place - triangle(col), col
