"""The two ways to linearise XS = μI. Both give  dX = T - sym((P dS + K) Q)."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from sdpprep.ipm import sweeps
from sdpprep.ipm.cones.base import Terms
from sdpprep.support.arrays import Array

if TYPE_CHECKING:
    from sdpprep.ipm.cones.semidefinite import Blocks


class Direction(ABC):
    """A `Linearisation` on semidefinite blocks."""

    blocks: "Blocks"
    P: Array
    Q: Array

    @abstractmethod
    def corrector_terms(self, target: float, dX: Array, dS: Array) -> Terms: ...

    def primal_step(self, terms: Terms, dS: Array) -> Array:
        T, K = terms
        product = self.blocks.add_times_sparse(self.P, dS, self.blocks.zeros() if K is None else K)
        return self._subtract_times_q(product, T)

    def _subtract_times_q(self, product: Array, T: Array) -> Array:
        return self.blocks.add_symmetric_product(-1.0, product, self.Q, T)

    def extended_primal_step(self, terms: Terms, dS: tuple[Array, Array]) -> Array:
        T, K = terms
        K = self.blocks.zeros() if K is None else K
        return self.blocks.subtract_extended_product(self.P, dS, K, self.Q, T)

    def sampled_primal_step(self, terms: Terms, dS: Array) -> Array:
        blocks, (T, K) = self.blocks, terms
        if dS.any():
            K = blocks.add_times_sparse(self.P, dS, blocks.zeros() if K is None else K.copy())
        sample = sweeps.taken(blocks.threads, T, blocks.upper)
        if K is not None:
            sample -= blocks.sample_product(K, self.Q)
        return sample


class HKM(Direction):
    """The HRVW/KSH/M direction: P = X and Q = inv(S)."""

    def __init__(self, blocks: "Blocks", X: Array, X_factor: Array, S_factor: Array) -> None:
        self.blocks, self.P, self.Q = blocks, X, blocks.inverse(S_factor)
        self._S_factor = S_factor

    def _subtract_times_q(self, product: Array, T: Array) -> Array:
        return self.blocks.subtract_times_inverse(product, self.Q, self._S_factor, T)

    def corrector_terms(self, target: float, dX: Array, dS: Array) -> Terms:
        T = sweeps.combined(self.blocks.threads, target, self.Q, np.subtract, self.P)
        return Terms(T, self.blocks.add_times_sparse(dX, dS, self.blocks.zeros()))


class NT(Direction):
    """The Nesterov-Todd direction: P = Q = GG', where G'SG = inv(G) X inv(G)' is diagonal."""

    def __init__(self, blocks: "Blocks", X: Array, X_factor: Array, S_factor: Array) -> None:
        self.blocks, self._X, self._scalings = blocks, X, []
        self.P = self.Q = np.empty_like(X)
        for X_root, S_root, W in blocks.stacks(X_factor, S_factor, self.P):
            X_root, S_root = np.triu(X_root), np.triu(S_root)
            left, values, _ = np.linalg.svd(X_root @ S_root.mT)
            G = X_root.mT @ left / np.sqrt(values)[:, None, :]
            W[:] = _symmetric(G @ G.mT)
            self._scalings.append((G, values))

    def corrector_terms(self, target: float, dX: Array, dS: Array) -> Terms:
        T = np.empty_like(self._X)
        stacks = self.blocks.stacks(self.blocks.dense(dS), T)
        for (move, term), (G, values) in zip(stacks, self._scalings, strict=True):
            identity = np.eye(values.shape[1])
            scaled_dS = G.mT @ move @ G
            scaled_dX = -values[:, None, :] * identity - scaled_dS
            means = (values[:, :, None] + values[:, None, :]) / 2
            term[:] = _symmetric(
                G @ ((target * identity - _symmetric(scaled_dX @ scaled_dS)) / means) @ G.mT
            )
        return Terms(T - self._X)


DIRECTIONS: dict[str, type[HKM] | type[NT]] = {"hkm": HKM, "nt": NT}


def _symmetric(stack: Array) -> Array:
    return (stack + stack.mT) / 2
