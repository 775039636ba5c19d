"""The block structure of a problem."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from sdpprep.support.arrays import Array, owners, pointers, ranges


class BlockKind(IntEnum):
    """What a block must satisfy. The numbers are stored in map files.

    Every kind but the first is *curved*: a vector of length n, stored as a diagonal block of size
    -n under the ordinary inner product. X lies in the cone named here, and S in its dual.
    """

    PLAIN = 0  # a PSD matrix, or nonnegative scalars
    SECOND_ORDER = 1  # (t, r) with t >= |r|
    ROTATED = 2  # (p, q, r) with 2pq >= |r|^2 and p, q >= 0
    EXPONENTIAL = 3  # (x, y, z) with y exp(x / y) <= z and y >= 0
    DUAL_EXPONENTIAL = 4  # (u, v, w) with -u exp(v / u - 1) <= w and u <= 0
    POWER = 5  # (x, r) with prod x_i^a_i >= |r| and x >= 0
    DUAL_POWER = 6  # (u, r) with prod (u_i / a_i)^a_i >= |r| and u >= 0


_DUAL_KIND = np.array([0, 1, 2, 4, 3, 6, 5])
_SHORTEST = np.array([0, 1, 2, 3, 3, 3, 3])


@dataclass(frozen=True, eq=False)
class Cone:
    """A product of PSD blocks (positive sizes), and of orthants and curved cones (negative sizes).

    The blocks lie along the diagonal of one big symmetric matrix. An *index* is a row of that
    matrix, so that work on all blocks is work on one array.

    `kinds` has a `BlockKind` for each block, and is plain if left out. `exponents` has a number for
    each index: the a_i of a power cone, which come first in it and add up to 1, and otherwise 0.
    It is empty where there is no power cone.
    """

    sizes: Array
    kinds: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int8))
    exponents: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        sizes, exponents = np.asarray(self.sizes, dtype=np.int64), np.asarray(self.exponents, float)
        kinds = np.asarray(self.kinds if len(self.kinds) else np.zeros(len(sizes)), dtype=np.int8)
        if kinds.shape != sizes.shape or (kinds.any() and not _fit(sizes, kinds, exponents)):
            raise ValueError("the sizes, kinds and exponents of a cone do not fit each other")
        object.__setattr__(self, "sizes", sizes)
        object.__setattr__(self, "kinds", kinds)
        object.__setattr__(self, "exponents", exponents if exponents.any() else np.zeros(0))

    def __len__(self) -> int:
        return len(self.sizes)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Cone)
            and np.array_equal(self.sizes, other.sizes)
            and np.array_equal(self.kinds, other.kinds)
            and np.array_equal(self.exponents, other.exponents)
        )

    @cached_property
    def starts(self) -> Array:
        """The first index of each block, followed by the order."""
        return pointers(np.abs(self.sizes))

    @cached_property
    def block_of(self) -> Array:
        """The block of each index."""
        return owners(np.abs(self.sizes))

    @cached_property
    def order(self) -> int:
        return int(self.starts[-1])

    @property
    def psd_sizes(self) -> Array:
        """The orders of the blocks that are matrices, not scalars."""
        return self.sizes[self.sizes > 1]

    @property
    def scalar_count(self) -> int:
        """The number of nonnegative scalars."""
        return int(np.abs(self.sizes[self.scalar_blocks]).sum())

    @cached_property
    def scalar_blocks(self) -> Array:
        """Whether each block consists of nonnegative scalars."""
        return (self.sizes <= 1) & ~self.curved

    @cached_property
    def curved(self) -> Array:
        """Whether each block is a second-order, exponential or power cone."""
        return self.kinds != BlockKind.PLAIN

    @cached_property
    def in_curved(self) -> Array:
        """Whether each index is a coordinate of a curved cone, and so may be negative."""
        return np.repeat(self.curved, np.abs(self.sizes))

    @cached_property
    def is_plain(self) -> bool:
        return not self.curved.any()

    @cached_property
    def dual(self) -> "Cone":
        """The cone of S. Only exponential and power cones differ from their duals."""
        kinds = _DUAL_KIND[self.kinds]
        return self if (kinds == self.kinds).all() else Cone(self.sizes, kinds, self.exponents)

    @property
    def index_exponents(self) -> Array:
        """`exponents`, with zeros if that is empty."""
        return self.exponents if len(self.exponents) else np.zeros(self.order)

    def blocks_of_kind(self, *kinds: BlockKind) -> Array:
        return self.is_of_kind(*kinds).nonzero()[0]

    def is_of_kind(self, *kinds: BlockKind) -> Array:
        """Whether each block is of one of these kinds."""
        return np.array([kind in kinds for kind in range(len(_DUAL_KIND))])[self.kinds]

    def indices(self, blocks: Array) -> Array:
        """The indices of these blocks (numbers or a mask), block after block."""
        return ranges(self.starts[:-1][blocks], np.abs(self.sizes[blocks]))

    def local(self, row: Array, col: Array) -> tuple[Array, Array, Array]:
        """(block, row, column) within the block, from indices."""
        block = self.block_of[row]
        return block, row - self.starts[block], col - self.starts[block]

    def taken(self, blocks: Array) -> "Cone":
        """The cone of these blocks (numbers or a mask), whose indices are `indices(blocks)`."""
        exponents = self.exponents[self.indices(blocks)] if len(self.exponents) else self.exponents
        return Cone(self.sizes[blocks], self.kinds[blocks], exponents)

    def joined(self, *others: "Cone") -> "Cone":
        """This cone followed by the others."""
        parts = (self, *others)
        return Cone(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.index_exponents for part in parts]),
        )

    def in_file_order(self) -> tuple["Cone", Array]:
        """One block of scalars, the curved cones by kind, then the matrices; and their indices."""
        rank = np.where(self.sizes > 1, len(BlockKind), self.kinds)
        blocks = np.argsort(rank, kind="stable")
        scalars = Cone(np.array([-self.scalar_count] if self.scalar_count else []))
        return scalars.joined(self.taken(blocks[rank[blocks] > 0])), self.indices(blocks)

    def restricted(self, kept: Array) -> "Cone":
        """The cone on the kept indices, without the blocks that this empties.

        A curved cone must be kept whole or not at all.
        """
        counts = np.bincount(self.block_of[kept], minlength=len(self))
        stays = counts > 0
        if (self.curved & stays & (counts != -self.sizes)).any():
            raise ValueError("a curved cone cannot lose some of its coordinates")
        exponents = self.exponents[kept] if len(self.exponents) else self.exponents
        return Cone((np.sign(self.sizes) * counts)[stays], self.kinds[stays], exponents)


def _fit(sizes: Array, kinds: Array, exponents: Array) -> bool:
    if kinds.min() < 0 or kinds.max() >= len(BlockKind):
        return False
    is_exponential = (kinds == BlockKind.EXPONENTIAL) | (kinds == BlockKind.DUAL_EXPONENTIAL)
    return bool(
        (-sizes >= _SHORTEST[kinds])[kinds > 0].all()
        and (sizes[is_exponential] == -3).all()
        and (kinds.max() < BlockKind.POWER or len(exponents) == np.abs(sizes).sum())
    )
