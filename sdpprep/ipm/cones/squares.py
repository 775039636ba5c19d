"""Constraints uu' that fill much of a large block, such as the sum of all its entries.

One of them makes every step in S dense. But it stays a sparse matrix plus a multiple of uu', and
a product with that needs no dense multiplication.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

from sdpprep.ipm.cones.lanczos import Move
from sdpprep.ipm.cones.layout import LANCZOS_ORDER
from sdpprep.support.arrays import Array, Sparse, triangle

if TYPE_CHECKING:
    from sdpprep.ipm.cones.semidefinite import Blocks

_ROUNDING = 1e-15
_WIDE_SHARE = 0.1  # of a block's entries
_LEAST_OWN_SHARE = 0.8  # of its entries that no other constraint has


class Square:
    """The constraint has `values` on `entries`. It is the only one on those that are `own`."""

    def __init__(
        self, block: int, u: Array, sign: float, entries: Array, values: Array, is_own: Array
    ) -> None:
        self.block, self._u, self._sign = block, u, sign
        self.own, self._own_values = entries[is_own], values[is_own]
        self._shared, self._shared_values = entries[~is_own], values[~is_own]
        self._witness = int(np.abs(self._own_values).argmax())

    def remove(self, values: Array) -> float | None:
        """Subtract the multiple of the constraint that clears its own entries, if one does."""
        own = values[self.own]
        multiple = own[self._witness] / self._own_values[self._witness]
        own -= multiple * self._own_values
        if max(own.max(), -own.min()) > _ROUNDING * abs(values[self.own[self._witness]]):
            return None
        values[self._shared] -= multiple * self._shared_values
        return float(multiple)

    def add_product(self, multiple: float, dense: Array, out: Array) -> None:
        """out += dense @ (that multiple), for matrices as Fortran reads them."""
        blas.dger(self._sign * multiple, self._u, self._u @ dense, a=out, overwrite_a=1)

    def added_to(self, move: Move, multiple: float) -> Move:
        return move._replace(u=self._u, multiple=self._sign * multiple)

    def complete(self, first: Array, second: Array, sample: Array, weights: Array) -> None:
        """Set one entry of a sample, so that the constraint sees all of first @ second in it."""
        whole = self._sign * (first @ self._u) @ (self._u @ second)
        seen = (weights[self._shared] * self._shared_values) @ sample[self._shared]
        sample[self.own[self._witness]] = (whole - seen) / (2 * self._own_values[self._witness])


def squares(blocks: "Blocks", A: Sparse, uses: Array) -> list[Square]:
    """At most one for each block. `uses` counts the constraints that have each entry."""
    found: list[Square] = []
    for constraint in np.flatnonzero(np.diff(A.indptr) > _WIDE_SHARE * triangle(LANCZOS_ORDER)):
        stored = slice(*A.indptr[constraint : constraint + 2])
        entries, values = A.indices[stored], A.data[stored]
        block, is_alone = blocks.block[entries], uses[entries] == 1
        if is_alone.mean() < _LEAST_OWN_SHARE:
            continue
        k = int(np.bincount(block).argmax())
        entries, values, is_alone = (part[block == k] for part in (entries, values, is_alone))
        n, i, j = blocks.orders[k], blocks.i[entries], blocks.j[entries]
        is_own = is_alone & (i != j)
        is_wide = n >= LANCZOS_ORDER and is_own.sum() > _WIDE_SHARE * triangle(n)
        is_new = all(square.block != k for square in found)
        if is_wide and is_new and (root := _root(n, i, j, values)):
            found.append(Square(k, *root, entries, values, is_own))
    return found


def _root(n: int, i: Array, j: Array, values: Array) -> tuple[Array, float] | None:
    """u and the sign, if the matrix is ±uu'."""
    top = np.abs(values).argmax()
    pivot, sign, u = i[top], float(np.sign(values[top])), np.zeros(n)
    crosses = (i == pivot) | (j == pivot)
    u[(i + j - pivot)[crosses]] = values[crosses] / np.sqrt(abs(values[top]))
    if len(values) != triangle(np.count_nonzero(u)):
        return None
    is_square = np.abs(sign * u[i] * u[j] - values).max() <= _ROUNDING * abs(values[top])
    return (u, sign) if is_square else None
