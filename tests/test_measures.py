import numpy as np
import pytest
import scipy.sparse as sp

import sdpprep
from sdpprep import Problem, Solution
from sdpprep.model.matrix import BlockMatrix


def test_each_dimacs_error_by_hand():
    problem = Problem.from_matrices(np.diag([1.0, 3]), [np.eye(2)], [1])
    S = np.array([[-1.0, 2], [2, -1]])
    solution = Solution.from_matrices(np.diag([2.0, -0.5]), [2], S=S)
    expected = [0.5 / 2, 0.5 / 2, np.sqrt(12) / 4, 3 / 4, -1.5 / 3.5, -1.5 / 3.5]
    result = sdpprep.check(problem, solution)
    assert result.dimacs == pytest.approx(expected)
    assert result.status == "inaccurate"


@pytest.mark.parametrize("excess", [1e-9, 1e-4, 0.5, -1e-6])
def test_the_lowest_eigenvalue_of_a_large_sparse_block(excess):
    n = 3000
    diagonal = 2 * np.cos(np.pi / (n + 1)) - excess
    matrix = sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    assert BlockMatrix.from_blocks(matrix).negative_part() == pytest.approx(
        max(excess, 0), rel=1e-2
    )


def test_a_near_certificate_of_a_feasible_problem_is_not_accepted():
    swap = np.array([[0.0, 1], [1, 0]])
    problem = Problem.from_matrices(np.diag([1.0, 0]), [swap, np.diag([0.0, 1])], [2, 1e-7])
    almost = Solution.from_matrices(np.zeros((2, 2)), [1, -1e7])
    assert not sdpprep.check(problem, almost).verified


def test_a_solution_of_another_problem_is_refused():
    problem = Problem.from_matrices(np.eye(2), [np.eye(2)], [1])
    with pytest.raises(sdpprep.InputError, match="block sizes"):
        sdpprep.check(problem, Solution.from_matrices(np.eye(3), [1]))
