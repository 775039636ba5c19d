"""SCS."""

from dataclasses import dataclass, field
from math import isfinite
from typing import Any, ClassVar

from sdpprep.backends.base import Answer, Backend, Request
from sdpprep.formats.conic import to_conic
from sdpprep.model.exceptions import InputError, import_extra
from sdpprep.model.problem import Problem

_INTERRUPTED = -5


@dataclass(frozen=True)
class Scs(Backend):
    """`options` are keyword arguments of `scs.SCS`."""

    options: dict[str, Any] = field(default_factory=dict)
    name: ClassVar[str] = "scs"
    target: ClassVar[str] = "scs"
    sdpa_form: ClassVar[bool] = False

    def require_installed(self) -> None:
        import_extra("scs", "scs")

    def solve(self, problem: Problem, request: Request) -> Answer:
        scs = import_extra("scs", "scs")
        settings = {"eps_abs": request.aim, "eps_rel": request.aim, "eps_infeas": 1e-10}
        settings |= {"verbose": False}
        if isfinite(request.time_limit):
            settings["time_limit_secs"] = max(request.time_limit, 1e-3)
        data = to_conic(problem, "lower")
        try:
            solver = scs.SCS(
                {"c": data.c, "A": data.A, "b": data.b}, data.cones, **settings | self.options
            )
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"SCS refused its options: {error}") from None
        output = solver.solve()
        info = output["info"]
        # Having run out of iterations, it would do so again on any other form of the problem.
        stopped = info["status_val"] == _INTERRUPTED or "inaccurate" in info["status"]
        return Answer(
            data.solution(output["x"], output["y"]), info["status"], info["iter"], stopped
        )
