"""What one solve leaves for the next."""

from dataclasses import dataclass
from typing import Any

from sdpprep.model.problem import Problem
from sdpprep.passes.base import Outline
from sdpprep.planning.plan import Plan
from sdpprep.planning.solvers import Turn
from sdpprep.solving.choice import Lineup


@dataclass(frozen=True)
class Habit:
    """The plan and the solver's turn that gave a verified answer, and what they were asked."""

    outline: Outline
    lineup: Lineup
    tol: float
    plan: Plan
    turn: Turn


class Memory:
    """Give the same one to each `solve` of problems that differ only in their numbers.

    It holds the last plan that worked, and the solver's symbolic analysis. Both are checked against
    each new problem, so any problem may be given. It serves one thread at a time.
    """

    def __init__(self) -> None:
        self._habit: Habit | None = None
        self._solver_cache: dict[str, Any] = {}
        self._source: Any = None  # what a modelling tool's last problem was read from

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, so that a model which holds one stays cheap to pickle."""
        return Memory, ()

    def _recall(self, problem: Problem, lineup: Lineup, tol: float) -> Habit | None:
        habit, asked = self._habit, (Outline.of(problem), lineup, tol)
        return habit if habit and (habit.outline, habit.lineup, habit.tol) == asked else None
