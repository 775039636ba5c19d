"""Preprocess, solve, map back and verify; and try again if the answer misses."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from math import inf
from numbers import Real
from time import perf_counter
from typing import Any

from sdpprep.backends import Backend, Request, Stop
from sdpprep.checking.measures import DEFAULT_TOLERANCE, Result
from sdpprep.conversion import Conversion, convert
from sdpprep.model.problem import Problem, require_problem
from sdpprep.passes import Pass
from sdpprep.passes.base import Outline, Step, single_records
from sdpprep.passes.faces import Taken
from sdpprep.planning.early import early_try
from sdpprep.planning.planner import Planner
from sdpprep.planning.shortcuts import Glance, Replay
from sdpprep.planning.solvers import Turn
from sdpprep.planning.target import Target
from sdpprep.solving.choice import Lineup, Preparation, SolverChoice
from sdpprep.solving.faces import (
    further_faces,
    needs_second_opinion,
    proved_face,
    with_infinite_gap,
    without_false_comfort,
)
from sdpprep.solving.judge import Judge, is_near_optimum, more_useful
from sdpprep.solving.memory import Habit, Memory
from sdpprep.support.arguments import require_tolerance, require_type
from sdpprep.support.exceptions import InputError, OutdatedError, SolverError
from sdpprep.support.threads import Threads

log = logging.getLogger(__name__)

# Without a time limit, a repair may be predicted to take this long, or this multiple of the solve.
_REPAIR_SECONDS = 20.0
_REPAIR_MULTIPLE = 3.0
_FACE_SECONDS = 3.0  # or as long as the solve, for linear programs once it has failed
_FRESH_BUDGET = 3.0  # times that of a try that failed, for the same solver to get another
_SMALL_ROWS, _SMALL_ORDER = 2000, 200
_DIGITS_MARGIN = 10.0  # errors do not fall in exact proportion to a solver's tolerance


def solve(
    problem: Problem,
    solver: SolverChoice = None,
    *,
    prep: Preparation = True,
    tol: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    repair: bool = True,
    memory: Memory | None = None,
) -> Result:
    """Solve a problem, and judge the answer on that problem itself.

    With no `solver`, that is the bundled method wherever it can do the job; "auto" takes the one
    that is predicted to be fastest. The result's `details` name the `solver`, and say `why`.

    `prep` is True for the planner, False for no preprocessing, or the passes to run. `options` go
    to the solver. With `repair`, an answer that misses `tol` leads to further attempts, which the
    result's `notes` list. With a `memory`, the plan of its last solve is tried first.
    """
    result = solve_own_side(
        problem,
        solver,
        prep=prep,
        tol=tol,
        time_limit=time_limit,
        options=options,
        repair=repair,
        memory=memory,
    )
    if result.status != "optimal" or result.is_ordinary or not result.details["conversion"].plan:
        return result
    time_left = (time_limit or inf) - result.seconds["total"]
    return with_infinite_gap(result, min(_FACE_SECONDS, time_left))


def solve_own_side(
    problem: Problem,
    solver: SolverChoice = None,
    *,
    prep: Preparation = True,
    tol: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    repair: bool = True,
    memory: Memory | None = None,
) -> Result:
    """As `solve`, but a proved optimum stands even if the multipliers' side is infeasible."""
    require_problem(problem)
    require_tolerance(tol)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"the time limit must be positive, not {time_limit}")
    lineup = Lineup.of(solver, options)
    if any(backend.has_starting_point for backend in lineup.backends) and prep is not False:
        raise InputError("a starting point belongs to the problem as given; use prep=False")
    memory = Memory() if memory is None else memory
    require_type(memory, Memory, "make one with sdpprep.Memory()")
    limit = inf if time_limit is None else time_limit
    run = _Run(problem, lineup.first_for(problem), tol, limit, memory._solver_cache)
    habit = memory._recall(problem, lineup, tol)
    result = run.take_shortcut(lineup, habit, repair) if prep is True else None
    if result is None and prep is True and repair and run.failed_try is None:
        result = run.try_early(lineup)
    result = result or run.take_turns(lineup, prep, repair)
    if prep is True and result.status == "optimal":
        memory._habit = run.habit(lineup, result)
    seconds = run.seconds | {"total": perf_counter() - run.started}
    return replace(result, seconds=seconds, details=result.details | {"stopped": run.stopped})


def _is_small(problem: Problem) -> bool:
    """Planning then gains nothing from BLAS's threads, which spin on and slow the solver's."""
    return problem.m <= _SMALL_ROWS and problem.cone.psd_sizes.max(initial=0) <= _SMALL_ORDER


def _account(turn: Turn, outcome: Result) -> str:
    budget = f" for up to {turn.iteration_limit:,} iterations" if turn.iteration_limit else ""
    return f"tried {turn.backend.name}{budget}, which left the error {outcome.miss:.1e}"


def _repeats(turn: Turn, failed: Turn) -> bool:
    limits = turn.iteration_limit or inf, failed.iteration_limit or inf
    return turn.backend is failed.backend and limits[0] <= _FRESH_BUDGET * limits[1]


@dataclass(frozen=True)
class _Attempt:
    what: str
    conversion: Conversion
    careful: bool = False
    modest: bool = False
    tolerance: float | None = None  # for the solver, if not the user's
    iteration_limit: int | None = None


@dataclass
class _Run:
    problem: Problem
    backend: Backend
    tol: float
    time_limit: float
    cache: dict[str, Any]

    def __post_init__(self) -> None:
        self.turn: Turn | None = None  # the latest
        self.failed_try: tuple[Turn, Result] | None = None  # before the plan
        self.started, self.stopped = perf_counter(), False
        self.seconds = {"prepare": 0.0, "solve": 0.0, "recover": 0.0}

    @property
    def time_left(self) -> float:
        return max(self.time_limit - (perf_counter() - self.started), 0.0)

    def convert(self, passes: Pass | Sequence[Pass]) -> Conversion:
        start, backend = perf_counter(), self.backend
        try:
            return convert(self.problem, backend, passes, sdpa_form=backend.sdpa_form)
        finally:
            self.seconds["prepare"] += perf_counter() - start

    def take_shortcut(self, lineup: Lineup, habit: Habit | None, repair: bool) -> Result | None:
        """The result without a search for a plan; or None, and then nothing has been decided."""
        first = self.backend
        try:
            if habit is not None:
                self.backend = habit.turn.backend
                conversion = self.convert(Replay(self.backend, earlier=habit.plan))
                result = self.take_turn(habit.turn, conversion, repair=False)
            elif repair:
                conversion = self.convert(Glance(first))
                turn = lineup.turns(first, conversion, self.tol)[0]
                if turn.own_form:
                    return None
                self.backend = turn.backend
                result = self.take_turn(turn, conversion, repair=False)
            else:
                return None
            if result.status == "optimal" or self.stopped:
                return result
            if habit is not None and habit.turn.iteration_limit is not None:
                self.failed_try = habit.turn, result
            log.info("planning in full, since the first try ended as %s", result.status)
        except (OutdatedError, SolverError) as cause:
            log.debug("planning in full: %s", cause)
        self.backend = first
        return None

    def try_early(self, lineup: Lineup) -> Result | None:
        """The result of a solver that needs no plan, if there is one and it finds an optimum."""
        first, start = self.backend, perf_counter()
        turn = early_try(lineup.backends, first, self.problem, self.tol) if lineup.eager else None
        self.seconds["prepare"] += perf_counter() - start
        if turn is None:
            return None
        self.backend = turn.backend
        with suppress(OutdatedError, SolverError):
            conversion = self.convert(Glance(turn.backend, is_a_try=True))
            result = self.take_turn(turn, conversion, repair=False)
            if result.status == "optimal" or self.stopped:
                return result
            self.failed_try = turn, result
        self.backend = first
        return None

    def habit(self, lineup: Lineup, result: Result) -> Habit | None:
        """How to reach this verified result again, if that can be told."""
        plan = result.details["conversion"].plan
        if self.turn is None or plan is None or plan.step.route is None:
            return None
        return Habit(Outline.of(self.problem), lineup, self.tol, plan, self.turn)

    def take_turns(self, lineup: Lineup, prep: Preparation, repair: bool) -> Result:
        """The best result of the solvers, which are tried until one's is verified."""
        with Threads(1) if _is_small(self.problem) else nullcontext():
            shared = self.convert(lineup.passes(prep, self.backend))
        best, notes = None, []
        *earlier, last = lineup.turns(self.backend, shared, self.tol)
        if self.failed_try is not None:
            notes.append(_account(*self.failed_try))
            earlier = [turn for turn in earlier if not _repeats(turn, self.failed_try[0])]
        for turn in (*earlier, last):
            self.backend = turn.backend
            try:
                form = self.convert(lineup.passes(prep, turn.backend)) if turn.own_form else shared
                outcome = self.take_turn(turn, form, repair)
            except SolverError as refusal:
                if turn is last and best is None:
                    raise
                notes.append(f"not tried: {turn.backend.name}; {refusal}")
                continue
            best = outcome if best is None else more_useful(outcome, best)
            if best.verified or self.stopped or (turn is last and best is outcome):
                break
            notes.append(_account(turn, outcome))
        assert best is not None
        return best.noting(*notes)

    def take_turn(self, turn: Turn, conversion: Conversion, repair: bool) -> Result:
        self.turn = turn
        first = _Attempt("solved", conversion, iteration_limit=turn.iteration_limit)
        result = self.attempt(first).noting(*conversion.report.all_notes())
        if result.details["stop"] is Stop.STUCK and needs_second_opinion(result):
            result = self.second_opinion(conversion, result)
        if repair and turn.is_anchor and not (result.verified or self.stopped):
            try:
                for repaired in self.repairs(conversion, result):
                    result = repaired
            except KeyboardInterrupt:
                result, self.stopped = result.noting("the repair was interrupted"), True
        return replace(result, details=result.details | {"why": turn.reason})

    def second_opinion(self, conversion: Conversion, result: Result) -> Result:
        """From a large start, the iterates of an ill-posed problem grow until that shows."""
        other = self.attempt(_Attempt("solved from a large start", conversion, careful=True))
        return without_false_comfort(result, other) if other.looks_ill_posed else result

    def attempt(self, attempt: _Attempt) -> Result:
        conversion = attempt.conversion
        details: dict[str, Any] = {"solver": self.backend.name, "conversion": conversion}
        if (settled := conversion.result(self.tol)) is not None:
            return replace(settled, details=details | {"iterations": 0, "stop": None})
        log.info("solving with %s", self.backend.name)
        start, judge = perf_counter(), Judge(conversion, self.tol)
        balanced = conversion.plan is not None
        tolerance = attempt.tolerance or self.tol
        request = Request(
            tolerance,
            self.time_left,
            attempt.careful,
            judge,
            balanced,
            attempt.modest,
            attempt.iteration_limit,
            self.cache,
        )
        answer = self.backend.solve(conversion.problem, request)
        self.seconds["solve"] += perf_counter() - start - judge.seconds
        ended_by_user = answer.stop in (Stop.TIME_LIMIT, Stop.INTERRUPTED) or not self.time_left
        self.stopped = answer.stopped and (attempt.iteration_limit is None or ended_by_user)
        log.info("checking the solution on the original problem")
        result = judge.conclude(answer)
        self.seconds["recover"] += judge.seconds
        if not result.verified:
            result = result.noting(f"{self.backend.name} ended with: {answer.message}")
        if answer.solution is None and answer.stop is Stop.TIME_LIMIT:
            result = result.noting(f"the time limit ended {self.backend.name}, which left no point")
        details |= {"iterations": answer.iterations, "message": answer.message, "stop": answer.stop}
        return replace(result, details=details | answer.details)

    def repairs(self, first: Conversion, result: Result) -> Iterator[Result]:
        """The best result so far, after each further attempt."""
        target = Target.of(self.backend, self.problem)
        spent = target.seconds(target.shape(first.problem))
        budget = max(_REPAIR_SECONDS, _REPAIR_MULTIPLE * spent)
        for repair in self._alternatives(first, result, max(spent, _FACE_SECONDS)):
            what, conversion = repair.what, repair.conversion
            predicted = target.seconds(target.shape(conversion.problem))
            if predicted > (budget if self.time_limit == inf else self.time_left):
                note = f"not tried: {what}, about {predicted:,.0f} s; a longer time limit allows it"
                yield (result := result.noting(note))
                continue
            try:
                outcome = self.attempt(repair)
            except SolverError as refusal:
                yield (result := result.noting(f"not tried: {what}; {refusal}"))
                continue
            outcome = without_false_comfort(outcome, result) if repair.modest else outcome
            best = more_useful(result, outcome)
            effect = f"from error {result.miss:.1e} to {outcome.miss:.1e}"
            note = f"repair: {what}, {'without gain' if best is result else effect}"
            is_news = outcome.verified or (outcome.looks_ill_posed and not result.looks_ill_posed)
            proof = outcome.notes if is_news and best is outcome else ()
            yield (result := replace(best, notes=(*result.notes, note, *proof)))
            if result.verified or self.stopped:
                return

    def _alternatives(
        self, first: Conversion, result: Result, seconds: float
    ) -> Iterator[_Attempt]:
        """`seconds` may go into looking for the faces of each side."""
        lacks_digits = is_near_optimum(result) and not first.is_settled
        if lacks_digits and not result.looks_ill_posed:
            yield self._for_digits(first, result)
        face = proved_face(first)
        for step, is_own in self._faces(first, seconds) if first.plan is not None else ():
            conversion = self.convert(Planner(self.backend, face=step))
            whose = "the problem's own side" if is_own else "the multipliers' side"
            yield _Attempt(f"solved again on a face of {whose}", conversion)
            if is_own:
                first, face = conversion, step
        if lacks_digits and result.looks_ill_posed and not first.is_settled:
            yield self._for_digits(first, result)
        if first.plan is not None and not first.is_sure:
            first = self.convert(Planner(self.backend, face=face))
            yield _Attempt("solved again with only the steps whose way back is sure", first)
        if not first.is_settled:
            yield _Attempt("solved again with careful settings", first, careful=True)
        plain = self.convert(Taken(face))
        if _kinds_of_step(plain) != _kinds_of_step(first):
            what = "solved the original problem" + " on its face" * face.changed
            yield _Attempt(what, plain)
            yield _Attempt(f"{what} with careful settings", plain, careful=True)

    def _for_digits(self, conversion: Conversion, result: Result) -> _Attempt:
        if self.backend.uses_judge:  # so it has aimed lower already
            return _Attempt("solved again from a small start", conversion, modest=True)
        tolerance = self.tol * min(self.tol / result.miss, 1.0) / _DIGITS_MARGIN
        return _Attempt("solved again to a tighter tolerance", conversion, tolerance=tolerance)

    def _faces(self, first: Conversion, seconds: float) -> Iterator[tuple[Step, bool]]:
        start = perf_counter()
        for found in further_faces(first, lambda: min(seconds, self.time_left)):
            self.seconds["prepare"] += perf_counter() - start
            yield found
            start = perf_counter()
        self.seconds["prepare"] += perf_counter() - start


def _kinds_of_step(conversion: Conversion) -> list[type]:
    return [type(record) for record in single_records(conversion.record)]
