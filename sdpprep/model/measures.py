"""The judgement of a solution: DIMACS errors, certificates and the status that follows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdpprep.model.arguments import require_numbers, require_type
from sdpprep.model.arrays import Array
from sdpprep.model.display import html_facts
from sdpprep.model.exceptions import InputError
from sdpprep.model.matrix import BlockMatrix
from sdpprep.model.problem import Problem, require_problem
from sdpprep.model.solution import Solution, SolutionKind

DEFAULT_TOLERANCE = 1e-6
# Stricter than for optimality: a feasible problem with a huge optimum has near-certificates.
CERTIFICATE_TOLERANCE = 1e-8
RAY_KINDS: tuple[SolutionKind, SolutionKind] = ("dual_ray", "primal_ray")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A solution with its verdict on `problem`.

    `status` and `objective` are in the convention in which the problem was given. `dimacs` holds
    the six errors of a point, and `certificate_error` the error of a ray.
    """

    problem: Problem
    solution: Solution | None
    status: str
    objective: float | None = None
    dimacs: tuple[float, ...] | None = None
    certificate_error: float | None = None
    notes: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def error(self) -> float:
        """The largest DIMACS error, or the certificate's error."""
        if self.certificate_error is not None:
            return self.certificate_error
        return np.inf if self.dimacs is None else float(np.abs(self.dimacs).max())

    @property
    def verified(self) -> bool:
        """Whether this is an optimum or a certificate that passed its check."""
        return self.status not in ("inaccurate", "failed")

    @property
    def variables(self) -> dict[str, Array]:
        """The solution in the input's own variables; see docs/formats.md for their names."""
        return {} if self.solution is None else self.solution.variables(self.problem)

    def noting(self, *notes: str) -> "Result":
        return replace(self, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        objective = "None" if self.objective is None else f"{self.objective:.9g}"
        return f"Result(status={self.status!r}, objective={objective}, error={self.error:.1e})"

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {
            "status": self.status,
            "objective": None if self.objective is None else f"{self.objective:.9g}",
            "largest error": self.error,
        }
        facts |= {f"seconds, {part}": value for part, value in self.seconds.items()}
        facts |= {f"note {k + 1}": note for k, note in enumerate(self.notes)}
        return html_facts("Result", facts)


def check(problem: Problem, solution: Solution | Result, tol: float = DEFAULT_TOLERANCE) -> Result:
    """Judge a solution, or that of a result, from the problem's data alone.

    A point that is not optimal is also tried as a ray, since solvers' files do not say which
    they hold.
    """
    require_tolerance(tol)
    solution = solution_for(problem, solution)
    with np.errstate(all="ignore"):
        point = None
        if solution.kind == "point":
            point = _judge_point(problem, solution, tol)
            if point.verified:
                return point
        for kind in RAY_KINDS if solution.kind == "point" else (solution.kind,):
            ray = _judge_ray(problem, solution.as_ray(kind))
            if ray.verified:
                return ray
    return point or Result(problem, solution, "failed", notes=("the ray is no certificate",))


def solution_of(given: Solution | Result) -> Solution:
    """The solution that was given, or that a result holds."""
    if isinstance(given, Result):
        if given.solution is None:
            raise InputError(f"the result holds no solution; its status is {given.status}")
        given = given.solution
    require_type(given, Solution, "see sdpprep.read_solution and Solution.from_matrices")
    return given


def solution_for(problem: Problem, given: Solution | Result) -> Solution:
    """As `solution_of`, refusing one that does not fit the problem."""
    require_problem(problem)
    solution = solution_of(given)
    solution.require_fit(problem)
    return solution


def require_tolerance(tol: float) -> None:
    require_numbers(tol=tol)
    if not 0 < tol < 1:
        raise InputError(f"the tolerance must lie between 0 and 1, not {tol}")


def better(first: Result, second: Result) -> Result:
    """The verified one, or else the one with the smaller error; the first on a tie."""
    return min(first, second, key=lambda result: (not result.verified, result.error))


def data_scales(problem: Problem) -> tuple[float, float]:
    """The denominators of the primal and of the dual DIMACS errors."""
    return 1 + _largest(problem.b), 1 + max(_largest(problem.c), _largest(problem.f))


def ray_scales(problem: Problem) -> tuple[float, float]:
    """The sizes that the data suggests for a feasible X and for a feasible S."""
    filled = problem.row_norms > 0
    return (
        max(1.0, _largest(problem.b[filled] / problem.row_norms[filled])),
        max(1.0, _largest(problem.c), _largest(problem.f)),
    )


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


def _judge_point(problem: Problem, solution: Solution, tol: float) -> Result:
    X, y, z, S = solution.X, solution.y, solution.z, solution.slack(problem)
    weighted = problem.weights * X.at(problem.row, problem.col)
    primal = float(problem.c @ weighted + problem.f @ z) + problem.offset
    dual = float(problem.b @ y) + problem.offset
    scale_b, scale_c = data_scales(problem)
    scale_gap = 1 + abs(primal) + abs(dual)
    dual_residual = np.hypot(
        _slack_residual(problem, y, S), np.linalg.norm(problem.D.T @ y - problem.f)
    )
    errors = np.array(
        [
            np.linalg.norm(problem.A @ weighted + problem.D @ z - problem.b) / scale_b,
            X.negative_part() / scale_b,
            dual_residual / scale_c,
            S.negative_part() / scale_c,
            (primal - dual) / scale_gap,
            S.inner(X) / scale_gap,
        ]
    )
    solution = replace(solution, S=S)
    if not np.isfinite(errors).all():
        return Result(problem, solution, "failed", notes=("the solution is not finite",))
    worst = np.abs(errors).max()
    status = "optimal" if worst <= tol else "inaccurate"
    objective = problem.convention.sign * (dual if problem.convention.swapped else primal) + 0.0
    return Result(problem, solution, status, objective, tuple(errors.tolist()))


def _slack_residual(problem: Problem, y: Array, S: BlockMatrix) -> float:
    """‖C - A*(y) - S‖, on the problem's entries and on those that only S has."""
    on_pattern = problem.c - problem.A.T @ y - S.at(problem.row, problem.col)
    pattern = BlockMatrix(problem.cone, problem.row, problem.col, problem.weights)
    outside = np.where(pattern.at(S.row, S.col) == 0, S.values, 0.0)
    squares = problem.weights @ on_pattern**2 + np.where(S.row == S.col, 1, 2) @ outside**2
    return float(np.sqrt(squares))


def _judge_ray(problem: Problem, ray: Solution) -> Result:
    """Scale the ray to gain 1 in the objective, and measure what it violates."""
    size_x, size_s = ray_scales(problem)
    weighted = problem.weights * ray.X.at(problem.row, problem.col)
    terms = np.r_[problem.b * ray.y, -problem.c * weighted, -problem.f * ray.z]
    gain = float(terms.sum())
    if not gain > 1e-11 * np.abs(terms).sum():
        return Result(problem, ray, "failed")
    ray = Solution(ray.X.scaled(1 / gain), ray.y / gain, ray.z / gain, kind=ray.kind)
    S = ray.slack(problem)
    if ray.kind == "dual_ray":
        error = size_x * max(S.negative_part(), float(np.linalg.norm(problem.D.T @ ray.y)))
    else:
        residual = problem.A @ (weighted / gain) + problem.D @ ray.z
        relative = residual / np.where(problem.row_norms > 0, problem.row_norms, 1)
        error = size_s * float(np.linalg.norm(relative))
        if error <= CERTIFICATE_TOLERANCE:
            error = max(error, size_s * ray.X.negative_part())
    if not error <= CERTIFICATE_TOLERANCE:
        return Result(problem, ray, "failed")
    users_primal = (ray.kind == "dual_ray") != problem.convention.swapped
    status = "primal_infeasible" if users_primal else "dual_infeasible"
    return Result(problem, replace(ray, S=S), status, certificate_error=error)
