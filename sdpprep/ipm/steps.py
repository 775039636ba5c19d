"""Where an iteration aims, and how far it goes (Mehrotra 1992).

The predictor aims at XS = 0, and shows how small the target βμ may be. The corrector aims at that
target, with the predictor's second-order term. Where a factor costs far more than its use, the
corrector is repeated with its own second-order term, and aims lower whenever its step is long.
"""

from math import log, sqrt

import numpy as np

from sdpprep.ipm import sweeps
from sdpprep.ipm.clock import STEPS, Clock
from sdpprep.ipm.newton.base import NewtonSystem
from sdpprep.ipm.options import Halt, Reason
from sdpprep.ipm.progress import Progress
from sdpprep.ipm.state import Iterate, Point
from sdpprep.support.arrays import Array

_MEHROTRA_EXPONENT = 3  # after a full predictor step; shorter ones earn less, down to 1
# The most centring once both sides are feasible, without repeated correctors and with them.
_FEASIBLE_BETA, _REPEATED_BETA, _FEASIBLE = 0.15, 0.1, 1e-6
# Going far below the gap that was asked for gains nothing and costs stability. So a step aims no
# lower than this share of it, unless that would fail to halve μ.
_LOWEST_AIM, _HALVING = 0.3, 0.5
_CAREFUL_STEP, _BOLDEST_STEP = 0.75, 0.999  # shares of the way to the boundary
_CLEARANCE = 0.2  # the blocking eigenvalue falls to this share of what μ falls to
# In the endgame, a point so near the boundary would cost digits in the iterations that follow.
_ENDGAME_GAP, _ENDGAME_STEP, _ENDGAME_CLEARANCE = 1e-3, 0.995, 0.5
# A repeated corrector saves about an eighth of the iterations, and later ones less.
_DEAREST_CORRECTOR, _MAX_REPEATS = 0.16, 4
_LONG_STEP, _LOWER_AIM = 0.9, 0.3


class StepRule:
    """The choices of one iteration. `repeat_cost` is a corrector's share of its time."""

    def __init__(
        self, iterate: Iterate, progress: Progress, clock: Clock, repeat_cost: float
    ) -> None:
        self._iterate, self._progress, self._clock = iterate, progress, clock
        self._data, options, now = progress.data, progress.options, progress.now
        self._is_careful = options.careful or self._data.seeks_feasibility
        # A run that needs more digits loses them for good near the boundary.
        self._is_wary = self._is_careful or now.extended
        self._X, self._repeats = self._data.weighted(iterate.point.X), 0
        if not self._is_careful:
            self._repeats = min(_MAX_REPEATS, int(_DEAREST_CORRECTOR / repeat_cost))
        self._repeat_cost, self._infeasibility = repeat_cost, max(now.primal_error, now.dual_error)
        least = options.beta_star if self._infeasibility <= options.acceptable else options.beta_bar
        self._least_beta = max(least, min(_HALVING, _LOWEST_AIM * options.epsilon_star / now.gap))
        self._measured: tuple[Point, tuple[float, float]] | None = None

    def direction(self, system: NewtonSystem) -> Point:
        step, mu = system.predictor(), self._progress.mu
        beta = self._beta(step)
        step = system.corrector(beta * mu, step)
        for _ in range(self._repeats):
            lengths = self.lengths(step)
            is_long = min(lengths) > _LONG_STEP
            aim = max(self._least_beta, _LOWER_AIM * beta) if is_long else beta
            if min(lengths) == 1 and aim == beta:
                break
            other = system.corrector(aim * mu, step)
            before, after = _descent(lengths, beta), _descent(self.lengths(other), aim)
            if not after > before:
                self._measured = step, lengths
                break
            step, beta = other, aim
            if after < before * (1 + self._repeat_cost):
                break
        return step

    def lengths(self, step: Point) -> tuple[float, float]:
        """Most of the way to the boundary: the further μ falls, the nearer to it."""
        if self._measured is not None and self._measured[0] is step:
            return self._measured[1]
        options, gap = self._progress.options, self._progress.now.gap
        gamma = options.gamma_star
        if self._is_careful:
            gamma = min(gamma, _CAREFUL_STEP)
        dX = self._data.weighted(step.X)
        primal, dual = self._to_boundary(step, dX, 1 / gamma)
        if not self._is_wary and min(primal, dual) < 1 / gamma:
            left = self._share_of_mu(dX, step.S, min(1.0, primal), min(1.0, dual))
            if gap < _ENDGAME_GAP and left * gap > options.epsilon_star:
                gamma = max(gamma, min(_ENDGAME_STEP, 1 - _ENDGAME_CLEARANCE * left))
            else:
                gamma = max(gamma, min(_BOLDEST_STEP, 1 - _CLEARANCE * left))
        self._measured = step, (min(1.0, gamma * primal), min(1.0, gamma * dual))
        return self._measured[1]

    def _beta(self, predictor: Point) -> float:
        """A power of the share of μ that the predictor would leave."""
        dX = self._data.weighted(predictor.X)
        primal, dual = self._to_boundary(predictor, dX, 1.0)
        exponent, most = max(1.0, _MEHROTRA_EXPONENT * min(primal, dual)), 1.0
        if self._infeasibility <= _FEASIBLE and not self._is_wary:
            most = _REPEATED_BETA if self._repeats else _FEASIBLE_BETA
        beta = min(most, self._share_of_mu(dX, predictor.S, primal, dual) ** exponent)
        return max(beta, self._least_beta)

    def _share_of_mu(self, dX: Array, dS: Array, primal: float, dual: float) -> float:
        """What steps of these lengths leave of μ. Here and below, dX is `Data.weighted`."""
        S, threads = self._iterate.point.S, self._data.threads
        X_ahead = sweeps.combined(threads, primal, dX, np.add, self._X)
        ahead = float(X_ahead @ sweeps.combined(threads, dual, dS, np.add, S))
        return max(0.0, ahead / (self._progress.mu * self._data.cones.degree))

    def _to_boundary(self, step: Point, dX: Array, limit: float) -> tuple[float, float]:
        cones, iterate = self._data.cones, self._iterate
        if not np.isfinite(step.S.sum() + dX.sum()):
            raise Halt(Reason.NOT_FINITE)
        with self._clock.part(STEPS):
            primal = cones.longest_step(iterate.point.X, iterate.X_factor, step.X, limit)
            dual = cones.longest_dual_step(iterate.point.S, iterate.S_factor, step.S, limit)
        return primal, dual


def _descent(lengths: tuple[float, float], beta: float) -> float:
    """Roughly how far log μ falls."""
    return -log(max(1 - sqrt(lengths[0] * lengths[1]) * (1 - beta), 1 - _BOLDEST_STEP))
