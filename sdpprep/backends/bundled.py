"""The bundled interior-point method as a backend."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from sdpprep.backends.base import Answer, Backend, Request
from sdpprep.model.exceptions import InputError
from sdpprep.model.problem import Problem

_USERS_REASONS = ("interrupted", "time limit", "stopped by the callback")


@dataclass(frozen=True)
class Ipm(Backend):
    """`options` are the fields of `sdpprep.ipm.Options`."""

    options: dict[str, Any] = field(default_factory=dict)
    name: ClassVar[str] = "ipm"
    target: ClassVar[str] = "ipm"
    sdpa_form: ClassVar[bool] = False

    def solve(self, problem: Problem, request: Request) -> Answer:
        from sdpprep.ipm import Options, minimise  # loads Numba

        known = [option.name for option in fields(Options)]
        for name in self.options:
            if name not in known:
                raise InputError(f"unknown option {name!r}; the ipm has {', '.join(known)}")
        settings: dict[str, Any] = {
            "epsilon_star": request.aim,
            "acceptable": 10 * request.aim,
            "time_limit": request.time_limit,
        }
        if request.careful:
            settings |= {"careful": True}
        outcome = minimise(problem, Options(**settings | self.options))
        capped = outcome.reason == "iteration limit" and "max_iterations" in self.options
        return Answer(
            outcome.solution,
            outcome.reason,
            max(len(outcome.history) - 1, 0),
            capped or outcome.reason in _USERS_REASONS,
            {"history": outcome.history, "solver_seconds": outcome.seconds},
        )
