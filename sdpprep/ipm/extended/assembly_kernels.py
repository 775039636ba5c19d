"""The Schur complement by formula F2, in double-double arithmetic."""

import numpy as np

from sdpprep.ipm.compiler.lanes import interleave, load, store, zeros
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.extended.sum_kernels import add_product, exact_kernel
from sdpprep.ipm.schur.assembly_kernels import Part, batch_depth, occupied_row
from sdpprep.ipm.schur.factor_kernels import column_start, map_rows, place_of
from sdpprep.ipm.schur.slices import DEPTH, Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array


@exact_kernel
def _stage(
    slices: Slices, first: int, last: int, k: int, n: int, P: Array, Q: Array, staged: Array
) -> None:
    """As in double precision, with the rows of A_s Q as high parts and then as low parts."""
    for t in range(3 * WIDTH * n):
        staged[t] = 0.0
    for lane in range(WIDTH):
        s, high, low = first + lane, staged[lane * n :], staged[(WIDTH + lane) * n :]
        row = occupied_row(slices, s, last, k)
        if row < 0:
            continue
        for t in range(slices.starts[s], slices.starts[s + 1]):
            for p, q in ((slices.i[t], slices.j[t]), (slices.j[t], slices.i[t])):
                if p == row:
                    value, source = slices.values[t], Q[q * n :]
                    for c in range(n):
                        high[c], low[c] = add_product(high[c], low[c], source[c], 0.0, value)
        source, copy = P[row * n :], staged[(2 * WIDTH + lane) * n :]
        for c in range(n):
            copy[c] = source[c]


@exact_kernel
def _by_f2(
    slices: Slices, first: int, last: int, n: int, P: Array, Q: Array, sums: Array, packed: Array
) -> None:
    """As in double precision; each entry takes a row of high parts and a row of low parts."""
    count = min(WIDTH, last - first)
    deepest, starts = batch_depth(slices, first, count), slices.starts[first:]
    T, T_low, P_rows = packed, packed[WIDTH:], packed[2 * WIDTH :]
    for top in range(0, deepest, DEPTH):
        depth = min(DEPTH, deepest - top)
        stride = WIDTH * (3 * depth | 1)
        staged = packed[n * stride :]
        for k in range(depth):
            _stage(slices, first, last, top + k, n, P, Q, staged)
            for part in range(3):
                interleave(staged[part * WIDTH * n :], n, packed[WIDTH * (3 * k + part) :], stride)
        for other in range(last - first):
            at = 2 * WIDTH * other
            high, low = (load(sums, at), load(sums, at + WIDTH)) if top else (zeros(), zeros())
            for t in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                a, b, h, e = slices.i[t] * stride, slices.j[t] * stride, zeros(), zeros()
                for _ in range(depth):
                    h, e = add_product(h, e, load(T, a), load(T_low, a), load(P_rows, b))
                    h, e = add_product(h, e, load(T, b), load(T_low, b), load(P_rows, a))
                    a, b = a + 3 * WIDTH, b + 3 * WIDTH
                high, low = add_product(high, low, h, e, slices.values[t])
            store(sums, at, high)
            store(sums, at + WIDTH, low)


@exact_kernel
def _add(high: Array, low: Array, place: int, entry: float, entry_low: float) -> None:
    high[place], low[place] = add_product(high[place], low[place], entry, entry_low, 1.0)


@exact_kernel
def add_spills(high: Array, low: Array, places: Array, spills: Array) -> None:
    for k in range(len(places)):
        _add(high, low, places[k], spills[k, 0], spills[k, 1])


@exact_kernel
def assemble(
    part: Part,
    slices: Slices,
    left: Array,
    right: Array,
    structure: Structure,
    high: Array,
    low: Array,
    spills: Array,
    places: Array,
    where: Array,
    sums: Array,
    packed: Array,
) -> None:
    """Add the part's share by formula F2. A spill is a row with a high and a low part."""
    mapped, pairs, size = -1, part.pair, np.uint64(len(high))
    for block in range(part.first_block, part.last_block):
        n, at = slices.orders[block], slices.offsets[block]
        first, last = slices.block_starts[block], slices.block_starts[block + 1]
        for s in range(max(first, part.begin), min(last, part.end)):
            lane = (s - first) % WIDTH
            if lane == 0:
                _by_f2(slices, s, last, n, left[at:], right[at:], sums, packed)
            column = slices.constraint[s]
            if not len(places) and structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            start, entries = column_start(structure, column), sums[2 * WIDTH * lane + lane :]
            for k, row in enumerate(slices.constraint[s:last]):
                if len(places):
                    place = np.uint64(places[pairs + k])
                elif row >= column:
                    place = np.uint64(start + where[row])
                else:
                    place = np.uint64(place_of(structure, column, row))
                entry, entry_low = entries[2 * WIDTH * k], entries[2 * WIDTH * k + WIDTH]
                if place < size:
                    _add(high, low, place, entry, entry_low)
                else:
                    spills[place - size, 0], spills[place - size, 1] = entry, entry_low
            pairs += last - s
