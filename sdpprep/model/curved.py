"""How far a vector lies outside second-order, exponential and power cones.

Vectors here have a number for each index of the cone; those of plain blocks are ignored.
"""

import numpy as np

from sdpprep.model.cone import BlockKind, Cone
from sdpprep.support.arrays import Array, sums

QUADRATIC = (BlockKind.SECOND_ORDER, BlockKind.ROTATED)
_EXPONENTIAL = (BlockKind.EXPONENTIAL, BlockKind.DUAL_EXPONENTIAL)
# A distance is sought within this many bits below the vector's length, and found to one percent.
_RANGE_BITS, _BISECTIONS = 200.0, 14


def bounding_indices(cone: Cone, blocks: Array) -> tuple[Array, Array]:
    """For each index, two indices whose geometric mean sets its scale, if it is in these blocks.

    A cone has one scale, that of its first coordinate. A rotated one has two, like the matrix
    [p r; r q]: their ratio is its *boost*, which leaves the cone as it is.
    """
    if cone.is_plain:
        return np.arange(cone.order), np.arange(cone.order)
    first, index = np.arange(cone.order), cone.indices(blocks)
    second, head = first.copy(), cone.starts[cone.block_of[index]]
    is_rotated = cone.kinds[cone.block_of[index]] == BlockKind.ROTATED
    first[index] = head + (is_rotated & (index == head + 1))
    second[index] = head + (is_rotated & (index > head))
    return first, second


def may_be_negative(cone: Cone) -> Array:
    """Whether each index may be negative in the cone or in its dual."""
    signed = cone.in_curved & (cone.index_exponents == 0)
    signed[cone.starts[cone.blocks_of_kind(*QUADRATIC)]] = False
    signed[cone.starts[cone.blocks_of_kind(BlockKind.ROTATED)] + 1] = False
    signed[cone.starts[cone.blocks_of_kind(*_EXPONENTIAL)] + 2] = False
    return signed


def evened(cone: Cone, sizes: Array) -> Array:
    """The sizes, changed so that dividing by them maps each second-order cone onto itself."""
    if cone.is_plain:
        return sizes
    first, second = bounding_indices(cone, cone.blocks_of_kind(*QUADRATIC))
    return np.where(first == second, sizes[first], np.sqrt(sizes[first]) * np.sqrt(sizes[second]))


def without_duals(cone: Cone) -> tuple[Array, Array]:
    """(source, factor) such that factor * v[source] has each dual cone's part in the primal cone.

    `source` is its own inverse.
    """
    source, factor = np.arange(cone.order), np.ones(cone.order)
    u = cone.starts[cone.blocks_of_kind(BlockKind.DUAL_EXPONENTIAL)]
    source[u], source[u + 1] = u + 1, u
    factor[u], factor[u + 1], factor[u + 2] = -1.0, -1.0, np.e
    index, exponents = cone.indices(cone.blocks_of_kind(BlockKind.DUAL_POWER)), cone.index_exponents
    factor[index] = 1 / np.where(exponents[index] > 0, exponents[index], 1)
    return source, factor


def violations(cone: Cone, vector: Array, sizes: Array) -> Array:
    """For each block, how far the vector lies outside it, in units of these positive sizes.

    For a second-order cone that is its lower eigenvalue, and otherwise as in `box_distances`.
    """
    found, is_quadratic = np.zeros(len(cone)), cone.is_of_kind(*QUADRATIC)
    balanced = (vector / evened(cone, sizes))[cone.indices(is_quadratic)]
    found[is_quadratic] = np.maximum(-_lower_eigenvalues(cone.taken(is_quadratic), balanced), 0)
    others = cone.curved & ~is_quadratic
    if others.any():
        index = cone.indices(others)
        found[others] = box_distances(cone.taken(others), vector[index], sizes[index])
    return found


def box_distances(cone: Cone, vector: Array, sizes: Array) -> Array:
    """For each block, the least t such that moves of t times each coordinate's size get inside."""
    found = np.zeros(len(cone))
    outside = cone.curved & ~_Standard(cone, vector, sizes).reaches(found)
    if not outside.any():
        return found
    index = cone.indices(outside)
    cone, vector, sizes = cone.taken(outside), vector[index], sizes[index]
    lengths = np.abs(vector) / np.where(sizes > 0, sizes, np.inf)
    standard = _Standard(cone, vector, sizes)
    enough = 2 * np.maximum.reduceat(lengths, cone.starts[:-1])  # the origin is then in reach
    for step in range(1, _BISECTIONS + 1):
        trial = enough * np.exp2(-_RANGE_BITS / 2**step)
        enough = np.where(standard.reaches(trial), trial, enough)
    found[outside] = np.where(standard.reaches(enough), enough, np.inf)
    return found


def separating(cone: Cone, vector: Array) -> Array:
    """A member of the dual cone whose product with the vector is negative.

    The cone is one curved block, and the vector lies outside it.
    """
    sizes = np.abs(vector) + np.abs(vector).max() * np.finfo(float).eps
    standard = _Standard(cone, vector, sizes)
    # Half way to the cone, no coordinate that must be positive is zero.
    shift = standard.sizes * box_distances(cone, vector, sizes)[0] / 2
    v, exponents = standard.values + shift, standard.exponents
    is_exponential = cone.kinds[0] in _EXPONENTIAL
    is_signed = np.arange(3) == 0 if is_exponential else exponents == 0
    if (negative := ~is_signed & (v <= 0)).any():
        normal = negative.astype(float)
    elif is_exponential:
        normal = np.array([-1, np.log(v[2] / v[1]) - 1, v[1] / v[2]])
    else:
        norm, head = standard.values * is_signed, np.where(is_signed, 1, v)
        normal = np.prod(head**exponents) * exponents / head - norm / np.linalg.norm(norm)
    source, factor = standard.source, standard.factor
    return (factor * normal)[source]


def _lower_eigenvalues(cone: Cone, vector: Array) -> Array:
    """t - |r|, or its like for a rotated cone, without the cancellation that a boost causes."""
    head, is_rotated = cone.starts[:-1], cone.kinds == BlockKind.ROTATED
    squares = vector**2
    squares[head] = squares[head[is_rotated] + 1] = 0
    tail = sums(cone.block_of, squares, len(cone))
    lower = vector[head] - np.sqrt(tail)
    p, q, tail = vector[head[is_rotated]], vector[head[is_rotated] + 1], tail[is_rotated]
    middle, radius = (p + q) / np.sqrt(2), np.sqrt((p - q) ** 2 / 2 + tail)
    upper = np.where(middle > 0, middle + radius, 1)
    lower[is_rotated] = np.where(middle > 0, (2 * p * q - tail) / upper, middle - radius)
    return lower


class _Standard:
    """A vector in coordinates where each curved cone is an exponential or a power cone."""

    def __init__(self, cone: Cone, vector: Array, sizes: Array) -> None:
        self.cone, self.exponents = cone, cone.index_exponents.copy()
        self.source, self.factor = without_duals(cone)
        self.exponents[cone.starts[cone.blocks_of_kind(BlockKind.SECOND_ORDER)]] = 1.0
        p = cone.starts[cone.blocks_of_kind(BlockKind.ROTATED)]
        self.exponents[p] = self.exponents[p + 1] = 0.5
        self.factor[p] = 2.0
        self.values = self.factor * vector[self.source]
        self.sizes = np.abs(self.factor) * sizes[self.source]
        self.exponential = cone.blocks_of_kind(*_EXPONENTIAL)

    def reaches(self, distance: Array) -> Array:
        """Whether each block gets inside when its coordinates move by its distance in sizes."""
        cone, exponents = self.cone, self.exponents
        move = distance[cone.block_of] * self.sizes
        low, high, is_head = self.values - move, self.values + move, exponents > 0
        with np.errstate(all="ignore"):  # a logarithm that is NaN fails its test, as it should
            mean = sums(cone.block_of, np.where(is_head, exponents * np.log(high), 0), len(cone))
            tail = np.where(is_head, 0, np.maximum(np.abs(self.values) - move, 0))
            inside = np.exp(mean) >= np.sqrt(sums(cone.block_of, tail**2, len(cone)))
            first = cone.starts[self.exponential]
            x, z = low[first], high[first + 2]
            y = np.clip(x, np.maximum(low[first + 1], 0), high[first + 1])  # y exp(x / y) is least
            inside[self.exponential] = np.where(
                y > 0, x <= y * (np.log(z) - np.log(y)), (y == 0) & (x <= 0) & (z >= 0)
            )
        return inside
