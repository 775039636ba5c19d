"""Matrices under a Frobenius norm, whose Schur complement is never formed."""

import numpy as np
import pytest

from sdpprep import ipm
from sdpprep.ipm.newton import least_squares
from sdpprep.ipm.schur.kronecker import Kronecker, Ties
from sdpprep.ipm.state import Data
from sdpprep.support.threads import Threads

cp = pytest.importorskip("cvxpy")
import sdpprep.cvxpy  # noqa: E402

N = 30


def symmetric(seed):
    G = np.random.default_rng(seed).uniform(-1, 1, (N, N))
    return (G + G.T) / 2


def correlation(X, weights=1.0):
    return cp.norm(cp.multiply(weights, X - symmetric(0)), "fro"), [cp.diag(X) == 1]


def in_units(X):
    units = np.random.default_rng(1).uniform(0.3, 3, N)
    return correlation(X, np.outer(units, units))


def constrained(X):
    sides = [cp.trace(symmetric(2) @ X) == 1, X[0, 1] >= 0.3, X[2, 2] <= 0.1, X[4, 5] == 0]
    return cp.sum_squares(X - symmetric(0)) + cp.norm(X[0, :3]), sides


def solved(build, monkeypatch, **options):
    """The value, and the problem that the method was given."""
    seen, minimise = [], ipm.minimise
    objective, constraints = build(cp.Variable((N, N), PSD=True))
    model = cp.Problem(cp.Minimize(objective), constraints)
    with monkeypatch.context() as patch:
        patch.setattr(ipm, "minimise", lambda *given: seen.append(given[0]) or minimise(*given))
        model.solve(solver=sdpprep.cvxpy.Solver("ipm", **options))
    assert model.status == cp.OPTIMAL and len(seen) == 1
    return model.value, seen[0]


@pytest.mark.parametrize("build", [correlation, in_units, constrained])
def test_eigenvectors_solve_what_the_factor_solves(build, monkeypatch):
    monkeypatch.delattr(least_squares, "DirectSolver")
    value, problem = solved(build, monkeypatch)
    data, rng = Data(problem, None, Threads(1)), np.random.default_rng(0)
    cones, complement = data.cones, Kronecker(data, Ties.of(data))
    x, s = (cones.dense(cones.identity + 0.02 * rng.standard_normal(len(data.c))) for _ in "xs")
    scaling = cones.linearised("nt", x, cones.factor(x.copy()), cones.factor(s.copy()))
    complement.assemble(scaling)
    assert complement.factorise(0.0)
    y, terms = rng.standard_normal(problem.m), scaling.corrector_terms(0.0, 0 * x, 0 * data.c)
    image = data.apply(scaling.sampled_primal_step(terms._replace(T=0 * x), -data.adjoint(y)))
    image += problem.D @ (complement.rho * (y @ problem.D))
    assert complement.solve(image) == pytest.approx(y, abs=1e-8)
    assert value == pytest.approx(solved(build, monkeypatch, schur="dense")[0], rel=1e-6)


def test_other_weights_take_the_factor(monkeypatch):
    problem = solved(lambda X: correlation(X, 2 + symmetric(3)), monkeypatch)[1]
    assert Ties.of(Data(problem, None, Threads(1))) is None


def test_the_factor_takes_over_from_inaccurate_directions(monkeypatch):
    value = solved(correlation, monkeypatch)[0]
    monkeypatch.setattr(Kronecker, "factorise", lambda *_: False)
    assert solved(correlation, monkeypatch)[0] == pytest.approx(value, rel=1e-6)
