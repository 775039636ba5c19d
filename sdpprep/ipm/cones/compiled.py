"""The operations of `stacks`, by compiled kernels, with the blocks shared among threads."""

from itertools import pairwise
from typing import Any

import numpy as np

from sdpprep.ipm.compiler.workspace import WIDTH, Scratch, even_cuts
from sdpprep.ipm.cones import cholesky_kernels, kernels
from sdpprep.ipm.cones.layout import LANCZOS_ORDER, PARALLEL_FACTOR_ORDER, PARALLEL_ORDER, Layout
from sdpprep.ipm.extended.product_kernels import triple_product
from sdpprep.support.arrays import Array, no_indices
from sdpprep.support.threads import Threads

_Part = tuple[Array, ...]  # the orders, offsets and firsts of some blocks
_FAIR_SHARE = 1.2  # a block with more than this many threads' shares of the work needs all of them


class CompiledStacks:
    def __init__(self, layout: Layout, threads: Threads) -> None:
        self._layout, self._threads, orders = layout, threads, layout.orders
        self._largest = n = int(orders.max(initial=1))
        squares = 2 * cholesky_kernels.work_length(min(n, cholesky_kernels.LARGEST_ORDER))
        self._scratch = Scratch(max(squares, n * (n + 3 * WIDTH)))
        # Rough nanoseconds of a typical operation.
        work = np.where(orders > 1, 100 + orders**2 * (1 + 0.03 * orders), 2)
        is_large = (orders >= PARALLEL_ORDER) & (work * threads.count > _FAIR_SHARE * work.sum())
        shared, small = len(orders) - int(is_large.sum()), np.searchsorted(orders, LANCZOS_ORDER)
        self._shared = self._parts(even_cuts(work[:shared]))[::-1]  # the largest blocks first
        self._large = self._parts([shared, len(orders)])
        self._small = self._parts(even_cuts(work[:small]))

    def _parts(self, cuts: list[int]) -> list[_Part]:
        columns = self._layout.orders, self._layout.offsets, self._layout.firsts
        return [tuple(one[a:b] for one in columns) for a, b in pairwise(cuts) if a < b]

    def _run(self, kernel: Any, *arguments: Any, sparse: bool = False) -> list[Any]:
        """Each thread takes whole blocks, but for the large ones, which BLAS shares out."""
        if sparse:
            arguments = (self._layout.starts, self._layout.columns, *arguments)

        def serve(part: _Part) -> Any:
            return kernel(*part[: 3 if sparse else 2], *arguments, *self._scratch.arrays)

        results = self._threads.map(serve, self._shared)
        for part in self._large:
            threshold = PARALLEL_FACTOR_ORDER if kernel is kernels.cholesky else PARALLEL_ORDER
            with self._threads.parallel(self._largest >= threshold):
                results.append(serve(part))
        return results

    def cholesky(self, flat: Array) -> bool:
        return all(self._run(kernels.cholesky, flat))

    def invert(self, flat: Array) -> None:
        self._run(kernels.invert_all, flat)

    def symmetrise(self, flat: Array) -> None:
        self._run(kernels.symmetrise, flat)

    def add_symmetric_product(self, factor: float, first: Array, second: Array, out: Array) -> None:
        self._run(kernels.add_symmetric_product, factor, first, second, out)

    def add_times_sparse(self, dense: Array, values: Array, out: Array) -> None:
        self._run(kernels.add_times_sparse, values, dense, out, sparse=True)

    def sample_product(self, first: Array, second: Array) -> Array:
        out = np.empty(len(self._layout.columns))
        self._run(kernels.sample_product, first, second, out, sparse=True)
        return out

    def longest_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        return self.longest_sparse_step(no_indices(), point, factor, move, limit)

    def longest_sparse_step(
        self, entries: Array, point: Array, factor: Array, move: Array, limit: float
    ) -> float:
        arguments = self._layout.starts, self._layout.places, entries, point, move, float(limit)

        def serve(part: _Part) -> float:
            return kernels.longest_step(*part, *arguments, *self._scratch.arrays)

        return min(self._threads.map(serve, self._small), default=limit)

    def triple_product(self, P: Array, high: Array, low: Array, K: Array, Q: Array) -> None:
        if len(self._scratch.arrays[0]) < (needed := 3 * self._largest * (self._largest + WIDTH)):
            self._scratch = Scratch(needed)
        self._run(triple_product, high, low, P, Q, K, sparse=True)
