"""A problem is the same however SciPy happens to store the matrices that it was given."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import planted

import sdpprep
from sdpprep import Problem
from sdpprep.model.scaling import Scaling


def backwards(matrix):
    """The same matrix with each row stored in falling order, as a sparse product leaves it."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    order = np.lexsort((-matrix.indices, row))
    return sp.csr_array((matrix.data[order], matrix.indices[order], matrix.indptr), matrix.shape)


@pytest.fixture
def badly_scaled():
    problem = planted(1)[0]
    rows = sp.diags_array(np.logspace(-5, 5, problem.m))
    A, D = ((rows @ matrix).tocsr().sorted_indices() for matrix in (problem.A, problem.D))
    return replace(problem, A=A, D=D, b=rows @ problem.b)


def test_sorting_a_scaled_problem_leaves_the_given_one_alone(badly_scaled):
    given = replace(badly_scaled, A=backwards(badly_scaled.A), D=backwards(badly_scaled.D))
    scaled = Scaling.of(given).applied(given)
    scaled.A.sort_indices()
    scaled.D.sort_indices()
    assert (given.A != badly_scaled.A).nnz == (given.D != badly_scaled.D).nnz == 0


def test_sorting_a_derived_problem_leaves_the_given_one_alone(badly_scaled):
    given = replace(badly_scaled, D=backwards(badly_scaled.D))
    matrix, entry, values = given.triplets()
    derived = given.with_matrices(given.cone, matrix, given.row[entry], given.col[entry], values)
    derived.D.sort_indices()
    assert (given.D != badly_scaled.D).nnz == (derived.D != badly_scaled.D).nnz == 0


def test_unsorted_free_columns_give_the_same_optimum():
    rng, units = np.random.default_rng(0), np.logspace(-5, 5, 6)
    A, D, y = (rng.standard_normal(shape) for shape in ((6, 4, 4), (6, 2), 6))
    A += A.mT
    C, b = np.eye(4) + np.tensordot(y, A, 1), np.trace(A, axis1=1, axis2=2) + D.sum(axis=1)
    expected = sdpprep.solve(Problem.from_matrices(C, list(A), b, D=D, f=y @ D))
    unsorted = backwards(sp.csr_array(units[:, None] * D))
    scaled = list(units[:, None, None] * A), units * b
    given = Problem.from_matrices(C, *scaled, D=unsorted, f=y @ D)
    found = sdpprep.solve(given, "ipm", options={"schur": "sparse"})
    assert found.status == expected.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert np.array_equal(given.D.toarray(), units[:, None] * D)
