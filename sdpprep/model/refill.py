"""Other values for a problem's A and D, without sorting their entries again."""

from dataclasses import dataclass, replace

import numpy as np

from sdpprep.model.problem import Problem
from sdpprep.support.arrays import Array, Sparse, entry_rows, locate, sums, with_values


@dataclass(frozen=True, eq=False)
class Refill:
    """Where each of some terms is stored, among the values of A followed by those of D."""

    places: Array

    @classmethod
    def of(cls, problem: Problem, constraint: Array, row: Array, col: Array) -> "Refill | None":
        """A term of D has the row -1, and its free variable as `col`. None if one is not stored."""
        order, count, is_free = problem.cone.order, len(problem.c), row < 0
        keys = np.minimum(row, col).astype(np.int64) * order + np.maximum(row, col)
        entry, is_entry = locate(problem.row * order + problem.col, keys)
        in_a, is_in_a = _locate(problem.A, constraint, entry, count)
        in_d, is_in_d = _locate(problem.D, constraint, col, problem.free_count)
        if not np.where(is_free, is_in_d, is_entry & is_in_a).all():
            return None
        return cls(np.where(is_free, problem.A.nnz + in_d, in_a))

    def applied(self, problem: Problem, terms: Array) -> Problem | None:
        """None if a value vanishes, which changes the pattern, or if one is not finite."""
        A, D = problem.A, problem.D
        values = sums(self.places, terms, A.nnz + D.nnz)
        if not (values.all() and np.isfinite(values).all()):
            return None
        return replace(
            problem, A=with_values(A, values[: A.nnz]), D=with_values(D, values[A.nnz :])
        )


def _locate(matrix: Sparse, row: Array, col: Array, width: int) -> tuple[Array, Array]:
    return locate(entry_rows(matrix) * width + matrix.indices, row * np.int64(width) + col)
