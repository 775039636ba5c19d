"""The class of `assembly`, by compiled kernels. Importing this loads Numba."""

import numpy as np

from sdpprep.ipm.compiler.workspace import WIDTH, aligned
from sdpprep.ipm.extended import assembly_kernels as extended_assembly
from sdpprep.ipm.schur import assembly_kernels
from sdpprep.ipm.schur.slices import DEPTH, Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array, triangle

# Where many fronts make places slow to find, they are listed, if that takes little memory.
_MAX_LISTED_PLACES = 8e6


class CompiledAssembly:
    def __init__(self, slices: Slices, structure: Structure) -> None:
        self._slices, self._structure = slices, structure
        self._where = np.zeros(len(structure.front_of), dtype=np.int64)
        crowd = int(np.diff(slices.block_starts).max(initial=0))
        largest = int(slices.orders.max(initial=1))
        self._sums = aligned(max(len(slices.values), 2 * WIDTH * crowd))
        self._packed = aligned(WIDTH * (3 * DEPTH + 4) * largest + WIDTH)
        self._work = np.empty((4, 2 * largest**2))
        pairs = int(triangle(np.diff(slices.block_starts)).sum())
        is_listed = len(structure.firsts) > 2 and pairs <= _MAX_LISTED_PLACES
        is_listed &= int(structure.value_starts[-1]) <= np.iinfo(np.uint32).max
        self._places = np.empty(pairs if is_listed else 0, dtype=np.uint32)
        if is_listed:
            assembly_kernels.list_places(slices, structure, self._where, self._places)

    def add(self, P: Array, Q: Array, out: Array) -> None:
        space = self._places, self._where, self._sums, self._work, self._packed
        assembly_kernels.assemble(self._slices, P, Q, self._structure, out, *space)

    def add_extended(self, P: Array, Q: Array, high: Array, low: Array) -> None:
        space = self._places, self._where, self._sums, self._packed
        extended_assembly.assemble(self._slices, P, Q, self._structure, high, low, *space)

    def images(self, block: int, P: Array, Q: Array, i: Array, j: Array, out: Array) -> None:
        assembly_kernels.images(self._slices, block, P, Q, i, j, out, self._work)
