"""Plans without a search: an earlier problem's route, or none at all for a tiny problem.

Either is only a first try. The caller checks the answer, and plans in full if it misses.
"""

from dataclasses import dataclass, field, replace

from sdpprep.faces.search import reduce, users_side
from sdpprep.model.problem import Problem
from sdpprep.passes import Lift, Scale
from sdpprep.passes.base import Outline, Pass, Pipeline, Step, joined, made_by, unchanged
from sdpprep.passes.faces import ProvedFace, step_of
from sdpprep.planning.plan import Plan
from sdpprep.planning.planner import Planner
from sdpprep.planning.search import Search
from sdpprep.planning.target import Target
from sdpprep.support.exceptions import OutdatedError

_OPENING = (ProvedFace, Lift)
# Beyond these sizes a problem is not instant, and is not even priced to find that out.
_FEW_CONSTRAINTS, _FEW_NONZEROS = 300, 10_000
_QUICKEST_SEARCH = 0.015  # seconds, to presolve, dualise and eliminate whatever the size


@dataclass(frozen=True)
class Replay(Planner):
    """Run the passes that changed an earlier problem, on the new values, and no others.

    Each pass checks its own conditions as ever. Unless it leaves a problem of the same outline as
    before, the rest of the route is of no use.
    """

    earlier: Plan = field(kw_only=True)

    def plan(self, problem: Problem, *, lifts: bool = False) -> Plan:
        steps, before = [_opening(problem, lifts)], self.earlier.step
        for one, outline in before.route or ():
            if not isinstance(one, _OPENING):
                steps.append(Pipeline(one).apply(steps[-1].problem))
                if Outline.of(steps[-1].problem) != outline:
                    raise OutdatedError(f"{type(one).__name__} has another outcome")
        if Outline.of(steps[-1].problem) != Outline.of(before.problem):
            raise OutdatedError("the problem lies on another face")
        reason = "Reused from an earlier problem, and so are the predictions."
        return replace(self.earlier, step=joined("planner", problem, steps), reason=reason)


@dataclass(frozen=True)
class Glance(Planner):
    """Take the problem as it is, if no other form could save the time that finding it takes.

    With `is_a_try` it is taken at any size, for a solver that goes before the plan.
    """

    is_a_try: bool = False

    def plan(self, problem: Problem, *, lifts: bool = False) -> Plan:
        is_tiny = problem.m <= _FEW_CONSTRAINTS and problem.A.nnz + problem.D.nnz <= _FEW_NONZEROS
        if not (is_tiny or self.is_a_try):
            raise OutdatedError("the problem is not tiny")
        step = _opening(problem, lifts, Scale())
        if step.problem.m == 0 or Outline.of(step.problem) != Outline.of(problem):
            raise OutdatedError("the passes have work to do")
        search = Search(problem, Target.of(self.target, step.problem), checked=True)
        search.add("original", [step], rough=self.is_a_try or len(problem.cone.psd_sizes) > 0)
        if self.is_a_try:
            return replace(search.finish(None), reason="It is tried as it is, before any search.")
        if search.at_stake > _QUICKEST_SEARCH:
            raise OutdatedError("another form may repay the search")
        return replace(search.finish(None), reason="It is solved in an instant as it is.")


def _opening(problem: Problem, lifts: bool, *passes: Pass) -> Step:
    """These passes, after what no plan may skip: the answer can depend on a face."""
    seen = reduce(problem, users_side(problem))
    face = step_of(seen) if seen.matters else unchanged(problem, "proved face")
    rest = Pipeline(*[Lift()] * lifts, *passes).apply(face.problem)
    return joined("opening", problem, [made_by(ProvedFace(), face), rest])
