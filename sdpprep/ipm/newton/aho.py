"""The Alizadeh-Haeberly-Overton direction, which linearises XS + SX = 2 target I:

    dX S + S dX + X dS + dS X = R.

In the eigenvectors of S, solving this for dX divides each entry by a sum of two eigenvalues. The
Schur complement is then unsymmetric, and sparse data does not make it cheaper: a block of order n
that t constraints touch costs about 6 t n³ + 2 t² n².
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, lu_solve

from sdpprep.ipm.clock import ASSEMBLY, DIRECTIONS, FACTORISATION, Clock
from sdpprep.ipm.newton.base import NewtonSolver, NewtonSystem
from sdpprep.ipm.newton.plain import plain_blocks
from sdpprep.ipm.options import Halt, Reason
from sdpprep.ipm.progress import Progress
from sdpprep.ipm.state import Data, Iterate, Point, Residuals, require_room
from sdpprep.support.arrays import Array, diagonal, groups, no_indices

_COPIES_OF_DATA = 3
_REGULARISATION = 1e-15  # of the diagonal, for constraints that depend on each other
_REFINEMENTS = 2


class AhoSolver(NewtonSolver):
    def __init__(self, data: Data, progress: Progress, clock: Clock) -> None:
        super().__init__(data, progress, clock)
        self.blocks = blocks = plain_blocks(data, "direction=aho")
        columns, self.matrices = data.A.tocsc(), []
        self.scalars = np.flatnonzero(blocks.orders[blocks.block] == 1)
        largest = 0.0
        for block, entries in groups(blocks.block):
            if blocks.orders[block] > 1:
                part = columns[:, entries].tocsr()
                touching = np.flatnonzero(np.diff(part.indptr))
                self.matrices.append((block, entries, touching, part[touching]))
                largest = max(largest, len(touching) * float(blocks.orders[block]) ** 2)
        size = float(len(data.b) + len(data.f))
        require_room(data.problem, 2 * size**2 + _COPIES_OF_DATA * largest)

    def step(
        self, iterate: Iterate, residuals: Residuals, rule: Callable[[NewtonSystem], Point]
    ) -> Point:
        return rule(AhoSystem(self, iterate.point, residuals))


class AhoSystem:
    def __init__(self, solver: AhoSolver, point: Point, residuals: Residuals) -> None:
        self.solver, self.data, self.blocks = solver, solver.data, solver.blocks
        self.X, self.S, self.residuals = point.X, solver.blocks.dense(point.S), residuals
        self.vectors, self.sums = np.empty_like(self.X), np.empty_like(self.X)
        with solver.clock.part(DIRECTIONS):
            for S, vectors, sums in self.blocks.stacks(self.S, self.vectors, self.sums):
                values, vectors[:] = np.linalg.eigh(S)
                sums[:] = values[:, :, None] + values[:, None, :]
        with solver.clock.part(ASSEMBLY):
            matrix = self._bordered_schur()
        with solver.clock.part(FACTORISATION), self.blocks.threads.parallel():
            empty = matrix, no_indices(), 0  # LAPACK refuses a matrix of order 0
            lu, pivots, zero_pivot = lapack.dgetrf(matrix, overwrite_a=1) if matrix.size else empty
        self.factor = lu, pivots
        if zero_pivot:
            raise Halt(Reason.ROUNDING)

    def predictor(self) -> Point:
        return self._solve(-self._both_ways(self.X, self.S))

    def corrector(self, target: float, predictor: Point) -> Point:
        dense = self.blocks.dense
        R = dense(2 * target * self.blocks.identity) - self._both_ways(self.X, self.S)
        return self._solve(R - self._both_ways(predictor.X, dense(predictor.S)))

    def _solve(self, R: Array) -> Point:
        """Start from dy = 0, and remove what is left of the equations a few times."""
        data, residuals = self.data, self.residuals
        with self.solver.clock.part(DIRECTIONS):
            dX, dS = self._primal_step(R, residuals.dual), residuals.dual
            dy, dz = np.zeros(len(data.b)), np.zeros(len(data.f))
            for _ in range(1 + _REFINEMENTS):
                miss = residuals.primal - data.apply(dX[self.blocks.upper]) - data.D @ dz
                right_side = np.r_[miss, residuals.free - dy @ data.D]
                more = lu_solve(self.factor, right_side, check_finite=False)
                change = -data.adjoint(more[: len(dy)])
                dX, dS = dX + self._primal_step(0.0, change), dS + change
                dy, dz = dy + more[: len(dy)], dz + more[len(dy) :]
        return Point(dX, dy, dz, dS)

    def _both_ways(self, first: Array, second: Array) -> Array:
        """UV + VU."""
        return self.blocks.add_symmetric_product(2.0, first, second, np.zeros_like(first))

    def _primal_step(self, R: Array | float, dS: Array) -> Array:
        dX = R - self._both_ways(self.X, self.blocks.dense(dS))
        for move, V, sums in self.blocks.stacks(dX, self.vectors, self.sums):
            solved = V @ (V.mT @ move @ V / sums) @ V.mT
            move[:] = (solved + solved.mT) / 2
        return dX

    def _bordered_schur(self) -> Array:
        """[M D; D' 0], with M_ij = 2 <A_i / sums, X A_j> in the eigenvectors of S."""
        data, blocks, m = self.data, self.blocks, len(self.data.b)
        matrix = np.zeros((m + len(data.f),) * 2)
        places, linear = blocks.upper[self.solver.scalars], data.A[:, self.solver.scalars]
        matrix[:m, :m] = (linear @ diagonal(self.X[places] / self.S[places]) @ linear.T).toarray()
        for block, entries, touching, part in self.solver.matrices:
            n, span = blocks.orders[block], slice(*blocks.offsets[block : block + 2])
            X, V, sums = (flat[span].reshape(n, n) for flat in (self.X, self.vectors, self.sums))
            stack, i, j = np.zeros((len(touching), n, n)), blocks.i[entries], blocks.j[entries]
            stack[:, i, j] = stack[:, j, i] = part.toarray()
            stack = V.T @ stack @ V
            images = (V.T @ X @ V @ stack).reshape(len(touching), n * n)
            stack /= sums
            with blocks.threads.parallel():
                product = blas.dgemm(2.0, stack.reshape(images.shape).T, images.T, trans_a=1)
            matrix[np.ix_(touching, touching)] += product
        matrix[np.diag_indices(m)] *= 1 + _REGULARISATION
        matrix[:m, m:] = data.D.toarray()
        matrix[m:, :m] = matrix[:m, m:].T
        return matrix
