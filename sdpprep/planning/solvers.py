"""Choosing the solver together with the form, from the backends' traits and cost models.

One solver is the *anchor*: it runs without a budget, and its answer is repaired. Others go before
it only if they promise so much that failing would cost little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, log

from sdpprep.backends import Backend, takes, traits_of
from sdpprep.checking.measures import DEFAULT_TOLERANCE
from sdpprep.cost import effort
from sdpprep.cost.model import CostModel
from sdpprep.cost.shape import Shape
from sdpprep.cost.traits import ConeKind, Factoring, Traits
from sdpprep.model.problem import Problem
from sdpprep.planning.target import cost_model
from sdpprep.support.exceptions import InputError
from sdpprep.support.resources import memory_bytes

# Where a first-order method suits a problem, it reaches the default tolerance in a few hundred
# iterations, and elsewhere it needs thousands. A smaller budget than this is lost too often.
_FEWEST_ITERATIONS = 225
_INSTANT = 0.01  # seconds; so short a try needs no lead, since its failure would not be noticed
# On a quick problem without matrices the models mislead by about this factor: they leave out the
# set-up of the default, and charge a solver that is made for such problems for fill that it avoids.
_QUICK, _HEAD_START = 0.2, 4.0


@dataclass(frozen=True)
class Turn:
    """One solver's go. With `own_form`, the problem is prepared again, for this solver."""

    backend: Backend
    reason: str
    own_form: bool = False
    iteration_limit: int | None = None
    is_anchor: bool = False


@dataclass(frozen=True)
class Forms:
    """The equivalent problems that were built for one solver, the one that it took first."""

    backend: Backend
    problem: Problem
    shapes: Sequence[Shape]


def is_installed(backend: Backend) -> bool:
    try:
        backend.require_installed()
    except InputError:
        return False
    return True


def schedule(
    backends: Sequence[Backend], original: Problem, forms: Forms, tol: float, eager: bool
) -> list[Turn]:
    """The solvers to try, in order, until an answer is verified."""
    first = Bid(forms.backend, forms, tol)
    others = [
        Bid(one, forms, tol)
        for one in backends
        if one is not forms.backend and takes(one, original)
    ]
    if first.backend is backends[0] and first.can_reach:
        if not eager:
            return [first.turn("it is the default")]
        before = _challengers(first, others)
        return [*before, first.turn("no other solver is predicted to be clearly faster")]
    cause = "does not take these cones"
    if takes(backends[0], original):
        cause = (
            "lacks the memory for its factor" if is_installed(backends[0]) else "is not installed"
        )
    return _without_default([first, *others], f"{backends[0].name} {cause}")


def _without_default(bids: list["Bid"], cause: str) -> list[Turn]:
    able = [bid for bid in bids if bid.fits and is_installed(bid.backend)]
    # A solver that can do without its factor may still get lucky, as on a low-rank solution.
    last_resorts = [
        bid.turn("no other solver gave a verified answer", is_anchor=not able)
        for bid in bids
        if not bid.fits and bid.traits.reach_without_factor and is_installed(bid.backend)
    ]
    if not able:
        return last_resorts[:1] or [bids[0].turn("no solver is predicted to fit in memory")]
    anchor = min(able, key=lambda bid: bid.seconds * bid.lead)
    others = [bid for bid in able if bid is not anchor]
    reason = f"{cause}, and this one is predicted to be the fastest that can do the job"
    turns = [*_challengers(anchor, others), anchor.turn(reason)]
    for bid in sorted(others, key=lambda bid: bid.seconds)[:1]:
        if not any(turn.backend is bid.backend for turn in turns):
            limit = bid.traits.iterations if bid.is_first_order else None
            if bid.seconds < bid.lead * anchor.seconds:
                reason = f"{anchor.backend.name} gave no verified answer"
                turns.append(bid.turn(reason, limit, is_anchor=False))
    return [*turns, *last_resorts[:1]]


def _challengers(anchor: "Bid", others: list["Bid"]) -> list[Turn]:
    """At most a first-order solver on a budget, and then one that is predicted to be faster."""
    turns, leader = [], anchor
    hopeful = [bid for bid in others if bid.overhead * bid.lead < anchor.seconds]
    for bid in sorted(hopeful, key=lambda bid: bid.seconds * bid.lead):
        gain = anchor.seconds / bid.seconds
        if not bid.is_first_order and gain >= bid.lead and bid.is_ready:
            reason = f"it is predicted to be {gain:,.1f} times as fast as {anchor.backend.name}"
            reason = reason if gain > 1 else "it starts soonest on a small problem without matrices"
            turns, leader = [bid.turn(reason, is_anchor=False)], bid
            break
    for bid in hopeful:
        if bid.is_first_order and not leader.is_first_order:
            limit = bid.iterations_within(effort.with_planning(leader.seconds) / bid.lead)
            if limit >= bid.iterations and bid.is_ready:
                reason = (
                    f"{limit:,} of its iterations are predicted to take 1/{bid.lead:g} "
                    f"of the time of {leader.backend.name}"
                )
                return [bid.turn(reason, limit, is_anchor=False), *turns]
    return turns


@dataclass(frozen=True, eq=False)
class Bid:
    """What one solver promises on the form that suits it best."""

    backend: Backend
    forms: Forms
    tol: float

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.backend)

    @cached_property
    def model(self) -> CostModel:
        return cost_model(self.backend)

    @property
    def is_first_order(self) -> bool:
        return self.traits.factoring is Factoring.ONCE

    @property
    def lead(self) -> float:
        if len(self.forms.shapes[0].orders) or not self.traits.lead_without_matrices:
            may_be_instant = not self.is_first_order and self.traits.start_seconds < _INSTANT
            return 1.0 if may_be_instant and self.seconds < _INSTANT else self.traits.lead
        return self.traits.lead_without_matrices / (_HEAD_START if self.seconds < _QUICK else 1)

    @property
    def iterations(self) -> float:
        """The typical number, or for a first-order solver the least that is worth a try."""
        if self.is_first_order:
            return _FEWEST_ITERATIONS * log(self.tol) / log(DEFAULT_TOLERANCE)
        return self.traits.iterations

    @cached_property
    def overhead(self) -> float:
        shape = self.forms.shapes[0]
        numbers = shape.nonzeros + float(shape.orders @ shape.orders)
        return self.traits.start_seconds + self.traits.seconds_per_number * numbers

    @cached_property
    def form(self) -> tuple[Shape, float]:
        """Its form, and the seconds to plan for it; none if the form at hand will do."""
        shapes = self.forms.shapes
        if self.backend is self.forms.backend:
            return shapes[0], 0.0
        times = [self.iterations * self.model.iteration_seconds(shape) for shape in shapes]
        planning = effort.of_planning(self.forms.problem, min(times))
        problem, cones = self.forms.problem, self.traits.cones
        takes_curved = ConeKind.SECOND_ORDER in cones and takes(self.backend, problem)
        takes_as_is = traits_of(self.forms.backend).cones <= cones or (
            (problem.cone.is_plain or takes_curved) and not self.traits.sdpa_form
        )
        at_hand = times[0] if takes_as_is else inf
        if at_hand <= min(times) + planning:
            return shapes[0], 0.0
        return shapes[times.index(min(times))], planning

    @cached_property
    def seconds(self) -> float:
        shape, planning = self.form
        return planning + self.overhead + self.model.seconds(shape)

    def iterations_within(self, seconds: float) -> int:
        shape, planning = self.form
        return int((seconds - planning - self.overhead) / self.model.iteration_seconds(shape))

    @cached_property
    def fits(self) -> bool:
        return self.model.memory(self.form[0]) <= memory_bytes()

    @property
    def can_reach(self) -> bool:
        """Whether it can be expected to meet the tolerance in the memory that there is."""
        return self.fits or self.tol >= (self.traits.reach_without_factor or inf)

    @property
    def is_ready(self) -> bool:
        return self.fits and is_installed(self.backend)

    def turn(self, reason: str, limit: int | None = None, is_anchor: bool = True) -> Turn:
        return Turn(self.backend, reason, self.form[1] > 0, limit, is_anchor)
