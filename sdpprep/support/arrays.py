"""Index arithmetic that replaces Python loops over nonzeros, blocks and cliques."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Array: TypeAlias = np.ndarray[Any, Any]
Sparse: TypeAlias = sp.csr_array

_SMALL_MATRIX = 20_000  # entries
_FEW_TRIPLETS = 1000  # NumPy sorts these in less time than SciPy takes to check them
_FEW_TERMS = 5000  # and adds these up in less time than SciPy takes to transpose a matrix
_TABLE_PER_KEY, _SMALL_TABLE = 16, 10_000  # up to this length, a table of all keys beats a sort
_ALIKE = 1e-7  # rows whose samples differ by more are not parallel, whatever the rounding


def no_indices() -> Array:
    return np.zeros(0, dtype=np.int64)


def pointers(counts: Array) -> Array:
    """The start of each segment of the given lengths, followed by the total."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=starts[1:])
    return starts


def owners(counts: Array) -> Array:
    """For each item of consecutive segments, the segment that holds it."""
    return np.arange(len(counts)).repeat(counts)


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `arange(start, start + count)` over all pairs."""
    offsets = pointers(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def triangle(order: Any) -> Any:
    """The number of entries on and above the diagonal."""
    return order * (order + 1) // 2


def upper_pairs(orders: Array) -> tuple[Array, Array, Array]:
    """(matrix, row, column) of the upper triangles of several matrices, each by rows."""
    matrix = owners(orders)
    row = ranges(np.zeros_like(orders), orders)
    lengths = orders[matrix] - row
    return np.repeat(matrix, lengths), np.repeat(row, lengths), ranges(row, lengths)


def distinct(keys: Array) -> tuple[Array, Array]:
    """The sorted distinct values of nonnegative keys, and each key's place among them."""
    span = int(keys.max(initial=-1)) + 1
    if span > _SMALL_TABLE and (keys[1:] >= keys[:-1]).all():
        is_new = np.concatenate([[True], keys[1:] != keys[:-1]])
        return keys[is_new], is_new.cumsum() - 1
    if span > _TABLE_PER_KEY * len(keys) + _SMALL_TABLE:
        order = keys.argsort(kind="stable")  # many times faster on the usual few rising runs
        found, rank = distinct(keys[order])
        place = np.empty_like(rank)
        place[order] = rank
        return found, place
    present, place = np.zeros(span, dtype=bool), np.empty(span, dtype=np.int64)
    present[keys] = True
    found = present.nonzero()[0]
    place[found] = np.arange(len(found))
    return found, place[keys]


def locate(sorted_keys: Array, keys: Array) -> tuple[Array, Array]:
    """Where each key is in `sorted_keys`, and whether it is there at all."""
    if len(sorted_keys) == 0:
        return np.zeros(keys.shape, dtype=np.int64), np.zeros(keys.shape, dtype=bool)
    place = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return place, sorted_keys[place] == keys


def inverse_permutation(order: Array) -> Array:
    position = np.empty(len(order), dtype=np.int64)
    position[order] = np.arange(len(order))
    return position


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct label in increasing order, with the positions that carry it."""
    order = labels.argsort(kind="stable")
    ranked = labels[order]
    ends = ((ranked[1:] != ranked[:-1]).nonzero()[0] + 1).tolist()
    for start, stop in pairwise([0, *ends, len(order)] if len(order) else ()):
        yield int(ranked[start]), order[start:stop]


def first_of_each(labels: Array, priority: Array) -> Array:
    """For each distinct label, the first position that has the lowest priority."""
    kinds, kind = distinct(labels)
    lowest, first = np.empty(len(kinds), priority.dtype), np.full(len(kinds), len(labels))
    lowest[kind] = priority
    np.minimum.at(lowest, kind, priority)
    tied = (~(priority > lowest[kind])).nonzero()[0]
    np.minimum.at(first, kind[tied], tied)
    return first


def sums(labels: Array, values: Array, count: int) -> Array:
    """The sum of the values for each label in `range(count)`."""
    return np.bincount(labels, values, count).astype(float, copy=False)


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored value."""
    return owners(matrix.indptr[1:] - matrix.indptr[:-1])


def combined_rows(matrix: Sparse, weights: Array, values: Array | None = None) -> Array:
    """weights @ matrix, or the same for other `values` in the matrix's pattern."""
    values = matrix.data if values is None else values
    if len(values) <= _FEW_TERMS:
        return sums(matrix.indices, values * weights[entry_rows(matrix)], matrix.shape[1])
    return sp.csc_array((values, matrix.indices, matrix.indptr), matrix.shape[::-1]) @ weights


def row_maxima(matrix: Sparse) -> Array:
    return along_rows(np.maximum, matrix, np.abs(matrix.data))


def along_rows(operation: np.ufunc, matrix: Sparse, values: Array) -> Array:
    """For each row, the reduction of the values that stand for its entries; 0 if it has none."""
    reduced, starts = np.zeros(matrix.shape[0]), matrix.indptr[:-1]
    filled = starts < matrix.indptr[1:]
    reduced[filled] = operation.reduceat(values, starts[filled])
    return reduced


def used_columns(matrix: Sparse) -> Array:
    used = np.zeros(matrix.shape[1], dtype=bool)
    used[matrix.indices] = True
    return used.nonzero()[0]


def with_entries(matrix: Sparse, kept: Array) -> Sparse:
    """The matrix with only those of its stored entries that this mask keeps."""
    places = kept.nonzero()[0]
    parts = matrix.data[places], matrix.indices[places], places.searchsorted(matrix.indptr)
    return sp.csr_array(parts, shape=matrix.shape)


def sparse(row: Any, col: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """A CSR matrix from triplets; repeated positions add up, and a scalar value is repeated."""
    row, col = np.asarray(row, dtype=np.int64), np.asarray(col, dtype=np.int64)
    values = np.full(row.shape, values, dtype=float)
    is_small = len(row) <= _FEW_TRIPLETS and int(shape[0]) * int(shape[1]) < 2**62
    if not (is_small and _are_below(row, shape[0]) and _are_below(col, shape[1])):
        return sp.csr_array((values, (row, col)), shape=shape)
    keys = row * shape[1] + col
    if not (keys[1:] > keys[:-1]).all():
        keys, place = distinct(keys)
        values = sums(place, values, len(keys))
    row, col = np.divmod(keys, shape[1])
    return sp.csr_array((values, col, row.searchsorted(np.arange(shape[0] + 1))), shape=shape)


def _are_below(indices: Array, bound: int) -> bool:
    return len(indices) == 0 or bool(indices.min() >= 0 and indices.max() < bound)


def with_values(matrix: Sparse, values: Array) -> Sparse:
    """It shares the pattern."""
    return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def scaled(matrix: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """diag(rows) matrix diag(columns), without the zeros that this makes."""
    data = matrix.data if rows is None else matrix.data * rows[entry_rows(matrix)]
    data = data if columns is None else data * columns[matrix.indices]
    result = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    result.eliminate_zeros()
    return result


def for_vectors(matrix: Sparse) -> Array | Sparse:
    """The matrix in the form that multiplies vectors fastest. SciPy's calls have more overhead."""
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size <= _SMALL_MATRIX + 2 * matrix.nnz else matrix


def for_superlu(matrix: Any) -> sp.csc_array:
    """The matrix by columns, with the 32-bit indices that SuperLU insists on."""
    columns = sp.csc_array(matrix)
    columns.indices = columns.indices.astype(np.intc)
    columns.indptr = columns.indptr.astype(np.intc)
    return columns


def diagonal(values: Array) -> Sparse:
    count = len(values)
    parts = np.array(values, dtype=float), np.arange(count), np.arange(count + 1)
    return sp.csr_array(parts, shape=(count, count))


def parallel_rows(matrix: Sparse) -> tuple[Array, Array]:
    """For each row, the first row of which it is a multiple, and the factor.

    Rows are bucketed by a random projection and each match is then verified entry by entry.
    An empty row is a multiple of itself only.
    """
    count, width = matrix.shape
    first, factor = np.arange(count), np.ones(count)
    lengths = np.diff(matrix.indptr)
    filled = np.flatnonzero(lengths)
    if len(filled) < 2:
        return first, factor
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    if _samples_differ(matrix, filled):
        return first, factor
    row = entry_rows(matrix)
    lead = np.ones(count)
    lead[filled] = matrix.data[matrix.indptr[filled]]
    normalised = matrix.data / lead[row]
    probe = np.random.default_rng(0).uniform(1, 2, width)[matrix.indices]
    shape_print = sums(row, probe, count)
    value_print = sums(row, probe * np.arcsinh(normalised), count)
    order = filled[np.lexsort((value_print[filled], shape_print[filled]))]
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = (np.diff(shape_print[order]) != 0) | (
        np.diff(value_print[order]) > 1e-13 * lengths[order[1:]]
    )
    first[order] = np.minimum.reduceat(order, np.flatnonzero(fresh))[np.cumsum(fresh) - 1]
    matched = np.flatnonzero(first != np.arange(count))
    if len(matched) == 0:
        return first, factor
    factor[matched] = lead[matched] / lead[first[matched]]
    misfit = row_maxima(matrix[matched] - scaled(matrix[first[matched]], factor[matched]))
    false_match = matched[misfit > 1e-14 * row_maxima(matrix[matched])]
    first[false_match], factor[false_match] = false_match, 1.0
    return first, factor


def _samples_differ(matrix: Sparse, rows: Array) -> bool:
    """Whether four entries of each of these rows show that no two are parallel."""
    start, last = matrix.indptr[rows], matrix.indptr[rows + 1] - 1
    sample = start + (last - start) * np.arange(4)[:, None] // 3
    with np.errstate(all="ignore"):
        ratios = np.arcsinh(matrix.data[sample] / matrix.data[start])
    prints = np.sort(np.sqrt([1, 2, 3, 5]) @ (matrix.indices[sample] + np.pi * ratios))
    return bool((prints[1:] - prints[:-1] > _ALIKE).all())
