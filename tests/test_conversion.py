from dataclasses import dataclass

import numpy as np
import pytest
from helpers import assert_optimal, cycle_max_cut, planted

import sdpprep
from sdpprep import InputError, Problem, Solution, passes
from sdpprep.passes.base import Chain


@pytest.mark.parametrize("name", ["p.dat-s", "p.mat"])
def test_a_map_remembers_that_its_problem_is_settled(tmp_path, name):
    sdpprep.convert(Problem.from_matrices(np.eye(2), [np.eye(2)], [-1])).write(tmp_path / name)
    assert sdpprep.load_map(tmp_path / f"{name}.map").result().status == "primal_infeasible"
    sdpprep.convert(cycle_max_cut(5)[0]).write(tmp_path / name)
    assert not sdpprep.load_map(tmp_path / f"{name}.map").is_settled


def test_recover_takes_a_result_a_file_or_the_order_of_a_mat_file(tmp_path, need):
    need("csdp")
    problem, value = planted(5)
    conversion = sdpprep.convert(problem, passes=passes.Presolve())
    result = sdpprep.solve(conversion.problem, "csdp")
    sdpprep.write_solution(conversion.problem, result, tmp_path / "w.sol")
    conversion.write(tmp_path / "w.mat")
    reordered = sdpprep.solve(sdpprep.read(tmp_path / "w.mat"), "csdp")
    for answer in (result, tmp_path / "w.sol", reordered):
        assert_optimal(problem, conversion.recover(answer), value)
    with pytest.raises(InputError, match="no solution"):
        conversion.recover(sdpprep.Result(problem, None, "failed"))


@pytest.mark.parametrize("chosen", ["chordal", ["chordal"], passes.Chordal, [passes.Chordal]])
def test_passes_must_be_objects(chosen):
    with pytest.raises(InputError, match=r"Chordal\(\)"):
        sdpprep.convert(cycle_max_cut(5)[0], passes=chosen)


def test_swapped_arguments_are_refused():
    problem = cycle_max_cut(5)[0]
    for function in (sdpprep.write, lambda path, problem: sdpprep.read_solution(problem, path)):
        with pytest.raises(InputError, match="order of the arguments"):
            function("a.dat-s", problem)


def test_a_lack_of_memory_is_not_blamed_on_the_map(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    sdpprep.convert(cycle_max_cut(5)[0]).write(tmp_path / "p.dat-s")
    conversion = sdpprep.load_map(tmp_path / "p.dat-s.map")
    monkeypatch.setattr(Chain, "restore", exhausted)
    with pytest.raises(MemoryError):
        conversion.recover(Solution.zero(conversion.problem))


@passes.storable
@dataclass(frozen=True)
class Split:
    def restore(self, solution):
        return solution


@passes.storable
@dataclass(frozen=True)
class Variable(Split):
    pass


def test_a_users_names_do_not_clash_with_ours(tmp_path):
    class Marking:
        def apply(self, problem):
            return passes.Step(problem, Chain((Split(), Variable())), passes.Report("placeholder"))

    conversion = sdpprep.convert(planted(5)[0], passes=Marking())
    conversion.write(tmp_path / "p.dat-s")
    assert not conversion.is_settled
    assert sdpprep.load_map(tmp_path / "p.dat-s.map").record.records[:2] == (Split(), Variable())
