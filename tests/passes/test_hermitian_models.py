"""Complex models as CVXPY hands them over."""

import cvxpy as cp
import numpy as np
import pytest
from embeddings import hermitian

import sdpprep.cvxpy


def measured(n, real_form=False):
    """A state of least energy with given expectations, and how many of those there are."""
    rng = np.random.default_rng(n)
    observables = [np.eye(n), *(hermitian(rng, n, n) for _ in range(5))]
    if real_form:
        Z = cp.Variable((2 * n, 2 * n), symmetric=True)
        constraints = [Z >> 0, Z[:n, :n] == Z[n:, n:], Z[n:, :n] == -Z[:n, n:]]
    else:
        X = cp.Variable((n, n), hermitian=True)
        constraints = [X >> 0]

    def expectation(H):
        if real_form:
            return cp.sum(cp.multiply(H.real, Z[:n, :n]) + cp.multiply(H.imag, Z[n:, :n]))
        return cp.real(cp.trace(H @ X))

    constraints += [expectation(H) == np.trace(H).real / n for H in observables]
    return cp.Problem(cp.Minimize(expectation(hermitian(rng, n, n))), constraints), len(observables)


def test_values_and_multipliers_agree_with_clarabel():
    (ours, _), (theirs, _) = measured(9), measured(9)
    ours.solve(solver=sdpprep.cvxpy.Solver())
    theirs.solve(solver="CLARABEL", tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7)
    assert ours.status == "optimal" and ours.value == pytest.approx(theirs.value, abs=1e-6)
    assert ours.variables()[0].value == pytest.approx(theirs.variables()[0].value, abs=1e-3)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert mine.dual_value == pytest.approx(other.dual_value, abs=1e-3)


def test_the_solved_problem_has_the_constraints_of_the_model():
    values = []
    for model, count in (measured(20), measured(20, real_form=True)):
        values.append(model.solve(solver=sdpprep.cvxpy.Solver()))
        assert model.solver_stats.extra_stats.details["conversion"].problem.m == count
    assert values[0] == pytest.approx(values[1], abs=1e-6)
