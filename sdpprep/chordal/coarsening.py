"""A whole path of merges, from the finest tree to one clique per component.

A rule that stops at the first merge that does not pay gets trapped. Following the path to its
end lets the caller score every stage and take the best.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdpprep.chordal.tree import CliqueTree
from sdpprep.support.arrays import Array, sums

# (order, constraints touching the clique, those shared with its parent) -> cost
CliqueCost = Callable[[Array, Array, Array], Array]

_PRICE_GROWTH = 1.25
_HUB_GROWTH = 0.1


@dataclass(frozen=True)
class Stage:
    """The cliques after `step` rounds of merging."""

    step: int
    sizes: Array
    touching: Array  # constraints at each clique, overlap equations included
    upward: Array  # overlap equations with the parent
    loose: int = 0  # lone vertices, such as scalars, which no round changes; they are not listed


class MergePath:
    """Merge in rounds, always those separators first that cost least to remove.

    The price of a merge is the work that it adds to the cliques, over the work that the separator
    itself causes. Each round is a few array operations on the cliques that are left.
    """

    def __init__(
        self, tree: CliqueTree, load: Array, cost: CliqueCost, equation_cost: float = 0.0
    ) -> None:
        """`load` counts each clique's own constraints; `equation_cost` is per overlap equation."""
        self._tree, self._load, self._cost = tree, load, cost
        self._equation_cost = equation_cost
        self._absorbed_at = np.full(len(tree), np.iinfo(np.int64).max)

    def tree_at(self, step: int) -> CliqueTree:
        """The tree of a stage that `stages` has reached."""
        return self._tree.contracted(self._absorbed_at <= step)

    def stages(self) -> Iterator[Stage]:
        rng = np.random.default_rng(0)  # breaks ties, so that a uniform chain merges in parallel
        tree, ceiling, step = self._tree, 0.0, 0
        is_listed = (tree.sizes > 1) | (tree.parent >= 0)
        is_listed[tree.parent[tree.parent >= 0]] = True
        name, loose = np.flatnonzero(is_listed), int((~is_listed).sum())
        parent = np.r_[np.cumsum(is_listed) - 1, -1][tree.parent[name]]
        size, shared = tree.sizes[name].astype(float), tree.separator_sizes[name].astype(float)
        load = self._load[name].astype(float)
        while True:
            child = np.flatnonzero(parent >= 0)
            above, upward = parent[child], tree.overlaps(name, shared)
            touching = load + upward + sums(above, upward[child], len(name))
            yield Stage(step, size, touching, upward, loose)
            if len(child) == 0:
                return
            price = self._prices(child, above, size, shared, touching, upward)
            if price.min() > ceiling:
                ceiling = _PRICE_GROWTH * price.min()
            cheap = price <= ceiling
            child, price = child[cheap], price[cheap] * (1 + 1e-6 * rng.random(int(cheap.sum())))
            child = _independent(child, price, parent, size, shared)

            step += 1
            self._absorbed_at[name[child]] = step
            size = size + sums(parent[child], size[child] - shared[child], len(name))
            load = load + sums(parent[child], load[child], len(name))
            stays = np.ones(len(name), dtype=bool)
            stays[child] = False
            label = np.cumsum(stays) - 1
            label[child] = label[parent[child]]
            parent = np.r_[label, -1][parent[stays]]
            name, size, shared, load = name[stays], size[stays], shared[stays], load[stays]

    def _prices(
        self, child: Array, above: Array, size: Array, shared: Array, touching: Array, upward: Array
    ) -> Array:
        cost, links = self._cost(size, touching, upward), upward[child]
        merged = self._cost(
            size[child] + size[above] - shared[child],
            touching[child] + touching[above] - 2 * links,
            upward[above],
        )
        # What a clique of just this separator would cost, as a link in a chain.
        own = self._cost(shared[child], 2 * links, links)
        added = merged - cost[child] - cost[above] + own
        return np.maximum(added / (own + self._equation_cost * links), 1e-3)


def evened(tree: CliqueTree, like: CliqueTree) -> CliqueTree:
    """Merge `tree` into cliques of equal size, as many as `like` has and with its separator sizes.

    Rounds of merging leave sizes that differ twofold, which is wasteful on a long chain.
    """
    linked = (like.parent >= 0) | np.isin(np.arange(len(like)), like.parent)
    longest = like.separator_sizes.max(initial=0)
    # A root has no separator to carry, so it can take that many more vertices.
    spare = longest * np.count_nonzero(linked & (like.parent < 0))
    typical = max((like.supernode_sizes[linked].sum() - spare) / max(linked.sum(), 1), 1)
    cuttable = (tree.separator_sizes <= longest).tolist()
    gathered, absorbed = tree.supernode_sizes.tolist(), np.zeros(len(tree), dtype=bool)
    # Cliques are in postorder, so each component is a run that ends at its root.
    root, ends = np.flatnonzero(tree.parent < 0), np.cumsum(tree.supernode_sizes)
    component = np.searchsorted(root, np.arange(len(tree)))
    lengths = np.diff(ends[root], prepend=0) - longest
    pieces = np.rint(lengths / typical) * linked.any()
    shares = np.where(pieces > 1, lengths / np.maximum(pieces, 1), np.inf)[component].tolist()
    to_come = (ends[root][component] - ends).tolist()
    for clique, above in enumerate(tree.parent.tolist()):
        is_full = min(gathered[clique], 2 * to_come[clique]) >= shares[clique]
        if above >= 0 and not (cuttable[clique] and is_full):
            absorbed[clique] = True
            gathered[above] += gathered[clique]
    return tree.contracted(absorbed)


def _independent(child: Array, price: Array, parent: Array, size: Array, shared: Array) -> Array:
    """The merges that are cheaper than those next to them, so that they can happen at once."""
    upward, downward = np.full(len(parent), np.inf), np.full(len(parent), np.inf)
    upward[child] = price
    np.minimum.at(downward, parent[child], price)
    chosen = (price < downward[child]) & (price <= upward[parent[child]])
    child = child[chosen][np.lexsort((price[chosen], parent[child[chosen]]))]
    # A hub takes several children in a round, as long as it hardly grows.
    is_first = np.diff(parent[child], prepend=-1) != 0
    growth = size[child] - shared[child]
    total = np.cumsum(growth)
    total -= (total - growth)[is_first][np.cumsum(is_first) - 1]
    return child[is_first | (total <= _HUB_GROWTH * size[parent[child]])]
