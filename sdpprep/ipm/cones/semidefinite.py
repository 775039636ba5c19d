"""Semidefinite blocks and nonnegative scalars. A flat array holds each block as a full square."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sdpprep.ipm import sweeps
from sdpprep.ipm.cones.directions import DIRECTIONS, Direction
from sdpprep.ipm.cones.lanczos import Move
from sdpprep.ipm.cones.large import LargeBlock
from sdpprep.ipm.cones.layout import LANCZOS_ORDER
from sdpprep.ipm.cones.sparse_products import NARROW_ORDER, SparseProducts
from sdpprep.ipm.cones.sparse_slack import SparseSlack, possible_saving
from sdpprep.ipm.cones.stacks import Stacks
from sdpprep.ipm.dense import mirror_upper
from sdpprep.ipm.engine import Engine
from sdpprep.model.cone import Cone
from sdpprep.model.matrix import BlockMatrix
from sdpprep.support.arrays import (
    Array,
    Sparse,
    groups,
    inverse_permutation,
    owners,
    pointers,
    ranges,
)
from sdpprep.support.threads import Threads

if TYPE_CHECKING:
    from sdpprep.ipm.cones.compiled import CompiledStacks

_LANCZOS_LOSS = 4e-3  # seconds that its twin loses on a block in an iteration


class Blocks:
    """The cone's blocks by increasing order, each scalar counting as a block of order 1.

    The pattern (`row`, `col`) is an upper triangle that includes the whole diagonal.
    The constraints A show which of its entries most products can leave out.
    """

    def __init__(
        self,
        cone: Cone,
        row: Array,
        col: Array,
        A: Sparse | None,
        threads: Threads,
        engine: Engine,
    ) -> None:
        self.cone, self.threads, self.engine = cone, threads, engine
        orders = np.repeat(np.maximum(cone.sizes, 1), np.maximum(-cone.sizes, 1))
        by_order = np.argsort(orders, kind="stable")
        self.orders = orders[by_order]
        self._cone_firsts = pointers(orders)[by_order]
        self.firsts, self.offsets = pointers(self.orders), pointers(self.orders**2)
        self.length = int(self.offsets[-1])
        self._first_large = int(np.searchsorted(self.orders, LANCZOS_ORDER))

        rank = inverse_permutation(ranges(self._cone_firsts, self.orders))
        self.block = np.searchsorted(self.firsts, rank[row], side="right") - 1
        self.i, self.j = (rank[index] - self.firsts[self.block] for index in (row, col))
        base, n = self.offsets[self.block], self.orders[self.block]
        self.upper, self.lower = base + self.i * n + self.j, base + self.j * n + self.i

        off = row != col
        self.identity, self.degree = np.where(off, 0.0, 1.0), cone.order
        self.largest_order = int(self.orders.max(initial=1))
        self._products = SparseProducts(self, A if self.largest_order >= NARROW_ORDER else None)
        self._whole, self.layout = self._products.whole, self._products.whole.layout
        self._large = {
            k: LargeBlock(int(self.orders[k]), slice(*self.offsets[k : k + 2]), engine.large)
            for k in range(self._first_large, len(self.orders))
        }
        self._slack: SparseSlack | None = None

    @property
    def has_squares(self) -> bool:
        """They are all that it keeps of the values of A."""
        return bool(self._products.squares)

    def choose_kernels(self, direction: str) -> None:
        """For the large blocks, once the engine has chosen for the others."""
        if not self._large:
            return
        saving = possible_saving(self) if direction == "hkm" else 0.0
        self.engine.large.make(lambda: saving + _LANCZOS_LOSS * len(self._large))
        self._slack = self._sparse_slack if saving and self.engine.large.is_compiled else None

    @cached_property
    def _sparse_slack(self) -> SparseSlack | None:
        return SparseSlack.of(self)

    @property
    def _operations(self) -> "Stacks | CompiledStacks":
        return self._whole.operations(self.engine.double)

    @property
    def iteration_flops(self) -> float:
        """Of the two factors, the inverse and the two products with it."""
        cubes = self.orders.astype(float) ** 3
        with_slack = (
            5 * cubes.sum() if self._slack is None else 5 * cubes[:-1].sum() + self._slack.flops
        )
        return float(cubes.sum() / 3 + with_slack)

    def zeros(self) -> Array:
        return sweeps.zeros(self.threads, self.length)

    def dense(self, values: Array) -> Array:
        flat = self.zeros()
        flat[self.upper] = flat[self.lower] = values
        return flat

    def factor(self, flat: Array) -> Array | None:
        """The Cholesky factor, in place; None if the matrix is not positive definite."""
        return flat if self._operations.cholesky(flat) else None

    def dual_factor(self, values: Array) -> Array | None:
        return (self._slack or self).factor(self.dense(values))

    def linearised(self, direction: str, X: Array, X_factor: Array, S_factor: Array) -> Direction:
        return DIRECTIONS[direction](self, X, X_factor, S_factor)

    def inverse(self, factor: Array) -> Array:
        """Of S, from its `dual_factor`."""
        if self._slack is not None:
            return self._slack.inverse(factor)
        flat = sweeps.copied(self.threads, factor)
        self._operations.invert(flat)
        return flat

    def add_times_sparse(self, dense: Array, values: Array, out: Array) -> Array:
        """out += dense @ V, where V has `values` on the pattern."""
        self._products.add_times_sparse(dense, values, out)
        return out

    def add_symmetric_product(
        self, factor: float, first: Array, second: Array, out: Array
    ) -> Array:
        self._operations.add_symmetric_product(factor, first, second, out)
        return out

    def subtract_times_inverse(self, K: Array, Q: Array, factor: Array, out: Array) -> Array:
        """out = sym(out - KQ), where Q is the `inverse` of this factor."""
        if self._slack is None:
            return self.add_symmetric_product(-1.0, K, Q, out)
        return self._slack.subtract_times_inverse(K, Q, factor, out)

    def subtract_extended_product(
        self, P: Array, V: tuple[Array, Array], K: Array, Q: Array, out: Array
    ) -> Array:
        """out = sym(out - (PV + K) Q), where V has high and low values. K is overwritten."""
        high, low = (part[self._whole.entry_of] for part in V)
        self._whole.operations(self.engine.extended).triple_product(P, high, low, K, Q)
        out -= K
        self._operations.symmetrise(out)
        return out

    def sample_product(self, first: Array, second: Array) -> Array:
        """Values on the pattern in which the constraints see sym(first @ second)."""
        return self._products.sample(first, second)

    def longest_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        """How far `point`, whose Cholesky factor is given, can go along `move` and stay PSD."""
        if self._large:
            moves = {k: Move(move[block.span]) for k, block in self._large.items()}
            limit = self._large_step(factor, moves, limit)
        return self._operations.longest_step(point, factor, move, limit)

    def longest_dual_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        """The same for values on the pattern."""
        if self._large:
            limit = self._large_dual_step(factor, move, limit)
        entries = self._whole.entry_of[: self.layout.starts[self.firsts[self._first_large]]]
        return self._operations.longest_sparse_step(entries, point, factor, move, limit)

    def _large_dual_step(self, factor: Array, move: Array, limit: float) -> float:
        pattern, by_rows, multiples = self._products.split(move)
        moves = {k: pattern.block(k, by_rows) for k in self._large}
        for square, multiple in multiples:
            moves[square.block] = square.added_to(moves[square.block], multiple)
        return self._large_step(factor, moves, limit, self._slack)

    def _large_step(
        self, factor: Array, moves: dict[int, Move], limit: float, slack: SparseSlack | None = None
    ) -> float:
        def step(k: int) -> float:
            sparse = slack if k == len(self.orders) - 1 else None
            return self._large[k].longest_step(factor, moves[k], limit, sparse)

        return min(self.threads.map(step, sorted(moves, reverse=True)))

    def stacks(self, *flats: Array) -> Iterator[list[Array]]:
        """For each order, views of its blocks in each of the flat arrays."""
        for n, blocks in groups(self.orders):
            span = slice(self.offsets[blocks[0]], self.offsets[blocks[-1] + 1])
            yield [flat[span].reshape(-1, n, n) for flat in flats]

    def _triangles(self) -> tuple[Array, Array, Array]:
        """The cone's row and column of each upper entry, and its place in a flat array."""
        natural = np.argsort(self._cone_firsts)
        block, index = natural[owners(self.orders[natural])], np.arange(self.degree)
        n, i = self.orders[block], index - self._cone_firsts[block]
        diagonal = self.offsets[block] + i * (n + 1)
        return index.repeat(n - i), ranges(index, n - i), ranges(diagonal, n - i)

    def to_matrix(self, flat: Array) -> BlockMatrix:
        row, col, upper = self._triangles()
        return BlockMatrix(self.cone, row, col, flat[upper])

    def from_entries(self, values: Callable[[Array, Array], Array]) -> Array:
        """The flat array with the values that this function has for rows and columns."""
        row, col, upper = self._triangles()
        flat = np.zeros(self.length)
        flat[upper] = values(row, col)
        for (stack,) in self.stacks(flat):
            mirror_upper(stack)
        return flat

    def from_matrix(self, matrix: BlockMatrix) -> Array:
        return self.from_entries(matrix.at)
