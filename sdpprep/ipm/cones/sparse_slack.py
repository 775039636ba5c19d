"""S by a sparse Cholesky factor of its largest block.

inv(S) is dense however sparse S is. But a product with it is a substitution through the factor,
which takes 4n flops for each nonzero of that. The dense operations of `stacks` are the twin.
"""

from typing import TYPE_CHECKING

import numpy as np

from sdpprep.chordal.fronts import Fronts
from sdpprep.chordal.graph import from_edges
from sdpprep.chordal.symbolic import clique_tree
from sdpprep.ipm.compiler.workspace import WIDTH, Scratch
from sdpprep.ipm.cones import kernels, solve_kernels
from sdpprep.ipm.cones.compiled import CompiledStacks
from sdpprep.ipm.cones.stacks import Stacks
from sdpprep.ipm.schur.compiled_factor import CompiledFactor
from sdpprep.ipm.schur.schedule import Schedule
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array, inverse_permutation

if TYPE_CHECKING:
    from sdpprep.ipm.cones.semidefinite import Blocks

_LEAST_ORDER = 250  # below it, the ordering takes as long as it saves
_DISSECTED_ORDER = 2000  # from which a second ordering costs next to nothing
_MOST_DEGREE = 25  # on average; the factor of a graph without structure is full by then
_CUBE_SECONDS = 5e-11  # that an iteration may save
# What a product spends on each nonzero, and on each row of a front, in entries of a dense one.
_NONZERO_COST, _ROW_COST = 3.0, 12.0
# Rows that are served together. Few stay in the cache; large fronts need many for fast products.
_FEWEST_ROWS, _MOST_ROWS, _FRONT_ROWS_PER_ROW = 64, 256, 6


def possible_saving(blocks: "Blocks") -> float:
    """Rough seconds in each iteration, without the work of an ordering."""
    n, layout = blocks.largest_order, blocks.layout
    entries = layout.starts[-1] - layout.starts[layout.firsts[-2]]
    return _CUBE_SECONDS * n**3 if n >= _LEAST_ORDER and entries <= _MOST_DEGREE * n else 0.0


class SparseSlack:
    """In a flat factor, the last block's square begins with the values of `structure`."""

    def __init__(self, blocks: "Blocks", fronts: Fronts) -> None:
        layout, n, self._threads = blocks.layout, blocks.largest_order, blocks.threads
        self._last, own = slice(*layout.offsets[-2:]), blocks.block == len(layout.orders) - 1
        leading = layout._replace(
            orders=layout.orders[:-1], offsets=layout.offsets[:-1], firsts=layout.firsts[:-1]
        )
        kind = CompiledStacks if blocks.engine.double.is_compiled else Stacks
        self._others: Stacks | CompiledStacks = kind(leading, self._threads)

        self.flops = fronts.flops + 3 * 4 * n * _nonzeros(fronts)  # in an iteration
        self.order, rows = fronts.layout()
        self.structure, self._position = Structure.of(fronts, rows), inverse_permutation(self.order)
        ends = self._position[np.array([blocks.i[own], blocks.j[own]])]
        self._sources = blocks.upper[own] - self._last.start
        self._places = self.structure.places(ends.max(axis=0), ends.min(axis=0))
        self._factor = CompiledFactor(Schedule(self.structure, self._threads))
        tallest = int(fronts.sizes.max())
        wanted = min(max(tallest // _FRONT_ROWS_PER_ROW, _FEWEST_ROWS), _MOST_ROWS)
        strips = 2 * -(-n // (2 * wanted))
        self._height = WIDTH * -(-n // (strips * WIDTH))
        self._scratch = Scratch(n * self._height, tallest * self._height)

    @classmethod
    def of(cls, blocks: "Blocks") -> "SparseSlack | None":
        """None if the factor has so much fill that dense products are as fast."""
        n, own = blocks.largest_order, blocks.block == len(blocks.orders) - 1
        graph = from_edges(n, blocks.i[own], blocks.j[own])
        tree = clique_tree(graph, "best" if n >= _DISSECTED_ORDER else "minimum-degree")
        fronts = Fronts.of(tree, np.arange(n))
        is_faster = _NONZERO_COST * _nonzeros(fronts) + _ROW_COST * fronts.sizes.sum() < n * n
        return cls(blocks, fronts) if is_faster else None

    def factor(self, flat: Array) -> Array | None:
        """In place; None if the matrix is not positive definite."""
        square, no_shifts = flat[self._last], np.zeros(len(self.order))
        values = square[self._sources]
        square[: self.structure.value_starts[-1]] = 0
        square[self._places] = values
        is_definite = self._others.cholesky(flat) and self._factor.factorise(square, no_shifts)
        return flat if is_definite else None

    def inverse(self, factor: Array) -> Array:
        flat = np.zeros_like(factor)
        flat[: self._last.start] = factor[: self._last.start]
        self._others.invert(flat)
        self._add_times_inverse(1.0, np.zeros(0), factor, flat)
        return flat

    def subtract_times_inverse(self, K: Array, Q: Array, factor: Array, out: Array) -> Array:
        self._others.add_symmetric_product(-1.0, K, Q, out)
        self._add_times_inverse(-1.0, K[self._last], factor, out)
        return out

    def _add_times_inverse(self, scale: float, dense: Array, factor: Array, out: Array) -> None:
        """The last block of `out` becomes sym(out + scale * dense @ inv(S))."""
        n, out = len(self.order), out[self._last]
        shared = self.structure, self._position, factor[self._last], scale, dense, out

        def serve(top: int) -> None:
            end = min(top + self._height, n)
            solve_kernels.add_times_inverse(*shared, top, end, *self._scratch.arrays)

        self._threads.map(serve, range(0, n, self._height))
        kernels.symmetrise(np.array([n]), np.array([0]), out, np.zeros(0))


def _nonzeros(fronts: Fronts) -> float:
    return float(fronts.entries - fronts.pivots @ fronts.pivots / 2)
