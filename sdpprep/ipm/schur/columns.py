"""Adding Σ weight_k v_k v_k' to a supernodal matrix, for many sparse columns v_k."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from sdpprep.ipm.extended.products import signed_gram, two_sum
from sdpprep.ipm.schur.assembly import Assembly
from sdpprep.ipm.schur.slices import Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.ipm.schur.supernodal import Supernodal
from sdpprep.support.arrays import (
    Array,
    Sparse,
    distinct,
    entry_rows,
    groups,
    pointers,
    ranges,
    sums,
    triangle,
)

# Columns that fill this share of a front, and have this many pairs in all, go through BLAS-3.
_DENSE_SHARE, _DENSE_PAIRS = 0.15, 5e4
_MAX_LISTED_PAIRS = 4e6  # beyond this, the list would take more memory than it is worth
# What the twins lose on a pair that is not listed, and on a dense entry.
_UNLISTED_SECONDS, _DENSE_SECONDS = 5e-8, 5e-9
_EXTENDED_SECONDS, _EXTENDED_DENSE_SECONDS = 1e-8, 5e-10  # for a pair, with more digits


class Columns:
    """`columns` has one in each row, with sorted indices in elimination order.

    The first `constant` of them keep their values, and the others are given new ones. Those with
    negative weights come last.
    """

    def __init__(
        self, columns: Sparse, constant: int, structure: Structure, supernodal: Supernodal
    ) -> None:
        self._columns, self._structure, self._supernodal = columns, structure, supernodal
        self._heights = heights = np.diff(columns.indptr).astype(np.int64)
        self._is_dense, self._dense = np.zeros(len(heights), dtype=bool), []
        for members in self._dense_groups():
            self._is_dense[members] = True
            stored = ranges(columns.indptr[members], heights[members])
            rows, local = distinct(columns.indices[stored].astype(np.int64))
            place = np.repeat(np.arange(len(members)), heights[members]) * len(rows) + local
            data = np.zeros((len(members), len(rows)))
            data.ravel()[place] = columns.data[stored]
            varies = stored >= columns.indptr[constant]
            self._dense.append((members, rows, data, place[varies], stored[varies]))
        listed = np.where(self._is_dense, 0, heights)
        self._pairs, self._first_varying = None, columns.indptr[constant]
        self._squares = sp.csc_array(
            (columns.data**2, columns.indices, columns.indptr), columns.shape[::-1]
        )
        if triangle(listed).sum() <= _MAX_LISTED_PAIRS:
            self._pairs = self._listed_pairs(listed, constant)

    @property
    def extended_seconds(self) -> float:
        per_pair = np.where(self._is_dense, _EXTENDED_DENSE_SECONDS, _EXTENDED_SECONDS)
        return float(per_pair @ triangle(self._heights))

    @property
    def iteration_loss(self) -> float:
        unlisted = triangle(self._heights[~self._is_dense]).sum() if self._pairs is None else 0
        entries = sum(len(rows) ** 2 for _, rows, *_ in self._dense)
        return float(_UNLISTED_SECONDS * unlisted + _DENSE_SECONDS * entries)

    def _dense_groups(self) -> list[Array]:
        """A column lies within the front that eliminates its first row."""
        columns, sizes = self._columns, np.diff(self._structure.row_starts)
        filled = np.flatnonzero(self._heights)
        front = self._structure.front_of[columns.indices[columns.indptr[filled]]]
        is_tall = self._heights[filled] > _DENSE_SHARE * sizes[front]
        pairs = sums(front, is_tall * triangle(self._heights[filled]), len(sizes))
        chosen = is_tall & (pairs[front] > _DENSE_PAIRS)
        return [filled[chosen][members] for _, members in groups(front[chosen])]

    def _listed_pairs(self, heights: Array, constant: int) -> tuple[sp.csc_array, Array, Array]:
        """The map from weights to stored entries, and the two factors of each value that varies."""
        columns, structure = self._columns, self._structure
        own = ranges(columns.indptr[:-1], heights)
        later = np.repeat(columns.indptr[1:], heights) - own
        first, second = np.repeat(own, later), ranges(own, later)
        places = structure.places(columns.indices[second], columns.indices[first])
        starts, shape = pointers(triangle(heights)), (structure.value_starts[-1], len(heights))
        matrix = sp.csc_array((columns.data[first] * columns.data[second], places, starts), shape)
        return matrix, first[starts[constant] :], second[starts[constant] :]

    def vary(self, values: Array) -> None:
        """Take new values for the columns that are not constant."""
        self._columns.data[self._first_varying :] = values
        self._squares.data[self._first_varying :] = values**2

    def uncancelled_diagonal(self, weights: Array) -> Array:
        return self._squares @ np.abs(weights)

    def add(self, weights: Array, parts: Array) -> None:
        """`parts` has two rows or more for more digits."""
        values = self._columns.data
        if len(parts) > 1 or self._pairs is None:
            self._add_as_blocks(values, weights, parts)
        else:
            matrix, first, second = self._pairs
            np.multiply(values[first], values[second], out=matrix.data[matrix.nnz - len(first) :])
            parts[0] += matrix @ weights
        for members, rows, data, place, stored in self._dense:
            data.ravel()[place] = values[stored]
            if len(parts) > 1:
                self._add_extended_element(rows, data, weights[members], parts)
                continue
            if len(rows) ** 2 == len(parts[0]) and len(self._structure.firsts) == 2:
                _add_gram(data, weights[members], parts[0].reshape(len(rows), -1).T)
            else:
                element = np.zeros((len(rows), len(rows)))
                _add_gram(data, weights[members], element.T)
                self._supernodal.factor.add_element(parts[0], rows, element.ravel())

    def _add_extended_element(self, rows: Array, data: Array, weights: Array, parts: Array) -> None:
        # Rounding a root only moves the columns a little, which leaves small eigenvalues intact.
        root = np.sqrt(np.abs(weights))[:, None] * data
        high, low = signed_gram(root, np.sign(weights), len(parts) - 1)
        i, j = np.tril_indices(len(rows))
        places = self._structure.places(rows[i], rows[j])
        parts[0, places], error = two_sum(parts[0, places], high[i, j])
        parts[1, places] += error + low[i, j]

    @cached_property
    def _slices(self) -> Slices:
        """Each column that is not dense, as a block of order 1. Its nonzeros keep their order."""
        columns = self._columns[np.flatnonzero(~self._is_dense)]
        count = columns.shape[0]
        corner, rows = np.zeros(columns.nnz, dtype=np.int64), columns.indices.astype(np.int64)
        blocks = np.ones(count, dtype=np.int64), np.arange(count), entry_rows(columns)
        return Slices.of(*blocks, rows, corner, corner, columns.data)

    @cached_property
    def _as_blocks(self) -> Supernodal:
        whole = self._supernodal
        return Supernodal(self._slices, self._structure, whole.choice, whole.threads)

    def _add_as_blocks(self, values: Array, weights: Array, parts: Array) -> None:
        self._slices.values[:] = values[np.repeat(~self._is_dense, self._heights)] / 2
        terms = weights[~self._is_dense], np.ones(len(weights)), parts[0]
        if len(parts) > 1:
            self._as_blocks.compiled_assembly.add_extended(*terms, parts[1])
        elif self._supernodal.choice.is_compiled:
            self._as_blocks.compiled_assembly.add(*terms)
        else:  # a new one, as the twin keeps the values that it is set up with
            Assembly(self._slices, self._structure).add(*terms)


def _add_gram(data: Array, weights: Array, out: Array) -> None:
    """Add data' diag(weights) data to the lower triangle of a matrix in Fortran's order."""
    roots, cut = data * np.sqrt(np.abs(weights))[:, None], np.count_nonzero(weights >= 0)
    for sign, some in (1.0, roots[:cut]), (-1.0, roots[cut:]):
        if len(some):
            blas.dsyrk(sign, some.T, 1.0, out, lower=1, overwrite_c=1)
