"""Semidefinite blocks and scalars together with second-order cones."""

import numpy as np

from sdpprep.ipm.cones.base import Terms
from sdpprep.ipm.cones.directions import Direction
from sdpprep.ipm.cones.second_order import NesterovTodd, SecondOrderCones
from sdpprep.ipm.cones.semidefinite import Blocks
from sdpprep.ipm.cones.sparse_products import NARROW_ORDER
from sdpprep.ipm.engine import Engine
from sdpprep.model.cone import Cone
from sdpprep.model.matrix import BlockMatrix
from sdpprep.support.arrays import Array, Sparse
from sdpprep.support.threads import Threads


class Product:
    """A flat array is that of `blocks`, which may be empty, and then that of `second_order`.

    `plain` and `curved` list the entries of the pattern that belong to each.
    """

    def __init__(
        self,
        cone: Cone,
        row: Array,
        col: Array,
        A: Sparse,
        threads: Threads,
        engine: Engine,
    ) -> None:
        self.cone, self.row, is_curved = cone, row, cone.in_curved[row]
        self.plain, self.curved = np.flatnonzero(~is_curved), np.flatnonzero(is_curved)
        self._plain_indices, self._coordinates = np.flatnonzero(~cone.in_curved), row[self.curved]
        label = np.cumsum(~cone.in_curved) - 1
        self.blocks = blocks = Blocks(
            cone.taken(~cone.curved),
            label[row[self.plain]],
            label[col[self.plain]],
            A[:, self.plain] if cone.sizes.max() >= NARROW_ORDER else None,
            threads,
            engine,
        )
        self.second_order = cones = SecondOrderCones(cone.taken(cone.curved))
        self.head, self.tail = slice(blocks.length), slice(blocks.length, None)
        self.length, self.degree = blocks.length + cones.length, blocks.degree + cones.degree
        self.largest_order = max(blocks.largest_order, cones.largest_order)
        self.upper = self.values(blocks.upper, blocks.length + cones.upper)
        self.identity = self.values(blocks.identity, cones.identity)

    def values(self, plain: Array, curved: Array) -> Array:
        values = np.empty(len(plain) + len(curved), dtype=curved.dtype)
        values[self.plain], values[self.curved] = plain, curved
        return values

    def dense(self, values: Array) -> Array:
        return np.concatenate([self.blocks.dense(values[self.plain]), values[self.curved]])

    def choose_kernels(self, direction: str) -> None:
        self.blocks.choose_kernels(direction)

    def dual_factor(self, values: Array) -> Array | None:
        curved = self.second_order.factor(values[self.curved])
        plain = None if curved is None else self.blocks.dual_factor(values[self.plain])
        return None if curved is None or plain is None else np.concatenate([plain, curved])

    def factor(self, flat: Array) -> Array | None:
        parts = (self.second_order, self.tail), (self.blocks, self.head)  # both work in place
        return flat if all(part.factor(flat[span]) is not None for part, span in parts) else None

    def longest_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        for part, span in (self.second_order, self.tail), (self.blocks, self.head):
            limit = part.longest_step(point[span], factor[span], move[span], limit)
        return limit

    def longest_dual_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        parts = (self.second_order, self.tail, self.curved), (self.blocks, self.head, self.plain)
        for part, span, own in parts:
            limit = part.longest_dual_step(point[own], factor[span], move[own], limit)
        return limit

    def linearised(
        self, direction: str, X: Array, X_factor: Array, S_factor: Array
    ) -> "ProductLinearisation":
        head, tail = self.head, self.tail
        return ProductLinearisation(
            self,
            self.blocks.linearised(direction, X[head], X_factor[head], S_factor[head]),
            self.second_order.linearised(direction, X[tail], X_factor[tail], S_factor[tail]),
        )

    def to_matrix(self, flat: Array) -> BlockMatrix:
        plain = self.blocks.to_matrix(flat[self.head])
        row, col = (
            np.r_[self._plain_indices[i], self._coordinates] for i in (plain.row, plain.col)
        )
        order = np.argsort(row, kind="stable")
        values = np.r_[plain.values, flat[self.tail]]
        return BlockMatrix(self.cone, row[order], col[order], values[order])

    def from_matrix(self, matrix: BlockMatrix) -> Array:
        flat = np.empty(self.length)
        flat[self.head] = self.blocks.from_entries(
            lambda row, col: matrix.at(self._plain_indices[row], self._plain_indices[col])
        )
        flat[self.tail] = matrix.at(self._coordinates, self._coordinates)
        return flat


class ProductLinearisation:
    def __init__(self, cones: Product, blocks: Direction, second_order: NesterovTodd) -> None:
        self.cones, self.blocks, self.second_order = cones, blocks, second_order

    def corrector_terms(self, target: float, dX: Array, dS: Array) -> Terms:
        cones = self.cones
        plain = self.blocks.corrector_terms(target, dX[cones.head], dS[cones.plain])
        curved = self.second_order.corrector_terms(target, dX[cones.tail], dS[cones.curved])
        return Terms(np.concatenate([plain.T, curved.T]), plain.K)

    def primal_step(self, terms: Terms, dS: Array) -> Array:
        plain = self.blocks.primal_step(self._plain(terms), dS[self.cones.plain])
        return np.concatenate([plain, self._curved_step(terms, dS)])

    def extended_primal_step(self, terms: Terms, dS: tuple[Array, Array]) -> Array:
        (high, low), entries = dS, self.cones.plain
        plain = self.blocks.extended_primal_step(self._plain(terms), (high[entries], low[entries]))
        return np.concatenate([plain, self._curved_step(terms, high + low)])

    def sampled_primal_step(self, terms: Terms, dS: Array) -> Array:
        plain = self.blocks.sampled_primal_step(self._plain(terms), dS[self.cones.plain])
        return self.cones.values(plain, self._curved_step(terms, dS))

    def _plain(self, terms: Terms) -> Terms:
        return Terms(terms.T[self.cones.head], terms.K)

    def _curved_step(self, terms: Terms, dS: Array) -> Array:
        return self.second_order.primal_step(Terms(terms.T[self.cones.tail]), dS[self.cones.curved])
