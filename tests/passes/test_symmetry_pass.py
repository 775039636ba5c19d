"""The symmetry pass: planted groups, known optima, the way back, and nearly symmetric data."""

import subprocess
from dataclasses import replace
from math import comb

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_certificate, assert_optimal, assert_same_problem, cycle_max_cut
from planted_groups import GENERATORS, planted, shuffled

import sdpprep
from sdpprep import generators, passes
from sdpprep.model.cone import BlockKind, Cone
from sdpprep.passes.symmetry import FORMS, Symmetry
from sdpprep.symmetry.mirror import find_mirror
from sdpprep.symmetry.survey import survey


def reduced_answer(problem, *prep):
    return sdpprep.solve(problem, prep=prep, repair=False)


@pytest.mark.parametrize("group", GENERATORS)
@pytest.mark.parametrize(
    ("kind", "seed", "mixed"),
    [("point", 0, True), ("point", 11, False), ("primal_ray", 2, True), ("dual_ray", 4, True)],
)
def test_a_planted_group_is_found_and_the_answer_stays(group, kind, seed, mixed):
    case = planted(group, seed, kind, mixed)
    plain = sdpprep.solve(case.problem, prep=passes.Presolve())
    for form in FORMS:
        step = Symmetry(form).apply(case.problem)
        assert step.report.details["classes"] <= case.dimension
        assert step.problem.m <= case.constraints
        result = reduced_answer(case.problem, Symmetry(form))
        assert result.status == plain.status
        if kind == "point":
            assert_optimal(case.problem, result, plain.objective)
        else:
            assert_certificate(case.problem, result, kind)


@pytest.mark.parametrize("change", [1e-2, 1e-6, 1e-9, 3e-11, 1e-13])
@pytest.mark.parametrize("part", ["A", "b", "c"])
def test_one_changed_entry_gives_no_wrong_answer(part, change):
    problem = passes.Presolve().apply(planted("dihedral", 1).problem).problem
    data = getattr(problem, part).copy()
    values = data.data if part == "A" else data
    values[np.abs(values).argmax()] *= 1 + change
    problem = replace(problem, **{part: data})
    expected = sdpprep.solve(problem, prep=False).objective
    assert_optimal(problem, reduced_answer(problem, Symmetry()), expected)


@pytest.mark.parametrize("digits", [4, 8, 11, 14])
def test_data_printed_to_few_digits(digits):
    def printed(values):
        return np.array([float(f"{value:.{digits}e}") for value in values])

    problem = passes.Presolve().apply(planted("cyclic", 2).problem).problem
    A = problem.A.copy()
    A.data = printed(A.data)
    problem = replace(problem, A=A, b=printed(problem.b), c=printed(problem.c))
    assert_optimal(problem, reduced_answer(problem, Symmetry()))
    assert digits < 14 or Symmetry().apply(problem).changed


def test_a_huge_bound_does_not_hide_a_difference():
    A = [np.eye(3)[k] for k in range(3)]
    problem = sdpprep.Problem.from_matrices(np.ones(3), A, [1e13, 1.0, 2.0])
    result = reduced_answer(problem, Symmetry())
    assert result.solution.X[0][1:] == pytest.approx([1, 2], rel=1e-3)


def test_the_constraints_may_be_written_in_any_basis():
    case = planted("symmetric", 5)
    problem = case.problem
    mix = sp.csr_array(np.linalg.qr(np.random.default_rng(0).random((problem.m, problem.m)))[0])
    mixed = replace(problem, A=mix @ problem.A, b=mix @ problem.b, D=mix @ problem.D)
    assert Symmetry().find(mixed).class_count == Symmetry().find(problem).class_count
    assert_optimal(mixed, reduced_answer(mixed, Symmetry()), sdpprep.solve(problem).objective)


@pytest.mark.parametrize(
    "prep",
    [
        [passes.Presolve(), passes.EliminateFree(), Symmetry()],
        [Symmetry(), passes.EliminateFree(), passes.Presolve()],
        [Symmetry(), passes.Dualize(), passes.EliminateFree()],
        [passes.Dualize(), passes.EliminateFree(), Symmetry("projected")],
    ],
)
def test_it_composes_with_elimination_and_the_dual(prep):
    problem = planted("signed", 6).problem
    result = reduced_answer(problem, *prep)
    assert_optimal(problem, result, sdpprep.solve(problem, prep=passes.Presolve()).objective)
    assert "symmetry" in [part.name for part in result.details["conversion"].report.changes()]


def test_the_projected_form_stays_sparse_for_chordal_conversion():
    problem, value = cycle_max_cut(41)
    step = Symmetry("projected").apply(problem)
    assert (step.problem.m, len(step.problem.c)) == (1, len(problem.c))
    result = reduced_answer(problem, Symmetry("projected"), passes.Chordal(merge=None))
    assert len(result.details["conversion"].problem.cone) > 1
    assert_optimal(problem, result, value)


def test_a_block_that_is_too_large_is_left_as_it_is():
    (large, first), (small, second) = cycle_max_cut(21), cycle_max_cut(5)
    both = sdpprep.Problem.from_triplets(
        Cone([5, 21]),
        *(
            np.concatenate(column)
            for column in zip(_triplets(small, 0), _triplets(large, 5), strict=True)
        ),
        np.ones(26),
    )
    reduced = Symmetry(max_order=10).apply(both).problem
    assert (reduced.m, reduced.cone.sizes.tolist()) == (22, [21, -3])
    for later in ([], [passes.Chordal(merge=None)]):
        assert_optimal(both, reduced_answer(both, Symmetry(max_order=10), *later), first + second)


@pytest.mark.parametrize(
    ("kind", "seed"), [("point", 0), ("point", 1), ("primal_ray", 2), ("dual_ray", 3)]
)
@pytest.mark.parametrize("later", [[], [passes.Chordal(merge=None)]], ids=["whole", "chordal"])
def test_a_mirror_needs_no_dense_search(kind, seed, later):
    case = planted("mirror", seed, kind)
    step = Symmetry(max_order=1).apply(case.problem)
    assert "mirror_classes" in step.report.details and step.problem.m <= case.constraints
    result = reduced_answer(case.problem, Symmetry(max_order=1), *later)
    if kind == "point":
        assert_optimal(case.problem, result, reduced_answer(case.problem, Symmetry()).objective)
    else:
        assert_certificate(case.problem, result, kind)


def mirrored_strip(length, shift=0.0):
    """Max-cut on a band whose weights read the same backwards, and on two copies of a path."""
    rng = np.random.default_rng(length)
    half = np.triu(np.tril(rng.standard_normal((length, length)), 2))
    band, path = half + half.T, np.diag(rng.uniform(1, 2, 7), 1)
    C = [band + band[::-1, ::-1], path + path.T, path + path.T]
    C[0][0, 1] = C[0][1, 0] = C[0][0, 1] + shift
    blocks = np.split(np.eye(length + 16), [length, length + 8], axis=1)
    A = [[np.diag(part[k]) for part in blocks] for k in range(length + 16)]
    return shuffled(sdpprep.Problem.from_matrices(C, A, np.ones(len(A))), rng)


def test_a_mirror_keeps_thin_factors(tmp_path):
    problem = mirrored_strip(41)
    conversion = sdpprep.convert(
        problem, "ipm", [Symmetry(max_order=5), passes.Chordal(merge=None)]
    )
    assert conversion.report.changes()[0].details["constraints"] == 21 + 8
    conversion.write(tmp_path / "half.dat-s")
    answer = sdpprep.solve(conversion.problem, prep=False)
    result = sdpprep.recover(tmp_path / "half.dat-s.map", answer)
    assert len(result.solution.X.factors) == 3
    assert_optimal(problem, result, sdpprep.solve(problem, prep=False).objective)


def test_a_mirror_that_the_look_believes_is_still_verified():
    problem = mirrored_strip(41, shift=3e-8)
    assert find_mirror(survey(problem, 0)) is not None
    assert not Symmetry(max_order=5).apply(problem).changed


def _triplets(problem, shift):
    matrix, entry, values = problem.triplets()
    rows = np.where(matrix < 0, -1, matrix + shift)
    return rows, problem.row[entry] + shift, problem.col[entry] + shift, values


@pytest.mark.parametrize(("n", "k"), [(5, 2), (9, 4), (12, 3)])
def test_theta_of_a_kneser_graph_is_a_tiny_linear_program(n, k):
    problem = generators.theta(generators.kneser(n, k, seed=n))
    reduced = Symmetry().apply(problem).problem
    assert (reduced.m, reduced.cone.sizes.tolist()) == (2, [-(k + 1)])
    eigenspaces = [comb(n, j) - (comb(n, j - 1) if j else 0) for j in range(k + 1)]
    blocks = Symmetry().find(problem).blocks
    found = [block.multiplicity for block in blocks for _ in range(block.count)]
    assert sorted(found) == sorted(eigenspaces)
    result = reduced_answer(problem, Symmetry())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(comb(n - 1, k - 1), rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_the_map_leads_back_from_an_outside_solver(form, tmp_path, need):
    need("csdp")
    problem = planted("quaternion", 7).problem
    conversion = sdpprep.convert(problem, "csdp", [Symmetry(form), passes.EliminateFree()])
    conversion.write(tmp_path / "small.dat-s")
    answer = sdpprep.solve(sdpprep.read(tmp_path / "small.dat-s"), "csdp", prep=False)
    result = sdpprep.recover(tmp_path / "small.dat-s.map", answer)
    assert_optimal(problem, result, sdpprep.solve(problem).objective)


@pytest.mark.parametrize(
    "problem",
    [
        generators.random_sdp(8, 10),
        generators.theta(generators.random_graph(30, 10)),
        sdpprep.Problem.empty(),
    ],
)
def test_a_problem_without_symmetry_is_left_alone(problem):
    assert Symmetry().apply(problem).problem is problem
    assert Symmetry().find(problem) is None


def test_curved_cones_are_left_alone():
    plain = sdpprep.Problem.from_matrices(np.ones(3), [np.ones(3)], [1.0])
    curved = replace(plain, cone=replace(plain.cone, kinds=[BlockKind.SECOND_ORDER]))
    assert Symmetry().apply(plain).changed and not Symmetry().apply(curved).changed


def test_inconsistent_constraints_are_left_to_presolve():
    problem = sdpprep.Problem.from_matrices(np.eye(3), [np.eye(3), np.eye(3)], [1.0, 2.0])
    step = Symmetry().apply(problem)
    assert not step.changed and "inconsistent" in step.report.notes[0]


def test_unsorted_input_is_not_changed():
    problem = passes.EliminateFree().apply(planted("signed", 6).problem).problem
    A, before = problem.A, problem.A.toarray()
    backwards = np.lexsort((-A.indices, np.repeat(np.arange(problem.m), np.diff(A.indptr))))
    problem = replace(problem, A=type(A)((A.data[backwards], A.indices[backwards], A.indptr)))
    assert not problem.A.has_sorted_indices and Symmetry().apply(problem).changed
    assert np.array_equal(problem.A.toarray(), before)


def test_the_search_repeats_exactly():
    problem = planted("cyclic", 8).problem
    assert_same_problem(Symmetry().apply(problem).problem, Symmetry().apply(problem).problem)


@pytest.mark.parametrize("options", [{"form": "dense"}, {"seed": -1}, {"max_order": "large"}])
def test_bad_options_are_refused(options):
    with pytest.raises(sdpprep.InputError, match=next(iter(options))):
        Symmetry(**options)


def test_a_slack_that_is_good_enough_for_the_large_reduced_cost_is_raised():
    problem = generators.theta(generators.kneser(16, 2))
    conversion = sdpprep.convert(problem, "csdp", Symmetry())
    assert np.count_nonzero(conversion.problem.c) == 1
    answer = sdpprep.solve(conversion.problem, prep=False).solution
    answer = replace(answer, y=answer.y + np.array([5e-6, 0]), S=None)
    assert sdpprep.check(conversion.problem, answer).verified
    assert not sdpprep.check(problem, conversion.record.restore(answer)).verified
    assert conversion.recover(answer).objective == pytest.approx(15, rel=1e-6)
    assert conversion.recover(answer).status == "optimal"


def chosen(plan):
    return plan.candidates[plan.chosen].name


@pytest.mark.parametrize(("n", "k"), [(5, 2), (11, 3)], ids=["late", "early"])
def test_the_planner_writes_a_kneser_graph_as_a_linear_program(n, k, cli, need, tmp_path):
    need("csdp")
    sdpprep.write(generators.theta(generators.kneser(n, k)), tmp_path / "theta.dat-s")
    found = cli("info", "theta.dat-s", "--json")[1]["symmetry"]
    assert found["classes"] == k + 1 and {block["order"] for block in found["blocks"]} == {1}
    assert f"Symmetry: {k + 1} classes" in cli("info", "theta.dat-s")[1]
    cli("convert", "theta.dat-s", "small.dat-s", "--target", "csdp")
    small = sdpprep.read(tmp_path / "small.dat-s")
    assert small.m <= 2 and not len(small.cone.psd_sizes)
    subprocess.run(["csdp", "small.dat-s", "small.sol"], capture_output=True, check=True)
    status, answer, _ = cli("recover", "small.dat-s.map", "small.sol", "theta.sol", "--json")
    assert status == 0 and answer["objective"] == pytest.approx(comb(n - 1, k - 1), rel=1e-6)


def test_the_planner_splits_a_mirror_and_then_its_cliques():
    problem = mirrored_strip(601)
    result = sdpprep.solve(problem, prep=sdpprep.Planner("csdp"))
    assert chosen(result.details["conversion"].plan).startswith("mirror, ")
    assert result.status == "optimal"


def test_the_planner_does_no_dense_search_without_a_promise(monkeypatch):
    monkeypatch.setattr("sdpprep.symmetry.structure.find_subspace", None)
    problem = generators.theta(generators.random_graph(120, 40))
    assert "symmetry" not in chosen(sdpprep.Planner("ipm").plan(problem))


def test_the_picture_has_a_colour_for_each_class():
    pytest.importorskip("matplotlib").use("agg")
    image = sdpprep.plots.symmetry_classes(generators.theta(generators.kneser(7, 3))).images[0]
    assert len(np.unique(np.asarray(image.get_array()).reshape(-1, 4), axis=0)) == 4
    assert sdpprep.plots.symmetry_classes(generators.random_sdp(4, 3)).texts
