"""Which way to solve the Newton equations the options ask for."""

import logging

from sdpprep.ipm.clock import Clock
from sdpprep.ipm.newton.base import NewtonSolver
from sdpprep.ipm.newton.direct import DirectSolver
from sdpprep.ipm.progress import Progress
from sdpprep.ipm.state import Data
from sdpprep.support.exceptions import SolverError

log = logging.getLogger(__name__)


def newton_solver(data: Data, progress: Progress, clock: Clock) -> NewtonSolver:
    options = progress.options
    if options.direction == "aho":
        from sdpprep.ipm.newton.aho import AhoSolver

        return AhoSolver(data, progress, clock)
    is_free = options.schur == "auto" and options.precision != "extended"
    if is_free and not (options.track_condition or data.problem.cone.is_plain):
        from sdpprep.ipm.newton.least_squares import LeastSquaresSolver, Ties

        if ties := Ties.of(data):
            return LeastSquaresSolver(data, progress, clock, ties)
    if options.schur != "cg":
        try:
            return DirectSolver(data, progress, clock)
        except SolverError:
            if options.schur != "auto" or not data.problem.cone.is_plain:
                raise
        log.info("the Schur complement does not fit in memory; turning to conjugate gradients")
    from sdpprep.ipm.newton.iterative import IterativeSolver

    return IterativeSolver(data, progress, clock)
