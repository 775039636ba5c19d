from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_optimal, cycle_max_cut, dense_data, planted, whole

import sdpprep
from sdpprep import generators, passes
from sdpprep.chordal.fronts import Fronts, incidence, schur_fronts
from sdpprep.ipm import assembly
from sdpprep.ipm.blas import Threads
from sdpprep.ipm.schur import Schur
from sdpprep.ipm.state import Data
from sdpprep.model.matrix import BlockMatrix


def bare(problem, **options):
    return sdpprep.solve(problem, prep=False, repair=False, options=options)


def converted(problem):
    return passes.Chordal(merge=None).apply(problem).problem


@pytest.mark.parametrize("formula", [assembly.F1, assembly.F2, assembly.F3, "extended"])
@pytest.mark.parametrize("sparse", [False, True])
def test_each_formula_gives_the_schur_complement(formula, sparse):
    problem, rng = converted(generators.norm(2, 12, 3)), np.random.default_rng(0)
    roots = [[rng.standard_normal((n, 2 * n)) for n in problem.cone.sizes] for _ in "PQ"]
    P, Q = (BlockMatrix.from_blocks([root @ root.T for root in side]) for side in roots)
    A = dense_data(problem)[1]
    expected = np.einsum("iab,jba->ij", A, whole(P) @ A @ whole(Q))
    fronts = schur_fronts(incidence(problem)) if sparse else Fronts.dense(problem.m)
    assert (len(fronts.sizes) > 5) == sparse
    data, precise = Data(problem, None, Threads(1)), formula == "extended"
    schur = Schur(data.blocks, data.A, data.D, fronts)
    schur._slices.formula[:] = assembly.F2 if precise else formula
    schur.assemble(data.blocks.from_matrix(P), data.blocks.from_matrix(Q), precise)
    assert schur.factorise(0.0)
    x = rng.standard_normal(problem.m)
    assert schur.solve(expected @ x) == pytest.approx(x, abs=1e-8)
    assert schur.condition() == pytest.approx(np.linalg.cond(expected), rel=0.3)


@pytest.mark.parametrize("direction", ["hkm", "nt"])
@pytest.mark.parametrize("schur", ["dense", "sparse"])
@pytest.mark.parametrize("precision", ["auto", "extended"])
def test_planted_optimum_with_free_variables_and_dependent_rows(direction, schur, precision):
    problem, value = planted(3)
    problem = converted(problem)
    result = bare(problem, direction=direction, schur=schur, precision=precision)
    assert_optimal(problem, result, value)


def test_a_large_block_uses_lanczos_steps():
    problem, value = cycle_max_cut(171)
    assert_optimal(problem, bare(problem), value)


@pytest.mark.parametrize(("n", "blocks"), [(25, 1), (1, 400)])
def test_dense_data(n, blocks):
    problem = generators.random_sdp(n, 80, blocks=blocks)
    assert_optimal(problem, bare(problem))


def test_many_free_variables_with_a_sparse_schur_complement():
    problem = converted(generators.max_cut(generators.lattice(1, 900)))
    y = bare(problem, epsilon_star=1e-1).solution.y
    problem = generators.with_free_variables(problem, 250, 1e-4, y=y)
    assert bare(problem, schur="sparse").status == "optimal"


def test_split_free_variables_do_not_drift():
    free = generators.with_free_variables(generators.random_sdp(30, 60), 30)
    problem = passes.SplitFree().apply(free).problem
    result = bare(problem)
    assert_optimal(problem, result, free.convention.sign * bare(free).objective)
    assert result.solution.X[1].max() < 100


def test_dense_rows_leave_the_schur_complement_sparse():
    problem = converted(generators.norm(2, 1000))
    assert schur_fronts(incidence(problem)).sizes.max() <= 11 + 2 * 3


def test_extended_precision_gains_digits_on_a_degenerate_problem():
    problem = converted(generators.max_cut(generators.lattice(3, 20)))
    errors = {
        precision: min(
            one.error
            for one in bare(problem, precision=precision, epsilon_star=1e-13, acceptable=0).details[
                "history"
            ]
        )
        for precision in ("double", "extended")
    }
    assert errors["extended"] < min(1e-10, errors["double"] / 3)


def test_ctrl_c_keeps_the_best_iterate():
    def interrupt(iteration):
        if iteration.gap < 1e-3:
            raise KeyboardInterrupt

    problem, value = cycle_max_cut(9)
    result = sdpprep.solve(problem, options={"callback": interrupt})
    assert (result.status, result.details["message"]) == ("inaccurate", "interrupted")
    assert result.objective == pytest.approx(value, rel=1e-2)


def test_limits_parameters_and_timings():
    problem, value = cycle_max_cut(9)
    assert bare(problem, max_iterations=2).details["iterations"] == 2
    assert bare(problem, time_limit=0).details["message"] == "time limit"
    classic = bare(problem, lambda_star=10, beta_star=0.1, beta_bar=0.2, gamma_star=0.8)
    assert classic.details["history"][0].mu == pytest.approx(100)
    assert_optimal(problem, classic, value)
    assert [name.split()[0] for name in sorted(classic.details["parts"])] == [
        "I",
        "II",
        "III",
        "IV",
    ]


def test_a_given_start_is_used():
    problem, value = cycle_max_cut(9)
    start = sdpprep.Solution.from_matrices(np.eye(9), np.full(9, -2.0))
    result = bare(problem, start=start)
    assert result.details["history"][0].primal_error == 0
    assert_optimal(problem, result, value)
    with pytest.raises(sdpprep.InputError, match="positive definite"):
        bare(problem, start=replace(start, y=np.zeros(9)))


def test_a_problem_too_large_for_memory_is_refused_with_the_estimate():
    with pytest.raises(sdpprep.SolverError, match=r"needs about [\d,.]+ GB"):
        bare(generators.max_cut(generators.lattice(1, 400_000)))
