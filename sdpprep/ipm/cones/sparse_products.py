"""Products of a dense matrix with one on the pattern, by the fewest entries that will do.

Once S is feasible, its steps have entries only where the constraints do. And a product is sampled
only to apply the constraints to it. So both can leave out the entries that come from C alone.
"""

from typing import TYPE_CHECKING

import numpy as np

from sdpprep.ipm import sweeps
from sdpprep.ipm.cones.pattern import Pattern
from sdpprep.ipm.cones.squares import Square, squares
from sdpprep.support.arrays import Array, Sparse, sums

if TYPE_CHECKING:
    from sdpprep.ipm.cones.semidefinite import Blocks

# A pattern, values in its order, and the multiples of squares that make up the rest.
Split = tuple[Pattern, Array, list[tuple[Square, float]]]

# From this order, and this share of entries left out, a second pattern repays its set-up.
NARROW_ORDER, _NARROW_SHARE = 64, 0.2


class SparseProducts:
    def __init__(self, blocks: "Blocks", A: Sparse | None) -> None:
        """Without the constraints A, every product takes the whole pattern."""
        self._choice, self.squares = blocks.engine.double, list[Square]()
        self._orders, self._offsets, self._threads = blocks.orders, blocks.offsets, blocks.threads
        self.whole = self._narrow = Pattern(blocks, np.arange(len(blocks.i)))
        self._weights = np.where(blocks.i == blocks.j, 1, 2).astype(np.int8)
        self._last: tuple[Array, Split] | None = None
        if A is None:
            return
        uses = np.bincount(A.indices, minlength=len(blocks.i))
        self._unused = np.flatnonzero((uses == 0) & (blocks.i != blocks.j))
        found = squares(blocks, A, uses)
        for square in found:
            uses[square.own] = 0
        kept = np.flatnonzero((uses > 0) | (blocks.i == blocks.j))
        if len(kept) < (1 - _NARROW_SHARE) * len(uses):
            self._narrow, self.squares = Pattern(blocks, kept), found

    def split(self, values: Array) -> Split:
        """A step is asked about several times in a row, and is never changed in place."""
        if not self.squares:
            return self._split(values)
        if self._last is None or self._last[0] is not values:
            self._last = values, self._split(values)
        return self._last[1]

    def _split(self, values: Array) -> Split:
        if self._narrow is not self.whole and not values[self._unused].any():
            rest, multiples = values.copy() if self.squares else values, []
            for square in self.squares:
                if (multiple := square.remove(rest)) is None:
                    break
                multiples.append((square, multiple))
            else:
                return self._narrow, rest[self._narrow.entry_of], multiples
        return self.whole, sweeps.taken(self._threads, values, self.whole.entry_of), []

    def add_times_sparse(self, dense: Array, values: Array, out: Array) -> None:
        pattern, by_rows, multiples = self.split(values)
        pattern.operations(self._choice).add_times_sparse(dense, by_rows, out)
        for square, multiple in multiples:
            square.add_product(multiple, *self._blocks(square.block, dense, out))

    def sample(self, first: Array, second: Array) -> Array:
        full = self._narrow.operations(self._choice).sample_product(first, second)
        sample = sums(self._narrow.entry_of, full, len(self._weights))
        sample /= self._weights
        for square in self.squares:
            left, right = self._blocks(square.block, first, second)
            square.complete(left, right, sample, self._weights)
        return sample

    def _blocks(self, k: int, *flats: Array) -> list[Array]:
        """Block k of each, as Fortran reads it."""
        span = slice(*self._offsets[k : k + 2])
        return [flat[span].reshape(self._orders[k], -1).T for flat in flats]
