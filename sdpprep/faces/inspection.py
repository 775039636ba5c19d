"""Reducing directions that show in a single constraint, or in a single diagonal entry of S."""

import numpy as np

from sdpprep.model.cone import BlockKind
from sdpprep.model.matrix import BlockMatrix
from sdpprep.model.problem import Problem
from sdpprep.model.solution import Solution
from sdpprep.model.spectrum import is_definite
from sdpprep.support.arrays import Array, entry_rows, first_of_each, sparse, sums

_DEFINITE_MARGIN = 1e-9
_MAX_FACTORISATIONS = 2000


def confining_x(problem: Problem) -> Solution | None:
    """The sum of the constraints that are definite on their rows and have b = 0."""
    if problem.b.all():
        return None
    sign = definite_signs(problem) * (problem.b == 0)
    if not sign.any():
        return None
    return Solution.zero(problem, "dual_ray", y=-sign / np.where(sign, problem.row_norms, 1))


def confining_s(problem: Problem, eligible: Array) -> Solution | None:
    """Diagonal entries of S that are zero: they have no data, or an equation of D'y = f says so."""
    cone, on_diagonal = problem.cone, problem.row == problem.col
    in_use = np.zeros(cone.order, dtype=bool)
    in_use[problem.row[on_diagonal]] = True
    matters = np.zeros(cone.order, dtype=bool)
    matters[problem.row] = matters[problem.col] = True
    if not cone.is_plain:
        heads = cone.starts[cone.blocks_of_kind(BlockKind.SECOND_ORDER, BlockKind.ROTATED)]
        heads = np.r_[heads, cone.starts[cone.blocks_of_kind(BlockKind.ROTATED)] + 1]
        heads = np.r_[heads, np.flatnonzero(cone.exponents)]
        matters[heads] = True
        eligible = eligible & (~cone.in_curved | np.isin(np.arange(cone.order), heads))
    values, z = (matters & ~in_use & eligible).astype(float), np.zeros(problem.free_count)
    if not problem.f.all():
        values, z = _vanishing_sums(problem, eligible, values)
    index = np.flatnonzero(values)
    if len(index) == 0:
        return None
    Z = BlockMatrix(cone, index, index, values[index])
    return Solution.zero(problem, "primal_ray", X=Z, z=z)


def _vanishing_sums(problem: Problem, eligible: Array, values: Array) -> tuple[Array, Array]:
    """Add the equations that set a sum of diagonal entries to zero.

    This is how a modelling tool states them: each entry of a matrix variable is one y_i. The
    equations may also hold any y_i that is zero by an equation of its own.
    """
    A, D, m, count = problem.A, problem.D, problem.m, problem.free_count
    is_own = (np.bincount(A.indices, minlength=len(problem.c)) == 1) & (problem.c == 0)
    is_own &= (problem.row == problem.col) & eligible[problem.row]
    own = np.flatnonzero(is_own[A.indices])
    own = own[first_of_each(entry_rows(A)[own], own)]
    owner, slope = entry_rows(A)[own], np.zeros(m)
    slope[owner] = A.data[own]

    row, equation = entry_rows(D), D.indices
    lengths = np.bincount(equation, minlength=count)
    fixing = np.flatnonzero((lengths[equation] == 1) & (problem.f[equation] == 0))
    fixing = fixing[slope[row[fixing]] == 0]
    fixing = fixing[first_of_each(row[fixing], fixing)]
    is_open = np.ones(m, dtype=bool)
    is_open[row[fixing]] = False
    terms, signs = (sums(equation, x, count) for x in (is_open[row], np.sign(D.data * slope[row])))
    z = np.where((np.abs(signs) == terms) & (problem.f == 0), -np.sign(signs), 0.0)
    if not z.any():
        return values, z
    z /= np.where(z, sums(equation, np.abs(D.data), count), 1)
    left = D @ z
    values = values + sums(problem.row[A.indices[own]], -(left[owner] / slope[owner]), len(values))
    z[equation[fixing]] = -left[row[fixing]] / D.data[fixing]
    return values, z


def definite_signs(problem: Problem) -> Array:
    """+1 or -1 for each constraint that is definite on its rows and has b of no use to it."""
    A, m = problem.A, problem.m
    constraint, on_diagonal = entry_rows(A), (problem.row == problem.col)[A.indices]
    owner, diagonal = constraint[on_diagonal], A.data[on_diagonal]
    positive, negative = sums(owner, diagonal > 0, m), sums(owner, diagonal < 0, m)
    sign = (positive > 0).astype(float) - (negative > 0)
    sign[(sign * problem.b > 0) | (np.diff(problem.D.indptr) > 0)] = 0
    if not problem.cone.is_plain:
        sign[constraint[problem.cone.in_curved[problem.row][A.indices]]] = 0
    if not sign.any():
        return sign
    # Nearly all indefinite matrices show it in a 2 by 2 minor.
    order, row, col = problem.cone.order, problem.row[A.indices], problem.col[A.indices]
    off = np.flatnonzero(~on_diagonal & (sign[constraint] != 0))
    if len(off):
        diagonals = sparse(
            constraint[on_diagonal], row[on_diagonal], A.data[on_diagonal], (m, order)
        )
        products = diagonals[constraint[off], row[off]] * diagonals[constraint[off], col[off]]
        sign[constraint[off[products <= (1 + _DEFINITE_MARGIN) * A.data[off] ** 2]]] = 0
    mixed = np.flatnonzero((sign != 0) & (np.diff(A.indptr) > positive + negative))
    sign[mixed[_MAX_FACTORISATIONS:]] = 0
    for i in mixed[:_MAX_FACTORISATIONS]:
        span = slice(*A.indptr[i : i + 2])
        entry, values = A.indices[span], sign[i] * A.data[span]
        rows, local = np.unique(np.r_[problem.row[entry], problem.col[entry]], return_inverse=True)
        p, q = local.reshape(2, -1)
        roots = np.sqrt(sums(p, values * (p == q), len(rows)))
        if not is_definite(len(rows), p, q, values / roots[p] / roots[q], -_DEFINITE_MARGIN):
            sign[i] = 0
    return sign
