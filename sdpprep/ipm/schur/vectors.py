"""A few vectors u in whose terms the data of one block is sparse.

Vector k acts as index n + k, where n is the block's order: an entry there stands for u u', and
one that joins it to index i for e_i u' + u e_i'. Two kinds of data shrink that way. One is dense
and of low rank. The other has a few long rows, which recur from one constraint to the next, as
those of A do in A'P + PA.
"""

from typing import NamedTuple

import numpy as np

from sdpprep.support.arrays import Array, distinct, groups, sums, triangle

_ROUNDING = 4e-15  # relative; a smaller remainder is as much noise as the data's own last digit
_MAX_RANK, _LEAST_SUPPORT = 4, 12
_FULL_SHARE = 0.4  # of the triangle on its rows; the real form of a complex matrix may have half
_LONG_ROW, _MAX_LONG_ROWS = 9, 4  # so that most of a long row lies outside the other long ones
_MAX_FAILURES = 4  # rows that recur nowhere, beyond the number of those that do
_MAX_PADDING = 16  # of the long rows as a dense matrix, over their nonzeros


class Entries(NamedTuple):
    """The upper triangles of symmetric matrices, numbered by `owner`."""

    owner: Array
    i: Array
    j: Array
    values: Array

    def taken(self, some: Array) -> "Entries":
        return Entries(*(part[some] for part in self))

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def sparse_form(data: Entries, n: int) -> tuple[Entries, Array]:
    """The same matrices on n + k indices, and the k vectors as rows."""
    rest, squares, vectors = _low_rank(data, n)
    rest, shared = _recurring_rows(rest, n, n + len(vectors))
    return Entries.joined([rest, *squares]), np.concatenate([vectors, shared])


def has_low_rank(data: Entries, n: int) -> bool:
    """Whether some of the matrices are dense and of low rank."""
    return len(_low_rank(data, n)[2]) > 0


def _low_rank(data: Entries, n: int) -> tuple[Entries, list[Entries], Array]:
    """The matrices that are left, the others as sums of squares, and the vectors squared."""
    keys, place = distinct(np.concatenate([data.owner * n + data.i, data.owner * n + data.j]))
    counts, heights = np.bincount(data.owner), np.bincount(keys // n)
    firsts = np.cumsum(heights) - heights
    i, j = place.reshape(2, -1) - firsts[data.owner]
    is_full = (heights >= _LEAST_SUPPORT) & (counts >= _FULL_SHARE * triangle(heights))
    is_replaced = np.zeros(len(counts), dtype=bool)
    squares, vectors = [], np.zeros((0, n))
    for height, members in groups(np.where(is_full, heights, 0)):
        if height == 0:
            continue
        label = np.full(len(counts), -1)
        label[members] = np.arange(len(members))
        own, stack = label[data.owner] >= 0, np.zeros((len(members), height, height))
        at = height * label[data.owner[own]]
        row, col, flat = i[own], j[own], stack.ravel()
        flat[(at + row) * height + col] = flat[(at + col) * height + row] = data.values[own]
        if not _eigenpairs(stack[[0, len(stack) // 2, -1]])[0].any():
            continue
        weights, directions = _eigenpairs(stack)
        matrix, term = np.nonzero(weights)
        owner, index = members[matrix], n + len(vectors) + np.arange(len(matrix))
        found, support = np.zeros((len(owner), n)), keys[firsts[owner, None] + np.arange(height)]
        np.put_along_axis(found, support % n, directions[matrix, :, term], axis=1)
        squares.append(Entries(owner, index, index, weights[matrix, term]))
        vectors, is_replaced[owner] = np.concatenate([vectors, found]), True
    return data.taken(~is_replaced[data.owner]), squares, vectors


def _eigenpairs(stack: Array) -> tuple[Array, Array]:
    """By a random sample of each range. A matrix of higher rank gets only zeros as weights."""
    sample = np.random.default_rng(0).standard_normal((stack.shape[1], _MAX_RANK))
    basis = np.linalg.qr(stack @ np.linalg.qr(stack @ sample)[0])[0]
    weights, rotation = np.linalg.eigh(basis.mT @ stack @ basis)
    directions = basis @ rotation
    noise = _ROUNDING * np.sqrt(stack.shape[1]) * np.abs(weights).max(axis=1)
    weights[np.abs(weights) <= noise[:, None]] = 0
    remainder = stack - directions * weights[:, None, :] @ directions.mT
    weights[np.sqrt(np.einsum("kij,kij->k", remainder, remainder)) > noise] = 0
    return weights, directions


def _recurring_rows(data: Entries, n: int, first_index: int) -> tuple[Entries, Array]:
    """Subtract e_i u' + u e_i' for each long row i that is nearly a multiple of some u."""
    off = data.i != data.j
    ends = np.concatenate([data.owner * n + data.i, (data.owner * n + data.j)[off]])
    keys, row = distinct(ends)
    lengths = np.bincount(row, minlength=len(keys))
    is_long = lengths >= _LONG_ROW + _MAX_LONG_ROWS
    is_long &= sums(keys // n, is_long, 0)[keys // n] <= _MAX_LONG_ROWS
    if not 0 < is_long.sum() * n <= _MAX_PADDING * lengths[is_long].sum():
        return data, np.zeros((0, n))

    # Where two long rows cross, or one meets the diagonal, their terms are mixed: leave that out.
    first, second = row[: len(off)][off], row[len(off) :]
    label, rows = np.cumsum(is_long) - 1, np.zeros((int(is_long.sum()), n))
    for own, other in (first, second), (second, first):
        clear = is_long[own] & ~is_long[other]
        rows[label[own[clear]], keys[other[clear]] % n] = data.values[off][clear]
    vectors, which, factors = _multiples(rows)
    recurs = which >= 0
    owner, i = np.divmod(keys[is_long][recurs], n)
    which, factors = which[recurs], factors[recurs]
    term, j = np.nonzero(vectors[which])
    values = -factors[term] * vectors[which[term], j] * np.where(i[term] == j, 2, 1)
    explained = Entries(owner[term], np.minimum(i[term], j), np.maximum(i[term], j), values)
    rest = _summed(Entries.joined([data, explained]), n)
    return Entries.joined([rest, Entries(owner, i, first_index + which, factors)]), vectors


def _multiples(rows: Array) -> tuple[Array, Array, Array]:
    """Vectors, and for each row the one that it is a multiple of (or -1), but for some zeros."""
    vectors: list[Array] = []
    which, factors = np.full(len(rows), -1), np.zeros(len(rows))
    pending, failures = np.arange(len(rows)), 0
    while len(pending) and failures <= len(vectors) + _MAX_FAILURES:
        model = rows[pending[0]]
        probes = np.argsort(-np.abs(model), kind="stable")[:_LONG_ROW]
        ratios = rows[np.ix_(pending, probes)] / model[probes]
        factor = np.sort(ratios)[:, _LONG_ROW // 2, None]
        agreeing = (np.abs(ratios - factor) < _ROUNDING * np.abs(factor)).sum(axis=1)
        is_member = agreeing > _LONG_ROW // 2
        is_member[0] = True
        members, factor, pending = pending[is_member], factor[is_member], pending[~is_member]
        if len(members) < 3:
            failures += 1
            continue
        which[members], factors[members] = len(vectors), factor[:, 0]
        vectors.append(np.sort(rows[members] / factor, axis=0)[len(members) // 2])
    return np.reshape(vectors, (-1, rows.shape[1])), which, factors


def _summed(data: Entries, n: int) -> Entries:
    """Add up repeated positions, and drop those where the terms cancel."""
    keys, place = distinct((data.owner * n + data.i) * n + data.j)
    values, sizes = (sums(place, part, len(keys)) for part in (data.values, np.abs(data.values)))
    return Entries(keys // n**2, keys // n % n, keys % n, values).taken(
        np.abs(values) > _ROUNDING * sizes
    )
