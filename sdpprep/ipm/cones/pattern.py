"""Entries of the blocks, arranged for products with a matrix that has no others."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sdpprep.ipm.cones.lanczos import Move
from sdpprep.ipm.cones.layout import Layout
from sdpprep.ipm.cones.stacks import Stacks
from sdpprep.ipm.engine import Choice
from sdpprep.support.arrays import Array, pointers

if TYPE_CHECKING:
    from sdpprep.ipm.cones.compiled import CompiledStacks
    from sdpprep.ipm.cones.semidefinite import Blocks

_SPARSE_SHARE = 1 / 6  # of its entries, below which a matrix multiplies vectors faster as sparse


class Pattern:
    """`entries` include the diagonal. `entry_of` lists them as the layout does, most twice."""

    def __init__(self, blocks: "Blocks", entries: Array) -> None:
        self._threads = blocks.threads
        off = entries[blocks.i[entries] != blocks.j[entries]]
        places = np.concatenate([blocks.upper[entries], blocks.lower[off]])
        by_rows = np.argsort(places, kind="stable")
        self.entry_of = np.concatenate([entries, off])[by_rows]
        rows = np.concatenate([blocks.i[entries], blocks.j[off]])[by_rows]
        columns = np.concatenate([blocks.j[entries], blocks.i[off]])[by_rows]
        rows += blocks.firsts[blocks.block[self.entry_of]]
        starts = pointers(np.bincount(rows, minlength=blocks.degree))
        self.layout = Layout(
            blocks.orders, blocks.offsets, blocks.firsts, starts, columns, places[by_rows]
        )

    @cached_property
    def _twins(self) -> Stacks:
        return Stacks(self.layout, self._threads)

    @cached_property
    def _kernels(self) -> "CompiledStacks":
        from sdpprep.ipm.cones.compiled import CompiledStacks

        return CompiledStacks(self.layout, self._threads)

    def operations(self, choice: Choice) -> "Stacks | CompiledStacks":
        return self._kernels if choice.is_compiled else self._twins

    def block(self, k: int, by_rows: Array) -> Move:
        """Block k of the matrix with these values."""
        layout, n = self.layout, self.layout.orders[k]
        starts = layout.starts[layout.firsts[k] : layout.firsts[k + 1] + 1]
        own = slice(starts[0], starts[-1])
        if starts[-1] - starts[0] < _SPARSE_SHARE * n * n:
            return Move(by_rows[own], starts - starts[0], layout.columns[own])
        square = np.zeros(n * n)
        square[layout.places[own] - layout.offsets[k]] = by_rows[own]
        return Move(square)
