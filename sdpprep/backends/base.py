"""What a backend is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import inf
from typing import Any, ClassVar

from sdpprep.model.problem import Problem
from sdpprep.model.solution import Solution


@dataclass(frozen=True)
class Request:
    """`tolerance` is what the answer will be checked against, so a solver should aim lower.

    `careful` marks a second attempt, for which slower and safer settings are welcome.
    """

    tolerance: float = 1e-6
    time_limit: float = inf
    careful: bool = False

    @property
    def aim(self) -> float:
        return self.tolerance / (1000 if self.careful else 100)


@dataclass(frozen=True)
class Answer:
    """A solver's unchecked output. `stopped` says that the user or a limit of theirs ended it."""

    solution: Solution | None
    message: str = ""
    iterations: int | None = None
    stopped: bool = False
    details: dict[str, Any] = field(default_factory=dict)


class Backend(ABC):
    """Subclass this to plug in a solver.

    `target` names the cost model that suits it. With `sdpa_form`, problems arrive without free
    variables and with at most one diagonal block, the last.
    """

    name: ClassVar[str] = "custom"
    target: ClassVar[str] = "any"
    sdpa_form: ClassVar[bool] = True

    def require_installed(self) -> None:  # noqa: B027 (most backends have nothing to check)
        """Raise an InputError that says how to install the solver, if it is missing."""

    @abstractmethod
    def solve(self, problem: Problem, request: Request) -> Answer:
        """Solve a problem that has at least one constraint, and no empty one."""
