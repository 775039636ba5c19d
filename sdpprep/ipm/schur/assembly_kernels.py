"""The formulae F1, F2 and F3 of `slices`, compiled."""

from typing import NamedTuple

import numpy as np

from sdpprep.ipm.compiler.blas import NO, TRANSPOSE, gemm
from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.lanes import interleave, load, store, zeros
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.schur.factor_kernels import column_start, map_rows, place_of
from sdpprep.ipm.schur.slices import DEPTH, F1, F2, F3, SKIP, Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array

_FEWEST_COVERED = 12  # rows of a slice, from which a cover is looked for


class Part(NamedTuple):
    """The slices from `begin` to `end`, which lie in these blocks, and their first listed pair."""

    first_block: int
    last_block: int
    begin: int
    end: int
    pair: int


@kernel
def _half_product(slices: Slices, s: int, n: int, P: Array, Q: Array, work: Array) -> int:
    """Put the rows r of A_s Q into work[0], and those of P into work[1]. Returns their number."""
    support = slices.support[slices.support_starts[s] : slices.support_starts[s + 1]]
    r, local = len(support), work[3]
    dense = slices.starts[s + 1] - slices.starts[s] > 0.1 * r * r + 16
    for k in range(r):
        local[support[k]] = k
    for t in range(r * n):
        work[0, t] = work[2, t] = 0.0
    for t in range(slices.starts[s], slices.starts[s + 1]):
        value = slices.values[t]
        for p, q in ((slices.i[t], slices.j[t]), (slices.j[t], slices.i[t])):
            if dense:
                work[2, int(local[p]) * r + int(local[q])] += value
            else:
                target, source = work[0, int(local[p]) * n :], Q[q * n :]
                for c in range(n):
                    target[c] += value * source[c]
    if dense:
        _copy_rows(Q, support, n, work[1])
        gemm(NO, NO, n, r, r, 1.0, work[1], n, work[2], r, 0.0, work[0], n)
    _copy_rows(P, support, n, work[1])
    return r


@kernel
def _covered_product(slices: Slices, s: int, n: int, P: Array, Q: Array, work: Array) -> int:
    """The same for a slice whose nonzeros all lie in a few rows c and their mirrors, or else 0.

    With A_s = U + U', where U has only those rows, P A_s Q = P[c]' (UQ) + (UP)' Q[c].
    """
    r = slices.support_starts[s + 1] - slices.support_starts[s]
    begin, end = slices.starts[s], slices.starts[s + 1]
    if r < _FEWEST_COVERED:
        return 0
    degree, local, U, count = work[3], work[3, n:], work[2], 0
    for c in range(n):
        degree[c], local[c] = 0, -1
    for t in range(begin, end):
        degree[slices.i[t]] += 1
        degree[slices.j[t]] += 1
    for t in range(begin, end):
        p, q = slices.i[t], slices.j[t]
        p, q = (p, q) if degree[p] >= degree[q] else (q, p)
        if local[p] < 0:
            local[p], count = count, count + 1
            if 4 * count * n >= r * n + min(r * r, 8 * (end - begin)):  # no fewer multiplications
                return 0
            for c in range((count - 1) * n, count * n):
                U[c] = 0.0
        U[int(local[p]) * n + q] += slices.values[t]
    for p in range(n):
        if local[p] >= 0:
            of_P, of_Q = work[1, int(local[p]) * n :], work[0, (count + int(local[p])) * n :]
            for c in range(n):
                of_P[c], of_Q[c] = P[p * n + c], Q[p * n + c]
    gemm(NO, NO, n, count, n, 1.0, Q, n, U, n, 0.0, work[0], n)
    gemm(NO, NO, n, count, n, 1.0, P, n, U, n, 0.0, work[1, count * n :], n)
    return 2 * count


@kernel
def _copy_rows(matrix: Array, rows: Array, n: int, out: Array) -> None:
    for k in range(len(rows)):
        source, target = matrix[rows[k] * n :], out[k * n :]
        for c in range(n):
            target[c] = source[c]


@kernel
def _full_product(slices: Slices, s: int, n: int, P: Array, Q: Array, work: Array) -> None:
    r = _covered_product(slices, s, n, P, Q, work) or _half_product(slices, s, n, P, Q, work)
    gemm(NO, TRANSPOSE, n, n, r, 1.0, work[0], n, work[1], n, 0.0, work[2], n)


@kernel
def images(
    slices: Slices, block: int, P: Array, Q: Array, i: Array, j: Array, out: Array, work: Array
) -> None:
    """out[k] = the entries (i, j) of G + G', where G = P A Q for the block's k-th slice."""
    n, at, first = slices.orders[block], slices.offsets[block], slices.block_starts[block]
    for k in range(len(out)):
        _full_product(slices, first + k, n, P[at:], Q[at:], work)
        for e in range(len(i)):
            out[k, e] = work[2, i[e] * n + j[e]] + work[2, j[e] * n + i[e]]


@kernel
def batch_depth(slices: Slices, first: int, count: int) -> int:
    """The most rows that a slice of the batch occupies."""
    starts, depth = slices.support_starts[first:], 0
    for lane in range(count):
        depth = max(depth, starts[lane + 1] - starts[lane])
    return depth


@kernel
def occupied_row(slices: Slices, s: int, last: int, k: int) -> int:
    """The k-th row that slice s occupies, or -1 if it has fewer or is past the block's end."""
    if s >= last or slices.support_starts[s] + k >= slices.support_starts[s + 1]:
        return -1
    return slices.support[slices.support_starts[s] + k]


@kernel
def _stage(
    slices: Slices, first: int, last: int, k: int, n: int, P: Array, Q: Array, staged: Array
) -> None:
    """For each slice of a batch, its k-th row of A_s Q. Then, for each, that row of P."""
    for t in range(2 * WIDTH * n):
        staged[t] = 0.0
    for lane in range(WIDTH):
        s, product, copy = first + lane, staged[lane * n :], staged[(WIDTH + lane) * n :]
        row = occupied_row(slices, s, last, k)
        if row < 0:
            continue
        for t in range(slices.starts[s], slices.starts[s + 1]):
            for p, q in ((slices.i[t], slices.j[t]), (slices.j[t], slices.i[t])):
                if p == row:
                    value, source = slices.values[t], Q[q * n :]
                    for c in range(n):
                        product[c] += value * source[c]
        source = P[row * n :]
        for c in range(n):
            copy[c] = source[c]


@kernel
def _by_f2(
    slices: Slices, first: int, last: int, n: int, P: Array, Q: Array, sums: Array, packed: Array
) -> None:
    """sums[WIDTH * k + lane] = the entry of M between slices first + lane and first + k."""
    count = min(WIDTH, last - first)
    deepest, starts = batch_depth(slices, first, count), slices.starts[first:]
    for top in range(0, deepest, DEPTH):
        depth = min(DEPTH, deepest - top)
        stride = WIDTH * (2 * depth + 1)  # a power of two would thrash the cache
        staged = packed[n * stride :]
        for k in range(depth):
            _stage(slices, first, last, top + k, n, P, Q, staged)
            for part in range(2):
                interleave(staged[part * WIDTH * n :], n, packed[WIDTH * (2 * k + part) :], stride)
        for other in range(last - first):
            total = load(sums, WIDTH * other) if top else zeros()
            for t in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                a, b, term = slices.i[t] * stride, slices.j[t] * stride, zeros()
                for _ in range(depth):
                    term += load(packed, a) * load(packed, b + WIDTH) + load(packed, b) * load(
                        packed, a + WIDTH
                    )
                    a, b = a + 2 * WIDTH, b + 2 * WIDTH
                total += slices.values[t] * term
            store(sums, WIDTH * other, total)


@kernel
def _by_f1_or_f3(
    slices: Slices, s: int, last: int, n: int, P: Array, Q: Array, sums: Array, work: Array
) -> None:
    """sums[k] = the entry of M between slices s and s + k."""
    begin, count = slices.starts[s], slices.starts[last] - slices.starts[s]
    rows, cols, values, width = (
        slices.i[begin:],
        slices.j[begin:],
        slices.values[begin:],
        np.uint64(n),
    )
    # First sums[t] = (G + G')[i, j] at each nonzero t from this slice on, where G = P A_s Q.
    if slices.formula[s] == F1:
        _full_product(slices, s, n, P, Q, work)
        G = work[2]
        for t in range(count):
            sums[t] = G[rows[t] * width + cols[t]] + G[cols[t] * width + rows[t]]
    else:
        for own in range(slices.starts[s + 1] - begin):
            p, q = rows[own] * n, cols[own] * n
            Pp, Pq, Qp, Qq, value = P[p:], P[q:], Q[p:], Q[q:], values[own]
            for t in range(count):
                a, b = rows[t], cols[t]
                term = Pp[a] * Qq[b] + Pp[b] * Qq[a] + Pq[a] * Qp[b] + Pq[b] * Qp[a]
                sums[t] = value * term + (sums[t] if own else 0.0)
    ends, next_term = slices.starts[s + 1 :], np.uint64(0)
    for other in range(last - s):
        total, stop = 0.0, np.uint64(ends[other] - begin)
        while next_term < stop:
            total += values[next_term] * sums[next_term]
            next_term += np.uint64(1)
        sums[other] = total


@kernel
def _among_singles(
    i: Array, j: Array, values: Array, begin: int, end: int, n: int, P: Array, Q: Array, sums: Array
) -> None:
    """F3 where the slice and all later ones have one nonzero each, as overlap equations do."""
    p, q, value = np.uint64(i[begin] * n), np.uint64(j[begin] * n), values[begin]
    for t in range(np.uint64(begin), np.uint64(end)):
        a, b = np.uint64(i[t]), np.uint64(j[t])
        term = P[p + a] * Q[q + b] + P[p + b] * Q[q + a] + P[q + a] * Q[p + b] + P[q + b] * Q[p + a]
        sums[t - np.uint64(begin)] = value * values[t] * term


@kernel
def list_places(slices: Slices, structure: Structure, where: Array, places: Array) -> None:
    """Where M has the entry of each slice with itself and with each later one of its block."""
    mapped, count = -1, 0
    for block in range(len(slices.orders)):
        last = slices.block_starts[block + 1]
        for s in range(slices.block_starts[block], last):
            column = slices.constraint[s]
            if structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            start = column_start(structure, column)
            for row in slices.constraint[s:last]:
                places[count] = (
                    start + where[row] if row >= column else place_of(structure, column, row)
                )
                count += 1


@kernel
def divert_shared_places(places: Array, pair_starts: Array, owner: Array, diverted: Array) -> int:
    """A place belongs to the first part that lists it. Each later part's pair gets a *spill*.

    Spill k has the place len(owner) + k, and stands for `diverted[k]`. Returns their number.
    """
    count = 0
    for part in range(1, len(pair_starts)):
        for pair in range(pair_starts[part - 1], pair_starts[part]):
            place = places[pair]
            if owner[place] == 0 or owner[place] == part:
                owner[place] = part
            else:
                diverted[count], places[pair] = place, len(owner) + count
                count += 1
    return count


@kernel
def assemble(
    part: Part,
    slices: Slices,
    left: Array,
    right: Array,
    structure: Structure,
    out: Array,
    spills: Array,
    places: Array,
    where: Array,
    sums: Array,
    work: Array,
    packed: Array,
) -> None:
    """Add the part's share of the Schur complement to `out`. `places` may be left empty."""
    mapped, pairs, size = -1, part.pair, np.uint64(len(out))
    for block in range(part.first_block, part.last_block):
        n, at = slices.orders[block], slices.offsets[block]
        P, Q = left[at:], right[at:]
        first, last = slices.block_starts[block], slices.block_starts[block + 1]
        for s in range(max(first, part.begin), min(last, part.end)):
            begin, end = slices.starts[s], slices.starts[last]
            own, pairs = places[pairs:], pairs + last - s
            if slices.formula[s] == SKIP:
                continue
            if slices.formula[s] == F2:
                lane = (s - first) % WIDTH
                if lane == 0:
                    _by_f2(slices, s, last, n, P, Q, sums, packed)
                entries, stride = sums[WIDTH * lane + lane :], np.uint64(WIDTH)
            else:
                if slices.formula[s] == F3 and end - begin == last - s:
                    _among_singles(slices.i, slices.j, slices.values, begin, end, n, P, Q, sums)
                else:
                    _by_f1_or_f3(slices, s, last, n, P, Q, sums, work)
                entries, stride = sums, np.uint64(1)
            if len(places):
                for k in range(np.uint64(last - s)):
                    place = np.uint64(own[k])
                    if place < size:
                        out[place] += entries[k * stride]
                    else:
                        spills[place - size] = entries[k * stride]
                continue
            column = slices.constraint[s]
            if structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            target, others = out[column_start(structure, column) :], slices.constraint[s:]
            for k in range(np.uint64(last - s)):
                if others[k] >= column:
                    target[np.uint64(where[np.uint64(others[k])])] += entries[k * stride]
                else:
                    out[place_of(structure, column, others[k])] += entries[k * stride]
