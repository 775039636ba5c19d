"""The Schur complement M_ij = <A_i, P A_j Q>, by the formulae of Fujisawa, Kojima and Nakata.

A *slice* is the part of one constraint in one block. With r the rows that slice j occupies:

    F1  forms P[:, r] (A_j Q)[r, :] with one dense product, and reads the later slices off it;
    F2  forms (A_j Q)[r, :], and only those entries of the product that later slices have. It
        serves a *batch* of eight slices at once, one in each vector lane;
    F3  sums over pairs of nonzeros.
"""

from typing import NamedTuple

import numpy as np

from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.support.arrays import Array, distinct, inverse_permutation, owners, pointers, ranges

F1, F2, F3, SKIP = 1, 2, 3, 0
DEPTH = 8  # rows of each slice that F2 packs at a time, so that they stay in the cache
_TABLE_PER_NONZERO = 32  # up to this length, a table of all rows beats a sort


class Slices(NamedTuple):
    """Slices by block, the densest first. A diagonal nonzero is halved, as it has no mirror."""

    orders: Array
    offsets: Array
    block_starts: Array
    constraint: Array
    formula: Array
    formula_cost: Array
    starts: Array
    i: Array
    j: Array
    values: Array
    support_starts: Array
    support: Array

    @classmethod
    def of(
        cls,
        orders: Array,
        offsets: Array,
        block: Array,
        constraint: Array,
        i: Array,
        j: Array,
        values: Array,
    ) -> "Slices":
        """From one (block, constraint, i, j, value) per nonzero of an upper triangle."""
        span = int(constraint.max(initial=0)) + 1
        keys, counts, by_slice = _grouped(block * span + constraint, span)
        i, j, values = i[by_slice], j[by_slice], values[by_slice]
        width = int(orders.max(initial=1))
        occupied = _occupied(width * owners(counts), i, j, width * len(keys))
        heights = np.bincount(occupied // width, minlength=len(keys))
        block_starts = pointers(np.bincount(keys // span, minlength=len(orders)))
        starts = pointers(counts)
        return cls(
            orders,
            offsets,
            block_starts,
            keys % span,
            *_cheapest_formulae(orders, block_starts, counts, heights),
            starts,
            i.astype(np.uint32),
            j.astype(np.uint32),
            np.where(i == j, values / 2, values),
            pointers(heights),
            occupied % width,
        )

    def costs(self) -> Array:
        """Rough nanoseconds that the kernels take for each slice."""
        return np.where(self.formula == SKIP, 0.0, self.formula_cost)

    def work(self) -> float:
        return float(self.costs().sum())

    def extended_work(self) -> float:
        """Rough nanoseconds of F2 on every slice, which is how extended precision assembles."""
        sizes = np.diff(self.starts), np.diff(self.support_starts)
        return 3 * float(_formula_costs(self.orders, self.block_starts, *sizes)[0][1].sum())


def density_class(counts: Array) -> Array:
    """Coarse, to keep most slices in elimination order, where storing a row is cheapest."""
    return np.log2(np.maximum(counts, 1)) // 2


def _grouped(keys: Array, span: int) -> tuple[Array, Array, Array]:
    """The slices' keys and sizes, and their nonzeros. Only runs of equal keys are sorted."""
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    lengths, (found, owner) = np.diff(firsts, append=len(keys)), distinct(keys[firsts])
    counts = np.bincount(owner, lengths).astype(np.int64)
    order = np.lexsort((-density_class(counts), found // span))
    runs = np.argsort(inverse_permutation(order)[owner], kind="stable")
    return found[order], counts[order], ranges(firsts[runs], lengths[runs])


def _occupied(bases: Array, i: Array, j: Array, span: int) -> Array:
    """The distinct values of bases + i and bases + j, which are below `span`."""
    if span > _TABLE_PER_NONZERO * len(bases):
        rows = np.sort(np.concatenate([bases + i, bases + j]))
        return rows[np.diff(rows, prepend=-1) > 0]  # far faster than `np.unique`
    is_occupied = np.zeros(span, dtype=bool)
    is_occupied[bases + i] = is_occupied[bases + j] = True
    return np.flatnonzero(is_occupied)


def _formula_costs(
    orders: Array, block_starts: Array, counts: Array, heights: Array
) -> tuple[Array, Array]:
    """Rough nanoseconds of F1, F2 and F3 for each slice, and the first slice of its batch."""
    block, index, starts = owners(np.diff(block_starts)), np.arange(len(counts)), pointers(counts)
    batch = index - (index - block_starts[block]) % WIDTH
    n, r = orders[block].astype(float), heights.astype(float)
    rest = (starts[block_starts[block + 1]] - starts[:-1]).astype(float)
    deepest = np.zeros(len(counts))
    np.maximum.at(deepest, batch, r)
    first_product = np.minimum(0.5 * counts, 0.05 * r * r) * n + r * n
    f1 = 100 + first_product + n * n * (0.05 * r + 0.3) + rest * np.where(n > 300, 4, 2.2)
    f2 = (0.3 * counts + 1.5 * deepest[batch]) * n + (index == batch) * rest * (2 + 1.2 * deepest)
    return np.array([f1, f2, (1 + 1.8 * counts) * rest]), batch


def _cheapest_formulae(
    orders: Array, block_starts: Array, counts: Array, heights: Array
) -> tuple[Array, Array]:
    """And their costs."""
    (f1, f2, f3), batch = _formula_costs(orders, block_starts, counts, heights)
    alone = np.minimum(f1, f3)
    together = np.bincount(batch, f2 - alone)[batch] < 0
    return np.where(together, F2, np.where(f1 < f3, F1, F3)), np.where(together, f2, alone)
