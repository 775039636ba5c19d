"""Each block's share of the Schur complement, by the way that suits its data.

Most take the formulae of `slices`. Dense data takes one product of two matrices, and data that
is sparse in a frame takes the formulae there.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from sdpprep.ipm.cones.semidefinite import Blocks
from sdpprep.ipm.schur import assembly
from sdpprep.ipm.schur.frames import frames
from sdpprep.ipm.schur.slices import F1, SKIP, Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.ipm.schur.supernodal import Supernodal
from sdpprep.support.arrays import Array, Sparse, owners, pointers, sums

_DENSE_DATA_SHARE = 0.1
_DENSE_DATA_WORK = 1e6
_FLOP_WORK = 0.02  # nanoseconds
_PARALLEL_PRODUCT = 1e7  # multiplications in a typical product of F1, from which threads pay


class _DenseElement(NamedTuple):
    """A block, or the scalars if `block` is None, whose data is dense enough for BLAS-3."""

    block: int | None
    constraints: Array
    entries: Array
    data: Array


class Shares:
    """`order` lists the rows of A as M has them. Slices of dense data are marked as skipped."""

    def __init__(
        self,
        blocks: Blocks,
        A: Sparse,
        order: Array,
        slices: Slices,
        structure: Structure,
        supernodal: Supernodal,
    ) -> None:
        self._blocks, self._slices, self._supernodal = blocks, slices, supernodal
        count, n = len(blocks.orders), blocks.orders.astype(float)
        heights = np.diff(slices.block_starts)[:count].astype(float)
        nonzeros = np.diff(slices.starts[slices.block_starts])[:count]
        room = heights * np.bincount(blocks.block, minlength=count)
        is_dense = (nonzeros > _DENSE_DATA_SHARE * room) & (heights * nonzeros > _DENSE_DATA_WORK)
        is_dense &= n > 1
        dense_work = _FLOP_WORK * heights * (2 * room + 4 * n**3) + 2 * room
        work = sums(owners(np.diff(slices.block_starts)), slices.costs(), len(slices.orders))
        work[:count][is_dense] = dense_work[is_dense]

        self._frames = [
            (frame, Supernodal(frame.slices, structure, supernodal.choice, blocks.threads))
            for frame in frames(slices, work)
        ]
        for frame, _ in self._frames:
            work[frame.block], is_dense[frame.block], heights[frame.block] = frame.work, False, 0
        if self._frames:
            self._slices = slices = _without(slices, [frame.block for frame, _ in self._frames])
            self._supernodal = Supernodal(slices, structure, supernodal.choice, blocks.threads)
        self._dense = [self._dense_block(k, A, order) for k in np.flatnonzero(is_dense).tolist()]
        crowded = (n == 1) & (heights > 2 * _DENSE_DATA_SHARE * len(order))
        if len(structure.firsts) <= 2 and heights[crowded] @ heights[crowded] > _DENSE_DATA_WORK:
            entries = np.flatnonzero(crowded[blocks.block])
            data = A[order][:, entries].toarray()
            self._dense.append(_DenseElement(None, np.arange(len(order)), entries, data))
            skipped = np.repeat(crowded, heights.astype(int))
            slices.formula[: len(skipped)][skipped] = SKIP
            work[:count][crowded] = 2 * _FLOP_WORK * len(order) ** 2
        self.work = float(work.sum())  # rough nanoseconds, by the kernels

        orders = np.repeat(slices.orders, np.diff(slices.block_starts))[slices.formula == F1]
        sizes = orders**2 * np.diff(slices.support_starts)[slices.formula == F1]
        self._has_large_products = bool(2 * (sizes > _PARALLEL_PRODUCT).sum() > len(sizes))

    @property
    def are_by_slices(self) -> bool:
        """Whether the given slices are all that they know of the data."""
        return not (self._frames or self._dense)

    @property
    def iteration_loss(self) -> float:
        """Roughly the seconds that the twins lose against the kernels."""
        every = self._slices, *(frame.slices for frame, _ in self._frames)
        return sum(max(assembly.iteration_seconds(one) - 1e-9 * one.work(), 0.0) for one in every)

    @cached_property
    def extended_work(self) -> float:
        return self._slices.extended_work() + sum(frame.extended_work for frame, _ in self._frames)

    def _dense_block(self, block: int, A: Sparse, order: Array) -> _DenseElement:
        blocks, span = self._blocks, slice(*self._slices.block_starts[block : block + 2])
        constraints, self._slices.formula[span] = self._slices.constraint[span], SKIP
        entries = np.flatnonzero(blocks.block == block)
        data = A[order[constraints]][:, entries].toarray()
        data *= np.where(blocks.i == blocks.j, 0.5, 1.0)[entries]
        return _DenseElement(block, constraints, entries, data)

    def add(self, P: Array, Q: Array, out: Array) -> None:
        threads = self._blocks.threads
        with threads.parallel(self._has_large_products):
            self._supernodal.assembly.add(P, Q, out)
        for frame, supernodal in self._frames:
            supernodal.assembly.add(frame.enlarged(P), frame.enlarged(Q), out)
        for element in self._dense:
            with threads.parallel():
                product = self._dense_product(element, P, Q)
            order = np.argsort(element.constraints)
            indices, product = element.constraints[order], product[np.ix_(order, order)]
            self._supernodal.factor.add_element(out, indices, product.ravel())

    def add_extended(self, P: Array, Q: Array, high: Array, low: Array) -> None:
        """By the kernels, with more digits."""
        self._supernodal.compiled_assembly.add_extended(P, Q, high, low)
        for frame, supernodal in self._frames:
            (left, left_low), (right, right_low) = map(frame.enlarged_parts, (P, Q))
            supernodal.compiled_assembly.add_extended(left, right, high, low)
            supernodal.assembly.add(left_low, right, low)
            supernodal.assembly.add(left, right_low, low)

    def _dense_product(self, element: _DenseElement, P: Array, Q: Array) -> Array:
        blocks, entries = self._blocks, element.entries
        if element.block is None:
            images = element.data * (P * Q)[blocks.upper[entries]]
        else:
            images, i, j = np.empty_like(element.data), blocks.i[entries], blocks.j[entries]
            self._supernodal.assembly.images(element.block, P, Q, i, j, images)
        return blas.dgemm(1.0, element.data.T, images.T, trans_a=1)


def _without(slices: Slices, blocks: list[int]) -> Slices:
    """These blocks keep their numbers, and have no slices."""
    heights, counts, rows = map(
        np.diff, (slices.block_starts, slices.starts, slices.support_starts)
    )
    is_kept = ~np.isin(owners(heights), blocks)
    heights[blocks], nonzeros = 0, np.repeat(is_kept, counts)
    return slices._replace(
        block_starts=pointers(heights),
        constraint=slices.constraint[is_kept],
        formula=slices.formula[is_kept],
        formula_cost=slices.formula_cost[is_kept],
        starts=pointers(counts[is_kept]),
        i=slices.i[nonzeros],
        j=slices.j[nonzeros],
        values=slices.values[nonzeros],
        support_starts=pointers(rows[is_kept]),
        support=slices.support[np.repeat(is_kept, rows)],
    )
