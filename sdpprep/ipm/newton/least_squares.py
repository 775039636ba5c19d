"""For a matrix under a Frobenius norm: no factor, for as long as the directions are accurate."""

from collections.abc import Callable
from contextlib import suppress

from sdpprep.ipm.clock import DIRECTIONS, Clock
from sdpprep.ipm.newton.base import NewtonSolver, NewtonSystem
from sdpprep.ipm.newton.direct import DirectSolver
from sdpprep.ipm.newton.factored import HARMFUL_MISS, LEVELS, FactoredSystem, MissMeasure, Singular
from sdpprep.ipm.options import Halt, Reason
from sdpprep.ipm.progress import Progress
from sdpprep.ipm.schur.kronecker import Kronecker, Ties
from sdpprep.ipm.state import Data, Iterate, Point, Residuals
from sdpprep.support.exceptions import SolverError


class LeastSquaresSolver(NewtonSolver):
    def __init__(self, data: Data, progress: Progress, clock: Clock, ties: Ties) -> None:
        super().__init__(data, progress, clock)
        self._complement = Kronecker(data, ties)
        self._successor: DirectSolver | None = None

    def step(
        self, iterate: Iterate, residuals: Residuals, rule: Callable[[NewtonSystem], Point]
    ) -> Point:
        if self._successor is None:
            with suppress(Singular):
                system = self._system(iterate, residuals)
                step = rule(system)
                if system.misses[step] <= HARMFUL_MISS:
                    return step
            self._successor = self._direct_solver()
        step = self._successor.step(iterate, residuals, rule)
        self.is_extended = self._successor.is_extended
        return step

    def is_too_dear(self) -> bool:
        return self._successor is not None and self.progress.is_acceptable()

    def _system(self, iterate: Iterate, residuals: Residuals) -> FactoredSystem:
        data, point = self.data, iterate.point
        with self.clock.part(DIRECTIONS):
            scaling = data.cones.linearised("nt", point.X, iterate.X_factor, iterate.S_factor)
        measure = MissMeasure.at(point, self.progress, is_dense=True)
        equations = data, self._complement, point.X, scaling, residuals
        return FactoredSystem(*equations, LEVELS[0], measure, self.clock)

    def _direct_solver(self) -> DirectSolver:
        if not self.progress.is_acceptable():
            with suppress(SolverError):  # it lacks the memory
                return DirectSolver(self.data, self.progress, self.clock)
        raise Halt(Reason.ROUNDING)
