"""Dense operations on all blocks, in NumPy and LAPACK: the twins of `kernels`.

The blocks of one order are a stack. LAPACK gets the transpose of each, which it can change in
place. Its factor is lower triangular, so in rows it reads as R with R'R = X.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sdpprep.ipm import dense
from sdpprep.ipm.cones.layout import LANCZOS_ORDER, PARALLEL_FACTOR_ORDER, PARALLEL_ORDER, Layout
from sdpprep.ipm.extended.products import times_definite
from sdpprep.support.arrays import Array
from sdpprep.support.threads import Threads

_SPARSE_SHARE = 1 / 25  # of a large block, below which a sparse product beats a dense one
_STRIP = 64  # rows of a sparse product that are formed together, to stay in the cache
# What an iteration loses against the kernels: for each order, block, entry, and term of a product.
_STACK_SECONDS, _BLOCK_SECONDS, _ENTRY_SECONDS, _TERM_SECONDS = 1.2e-4, 2e-5, 3e-8, 1e-9


def iteration_loss(layout: Layout) -> float:
    orders = layout.orders[layout.orders > 1].astype(float)
    entries = np.diff(layout.starts[layout.firsts])[layout.orders > 1]
    return float(
        _STACK_SECONDS * (1 + np.count_nonzero(np.diff(orders)))
        + _BLOCK_SECONDS * len(orders)
        + _ENTRY_SECONDS * orders @ orders
        + _TERM_SECONDS * orders @ np.minimum(entries, _SPARSE_SHARE * orders**2)
    )


class _Stack:
    """The blocks from `first` to `last`, which have one order. Large ones come singly."""

    def __init__(self, layout: Layout, first: int, last: int) -> None:
        self.order = n = int(layout.orders[first])
        self._span, self.shape = slice(*layout.offsets[[first, last]].tolist()), (-1, n, n)
        self.count, starts = last - first, layout.starts[layout.firsts[first] :]
        self.entries = slice(int(starts[0]), int(starts[n * self.count]))
        self.places = layout.places[self.entries] - self._span.start
        self.is_sparse = n >= LANCZOS_ORDER and len(self.places) < _SPARSE_SHARE * n * n
        self._columns, self._starts = layout.columns[self.entries], starts[: n + 1] - starts[0]

    def of(self, flat: Array) -> Array:
        return flat[self._span].reshape(self.shape)

    def filled(self, values: Array) -> Array:
        stack = np.zeros(self.count * self.order**2)
        stack[self.places] = values[self.entries]
        return stack.reshape(self.shape)

    def add_times_sparse(self, matrix: Array, values: Array, out: Array) -> None:
        if len(self.places) == self.order:
            out += matrix * values[self.entries]
            return
        V = sp.csr_array((values[self.entries], self._columns, self._starts), matrix.shape)
        for top in range(0, self.order, _STRIP):
            out[top : top + _STRIP] += (V @ matrix[top : top + _STRIP].T).T

    def sample_sparse(self, first: Array, second: Array, out: Array) -> None:
        if len(self.places) == self.order:
            np.vecdot(first, second, out=out)
            return
        for row, (start, stop) in zip(first, pairwise(self._starts.tolist()), strict=True):
            np.dot(second.take(self._columns[start:stop], axis=0), row, out=out[start:stop])


class Stacks:
    """`values` are those of the layout's pattern. Results overwrite `flat`, `out` or `K`."""

    def __init__(self, layout: Layout, threads: Threads) -> None:
        orders, self._threads, self._entries = layout.orders, threads, len(layout.columns)
        self._scalars = slice(int(np.searchsorted(orders, 2)))
        self._has_scalars = self._scalars.stop > 0
        is_first = (np.diff(orders, prepend=1) > 0) | (orders >= LANCZOS_ORDER)
        cuts = [*np.flatnonzero(is_first).tolist(), len(orders)]
        self._stacks = [_Stack(layout, first, last) for first, last in pairwise(cuts)]
        self._all = [_Stack(layout, 0, cuts[0]), *self._stacks] if cuts[0] else self._stacks

    def _each(self, parallel_order: int = PARALLEL_ORDER) -> Iterator[_Stack]:
        for stack in self._stacks:
            if stack.order < parallel_order:
                yield stack
            else:
                with self._threads.parallel():
                    yield stack

    def cholesky(self, flat: Array) -> bool:
        """False if a block is not positive definite."""
        if self._has_scalars:
            scalars = flat[self._scalars]
            if not scalars.min() > 0:
                return False
            np.sqrt(scalars, out=scalars)
        for stack in self._each(PARALLEL_FACTOR_ORDER):
            for block in stack.of(flat).mT:
                if lapack.dpotrf(block, 1, 0, 1)[1] or not block[-1, -1] > 0:
                    return False
        return True

    def invert(self, flat: Array) -> None:
        """Replace Cholesky factors by the inverses of their matrices."""
        if self._has_scalars:
            flat[self._scalars] = 1 / flat[self._scalars] ** 2
        for stack in self._each():
            for block in stack.of(flat).mT:
                lapack.dpotri(block, 1, 1)
            dense.mirror_upper(stack.of(flat))

    def symmetrise(self, flat: Array) -> None:
        for stack in self._stacks:
            dense.symmetrise(stack.of(flat))

    def add_symmetric_product(self, factor: float, first: Array, second: Array, out: Array) -> None:
        """out = sym(out + factor * first @ second)."""
        if self._has_scalars:
            out[self._scalars] += factor * first[self._scalars] * second[self._scalars]
        for stack in self._each():
            target = stack.of(out)
            dense.add_product(factor, stack.of(first), stack.of(second), target)
            dense.symmetrise(target)

    def add_times_sparse(self, matrix: Array, values: Array, out: Array) -> None:
        """out += matrix @ V, for a symmetric V."""
        if self._has_scalars:
            out[self._scalars] += matrix[self._scalars] * values[self._scalars]
        for stack in self._each():
            if stack.is_sparse:
                stack.add_times_sparse(stack.of(matrix)[0], values, stack.of(out)[0])
            else:
                dense.add_product(1.0, stack.of(matrix), stack.filled(values), stack.of(out))

    def sample_product(self, first: Array, second: Array) -> Array:
        """The values of first @ second, where `second` is symmetric."""
        out = np.empty(self._entries)
        if self._has_scalars:
            out[self._scalars] = first[self._scalars] * second[self._scalars]
        for stack in self._each():
            left, right = stack.of(first), stack.of(second)
            if stack.is_sparse:
                stack.sample_sparse(left[0], right[0], out[stack.entries])
            else:
                out[stack.entries] = dense.product(left, right).take(stack.places)
        return out

    def longest_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        """The longest step up to `limit` that keeps all but the large blocks semidefinite."""
        return self._longest_step(_Stack.of, point, factor, move, limit)

    def longest_sparse_step(
        self, entries: Array, point: Array, factor: Array, move: Array, limit: float
    ) -> float:
        """The same for a point and a move that have these of their entries on the pattern."""
        return self._longest_step(_Stack.filled, point[entries], factor, move[entries], limit)

    def _longest_step(
        self,
        blocks_of: Callable[[_Stack, Array], Array],
        point: Array,
        factor: Array,
        move: Array,
        limit: float,
    ) -> float:
        """One trial factorisation clears most blocks. Those that fail it need an eigenvalue."""
        if self._has_scalars:
            lowest = float((move[self._scalars] / point[self._scalars]).min())
            limit = min(limit, -1 / lowest) if lowest < 0 else limit
        for stack in self._stacks:
            if stack.order >= LANCZOS_ORDER:
                break
            starts, moves = blocks_of(stack, point).mT, blocks_of(stack, move).mT
            for k in range(stack.count):
                if lapack.dpotrf(starts[k] + limit * moves[k], 1, 0, 1)[1]:
                    lowest = _lowest_relative_eigenvalue(stack.of(factor)[k].T, moves[k])
                    limit = min(limit, -1 / lowest) if lowest < 0 else limit
        return limit

    def triple_product(self, P: Array, high: Array, low: Array, K: Array, Q: Array) -> None:
        """K = (PV + K) Q with more digits, where V has high and low values."""
        for stack in self._all:
            V, target = (stack.filled(high), stack.filled(low)), stack.of(K)
            with self._threads.parallel(stack.order >= PARALLEL_ORDER):
                W, W_low = times_definite(*V, stack.of(P), target.mT, depth=2)
                target[:] = sum(times_definite(W.mT, W_low.mT, stack.of(Q), 0.0, depth=1))


def _lowest_relative_eigenvalue(L: Array, move: Array) -> float:
    """λmin(inv(L) move inv(L)')."""
    relative, _ = lapack.dsygst(move, L, lower=1)
    values, *_, failed = lapack.dsyevx(relative, 0, "I", 1, il=1, iu=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("an eigenvalue did not converge")
    return float(values[0])
