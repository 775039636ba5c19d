import numpy as np
import pytest
from helpers import cycle_max_cut, planted

import sdpprep
from sdpprep import ipm
from sdpprep.ipm.cones.second_order import NesterovTodd, SecondOrderCones
from sdpprep.ipm.newton.direct import DirectSolver
from sdpprep.model.cone import BlockKind, Cone


def iterations(problem, value):
    outcome = ipm.minimise(problem, ipm.Options(epsilon_star=1e-6))
    assert outcome.reason is ipm.Reason.CONVERGED
    assert outcome.history[-1].primal_objective == pytest.approx(value, rel=1e-5, abs=1e-5)
    return len(outcome.history) - 1


def test_cheap_correctors_are_repeated_and_save_iterations(monkeypatch):
    cases = [planted(seed) for seed in range(4)]
    counts = []
    for cost in (1.0, 0.01):
        monkeypatch.setattr(DirectSolver, "corrector_cost", cost)
        counts.append(sum(iterations(*case) for case in cases))
    assert counts[1] <= 0.85 * counts[0]


def test_repeating_the_second_order_term_of_a_cone_leads_to_the_central_path():
    cones = SecondOrderCones(Cone([-4, -5], [BlockKind.SECOND_ORDER, BlockKind.ROTATED]))
    rng = np.random.default_rng(0)
    x, s, ds = (size * rng.standard_normal(9) for size in (0.1, 0.1, 0.03))
    x, s, dx = x + cones.identity, s + 2 * cones.identity, np.zeros(9)
    scaling = NesterovTodd(cones, x, s)
    for _ in range(20):
        dx = scaling.primal_step(scaling.corrector_terms(0.7, dx, ds), ds)
    assert cones.product(x + dx, s + ds) == pytest.approx(0.7 * 2 * cones.e)


def test_a_feasible_identity_is_the_start():
    first = ipm.minimise(cycle_max_cut(9)[0]).history[0]
    assert first.primal_error < 1e-12


def test_a_solution_far_beyond_the_start_is_reached():
    """X11 = 1e-4 and X12 = 1 force X22 up to 1e4, of which the data gives no sign."""
    A = [np.diag([1.0, 0]), np.array([[0, 0.5], [0.5, 0]])]
    problem = sdpprep.Problem.from_matrices(np.diag([0, 1.0]), A, [1e-4, 1])
    outcome = ipm.minimise(problem, ipm.Options(scale=False))
    assert outcome.history[-1].primal_objective == pytest.approx(1e4, rel=1e-6)


def test_a_product_that_rounds_to_zero_ends_the_run_with_its_best_point():
    tiny = 1e-170 * np.eye(2)
    problem = sdpprep.Problem.from_matrices(tiny, [np.eye(2)], [1.0])
    start = sdpprep.Solution.from_matrices(tiny, [0.0])
    outcome = ipm.minimise(problem, ipm.Options(start=start, start_blend=0))
    assert outcome.history[0].mu == 0
    assert outcome.reason is ipm.Reason.ROUNDING
    assert np.isfinite(outcome.solution.y).all()
