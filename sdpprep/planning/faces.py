"""How much the planner spends on proving a face, before any other pass."""

from collections.abc import Callable

from sdpprep.faces.search import (
    Hint,
    extended,
    glance_price,
    hint_of_a_face,
    least_price,
    reduce,
    users_side,
)
from sdpprep.model.problem import Problem
from sdpprep.passes.base import Step, unchanged
from sdpprep.passes.faces import step_of
from sdpprep.planning.search import Search

# Of the predicted time, for linear programs: on any problem, and once there is a sign of a face.
_BLIND_SHARE, _INFORMED_SHARE = 0.02, 0.25
_INFORMED_SECONDS = 1.0  # at least; a solve that fails for want of the face costs more
_FAINT_SHARE = 1 / 3  # of that, if the sign is faint
_QUICK_SECONDS = 0.1  # so quick a solve is simply tried, if it can be repeated
_GLANCE_SECONDS = 0.006


def search_on_a_face(
    problem: Problem, search_after: Callable[[Step], Search], checked: bool
) -> Search:
    """The candidates on the smallest face that is worth finding.

    A face that cuts through a block is always taken, since the answer may depend on it.
    """
    seen = reduce(problem, users_side(problem))
    search = search_after(step_of(seen) if seen.matters else unchanged(problem, "proved face"))
    seconds = search.best.candidate.seconds
    sure = (one for one in search.entries if all(step.is_sure for step in one.steps))
    is_quick = checked and any(one.candidate.seconds < _QUICK_SECONDS for one in sure)
    if search.best.problem.is_empty or is_quick:
        return search
    budget, informed = _BLIND_SHARE * seconds, max(_INFORMED_SHARE * seconds, _INFORMED_SECONDS)
    may_glance = glance_price(problem) <= max(budget, _GLANCE_SECONDS)
    hint = Hint.CLEAR if seen.matters else hint_of_a_face(problem) if may_glance else Hint.NONE
    if hint is not Hint.NONE:
        budget = informed if hint is Hint.CLEAR else _FAINT_SHARE * informed
    if budget < least_price(seen.restriction.problem if seen.chain else problem):
        return search
    found = extended(seen, budget, informed - budget)
    if found is seen or not (found.matters or found.ray):
        return search
    return search_after(step_of(found))
