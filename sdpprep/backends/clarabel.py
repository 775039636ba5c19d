"""Clarabel."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import scipy.sparse as sp

from sdpprep.backends.base import Answer, Backend, Request
from sdpprep.formats.conic import to_conic
from sdpprep.model.arrays import triangle
from sdpprep.model.exceptions import InputError, import_extra
from sdpprep.model.problem import Problem
from sdpprep.model.resources import require_memory

_BYTES_PER_KKT_ENTRY = 50
_RAY_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Clarabel(Backend):
    """`options` are attributes of `clarabel.DefaultSettings`."""

    options: dict[str, Any] = field(default_factory=dict)
    name: ClassVar[str] = "clarabel"
    target: ClassVar[str] = "clarabel"
    sdpa_form: ClassVar[bool] = False

    def require_installed(self) -> None:
        import_extra("clarabel", "clarabel")

    def solve(self, problem: Problem, request: Request) -> Answer:
        clarabel = import_extra("clarabel", "clarabel")
        triangles = triangle(problem.cone.psd_sizes).astype(float)
        require_memory(_BYTES_PER_KKT_ENTRY * triangles @ triangles, "Clarabel")
        values = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), request.aim)
        # Its default of 1e-8 leaves no margin for our check of certificates.
        values |= {"tol_infeas_abs": _RAY_TOLERANCE, "tol_infeas_rel": _RAY_TOLERANCE}
        # Its own decomposition would repeat ours, and can return a wrong optimum as solved.
        values |= {"verbose": False, "chordal_decomposition_enable": False}
        values |= {"time_limit": request.time_limit}
        settings = clarabel.DefaultSettings()
        for name, value in (values | self.options).items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, ValueError, OverflowError):
                raise InputError(f"Clarabel has no setting {name} = {value!r}") from None
        data = to_conic(problem, "upper")
        no_quadratic = sp.csc_matrix((problem.m, problem.m))
        arguments = no_quadratic, data.c, data.A, data.b, data.clarabel_cones(), settings
        try:
            solver = clarabel.DefaultSolver(*arguments)
        except BaseException as error:  # it has no error type of its own for bad settings
            if not self.options or type(error).__name__ not in ("Exception", "PanicException"):
                raise
            raise InputError(f"Clarabel refused its options: {error}") from None
        try:
            output = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            return Answer(None, f"Clarabel stopped: {error}")
        status = str(output.status)
        return Answer(
            data.solution(output.x, output.z), status, output.iterations, status == "MaxTime"
        )
