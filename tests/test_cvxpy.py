import inspect
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from helpers import cycle_max_cut, dense_data

from sdpprep.backends import Answer, Backend
from sdpprep.cvxpy import Solver

STANDARD = {
    name: test
    for suite in (standard.StandardTestLPs, standard.StandardTestSOCPs, standard.StandardTestSDPs)
    for name, test in inspect.getmembers(suite, inspect.isfunction)
    if name.startswith("test_") and not name.startswith("test_mi_")
}
del STANDARD["test_lp_7"]  # it is for the multiprecision build of SDPA, and imports that


@pytest.mark.parametrize("test", STANDARD.values(), ids=STANDARD)
def test_cvxpys_own_tests(test):
    test(solver=Solver())


@pytest.mark.parametrize("backend", ["ipm", "csdp"])
def test_a_psd_variable_is_decomposed_again(need, backend):
    need(backend)
    n = 201
    data, value = cycle_max_cut(n)
    C, X = dense_data(data)[0], cp.Variable((n, n), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X)) + 2), [cp.diag(X) == 1])
    assert problem.solve(solver=Solver(backend)) == pytest.approx(value + 2, rel=1e-6)
    assert problem.status == cp.OPTIMAL
    assert np.linalg.eigvalsh(X.value)[0] > -1e-6
    assert problem.constraints[0].dual_value.sum() == pytest.approx(-value, rel=1e-6)
    assert problem.solver_stats.num_iters > 5
    assert problem.solver_stats.extra_stats.details["conversion"].problem.cone.sizes.max() < n / 2


def test_a_hermitian_model():
    H, X = np.array([[2, 1j], [-1j, 2]]), cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(H @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    assert problem.solve(solver=Solver(), tol=1e-7) == pytest.approx(1, abs=1e-6)
    assert X.value[0, 1] == pytest.approx(-0.5j, abs=1e-4)


def test_infeasible_and_unbounded():
    X = cp.Variable((3, 3), PSD=True)
    infeasible = cp.Problem(cp.Minimize(0), [cp.trace(X) == -1])
    unbounded = cp.Problem(cp.Maximize(X[0, 1]), [X[2, 2] == 1])
    assert infeasible.solve(solver=Solver()) == np.inf and infeasible.status == cp.INFEASIBLE
    assert unbounded.solve(solver=Solver()) == np.inf and unbounded.status == cp.UNBOUNDED


def test_equations_alone():
    x = cp.Variable(2)
    cp.Problem(cp.Minimize(x[0]), [x[0] + x[1] == 3, x[0] - x[1] == 1]).solve(solver=Solver())
    assert x.value == pytest.approx([2, 1])


def small_model():
    C, X = dense_data(cycle_max_cut(5)[0])[0], cp.Variable((5, 5), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) == 1])


@pytest.mark.parametrize(
    ("backend", "limit"),
    [
        ("ipm", {"max_iterations": 1}),
        ("ipm", {"time_limit": 1e-9}),
        ("clarabel", {"max_iter": 1}),
        ("scs", {"max_iters": 5}),
    ],
)
def test_a_limit_gives_the_last_iterate(need, backend, limit):
    need(backend)
    problem = small_model()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Solver(backend), **limit)
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.value)


def test_a_failure_names_its_cause():
    class Broken(Backend):
        def solve(self, problem, request):
            return Answer(None, "no licence")

    with pytest.raises(cp.SolverError, match="no licence"):
        small_model().solve(solver=Solver(Broken()))


def test_the_package_can_be_inspected_without_cvxpy():
    script = """
import pydoc, sys
sys.modules["cvxpy"] = None
import sdpprep
assert "solve(" in pydoc.plain(pydoc.render_doc(sdpprep)) and not hasattr(sdpprep, "cvxpy")
try:
    from sdpprep import cvxpy
except ImportError as error:
    print(error)
"""
    assert b"pip install 'sdpprep[cvxpy]'" in subprocess.check_output(
        [sys.executable, "-c", script]
    )
