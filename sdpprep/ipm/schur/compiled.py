"""The class of `assembly`, by compiled kernels, with the slices shared among threads.

The slices of one block add to different entries, so they can always be served at once. Different
blocks can be too, once the places of all entries are listed and the shared ones diverted.
"""

import threading
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sdpprep.ipm.compiler.workspace import WIDTH, aligned, even_cuts
from sdpprep.ipm.extended import assembly_kernels as extended_assembly
from sdpprep.ipm.schur import assembly_kernels
from sdpprep.ipm.schur.assembly_kernels import Part
from sdpprep.ipm.schur.slices import DEPTH, Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array, owners, pointers
from sdpprep.support.threads import Threads

# Where many fronts make places slow to find, they are listed, if that takes little memory:
# this many, or no more bytes than the factor has.
_MAX_LISTED_PLACES, _PLACES_PER_VALUE = 8e6, 2
_STORING = 1.5  # nanoseconds for each pair of slices
_WORTH_SHARING = 4e5  # nanoseconds of one block


class _Space(threading.local):
    """Each thread sees its own."""

    def __init__(self, slices: Slices, structure: Structure) -> None:
        crowd = int(np.diff(slices.block_starts).max(initial=0))
        nonzeros = int(np.diff(slices.starts[slices.block_starts]).max(initial=0))
        largest = int(slices.orders.max(initial=1))
        self.where = np.zeros(len(structure.front_of), dtype=np.int64)
        self.sums = aligned(max(nonzeros, 2 * WIDTH * crowd))
        self.packed = aligned(WIDTH * (3 * DEPTH + 4) * largest + WIDTH)
        self.work = np.empty((4, 2 * largest**2))


class _Cutter:
    def __init__(self, block_starts: Array) -> None:
        self._starts, self._block = block_starts, owners(np.diff(block_starts))
        self.pair_starts = pointers(block_starts[self._block + 1] - np.arange(len(self._block)))

    def rounds(self, work: Array) -> Iterator[list[Part]]:
        """Parts that may run at once: those of a costly block, or else one for several blocks."""
        starts, done = self._starts, 0
        for block in np.flatnonzero(np.bincount(self._block, work) >= _WORTH_SHARING):
            first, last = starts[block : block + 2].tolist()
            yield self.parts([done, first])
            yield self.parts([first + cut for cut in even_cuts(work[first:last])])
            done = last
        yield self.parts([done, len(work)])

    def parts(self, cuts: list[int]) -> list[Part]:
        """Each cut but the last moves back to the start of its batch."""
        block, starts = self._block, self._starts
        cuts = [s - int(s - starts[block[s]]) % WIDTH if s < cuts[-1] else s for s in cuts]
        return [
            Part(int(block[a]), int(block[b - 1]) + 1, a, b, int(self.pair_starts[a]))
            for a, b in pairwise(cuts)
            if a < b
        ]


class CompiledAssembly:
    def __init__(self, slices: Slices, structure: Structure, threads: Threads) -> None:
        self._slices, self._structure, self._threads = slices, structure, threads
        self._space, cutter = _Space(slices, structure), _Cutter(slices.block_starts)
        work = slices.costs() + _STORING * np.diff(cutter.pair_starts)
        pairs, size = int(cutter.pair_starts[-1]), int(structure.value_starts[-1])
        is_listed = len(structure.firsts) > 2 and size + pairs <= np.iinfo(np.uint32).max
        is_listed &= 0 < pairs <= max(_MAX_LISTED_PLACES, _PLACES_PER_VALUE * size)
        self._places = np.empty(pairs if is_listed else 0, dtype=np.uint32)
        self._diverted = diverted = np.empty_like(self._places)
        if not is_listed:
            self._rounds = list(cutter.rounds(work))
            return
        assembly_kernels.list_places(slices, structure, self._space.where, self._places)
        self._rounds = [parts := cutter.parts(even_cuts(work))]
        starts, owner = np.array([*(part.pair for part in parts), pairs]), np.zeros(size, np.uint16)
        count = assembly_kernels.divert_shared_places(self._places, starts, owner, diverted)
        self._diverted = diverted[:count].copy()

    def add(self, P: Array, Q: Array, out: Array) -> None:
        spills, space = np.zeros(len(self._diverted)), self._space
        shared = self._slices, P, Q, self._structure, out, spills, self._places

        def serve(part: Part) -> None:
            own = space.where, space.sums, space.work, space.packed
            assembly_kernels.assemble(part, *shared, *own)

        for parts in self._rounds:
            self._threads.map(serve, parts)
        np.add.at(out, self._diverted, spills)

    def add_extended(self, P: Array, Q: Array, high: Array, low: Array) -> None:
        spills, space = np.empty((len(self._diverted), 2)), self._space
        shared = self._slices, P, Q, self._structure, high, low, spills, self._places

        def serve(part: Part) -> None:
            extended_assembly.assemble(part, *shared, space.where, space.sums, space.packed)

        for parts in self._rounds:
            self._threads.map(serve, parts)
        extended_assembly.add_spills(high, low, self._diverted, spills)

    def images(self, block: int, P: Array, Q: Array, i: Array, j: Array, out: Array) -> None:
        assembly_kernels.images(self._slices, block, P, Q, i, j, out, self._space.work)
