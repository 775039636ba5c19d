"""Solvers that `auto` tries before there is a plan, where planning would take about as long."""

from collections.abc import Sequence
from dataclasses import replace

from sdpprep.backends import Backend, takes, traits_of
from sdpprep.cost import effort
from sdpprep.cost.shape import NEARLY_ALL, Shape
from sdpprep.cost.traits import Factoring
from sdpprep.model.cone import BlockKind
from sdpprep.model.problem import Problem
from sdpprep.passes.dualize import dual_rows, own_rows
from sdpprep.planning.solvers import Bid, Forms, Turn
from sdpprep.planning.target import Target
from sdpprep.support.arrays import distinct, entry_rows

# A try goes before the plan if it takes at most these seconds; a longer one would not notice it.
_EARLY_SECONDS, _EARLY_NONZEROS = 0.3, 200_000
# That try gets this multiple of its budget, and may do with these shares of the iterations: while a
# failure would cost less than anyone notices; and on a projection, where it seldom fails.
_BOLD, _UNNOTICED = 2.0, 0.12
_BOLD_ITERATIONS, _PROJECTION_ITERATIONS = 0.75, 1 / 3
_LABOURED = (
    4.0  # times what its iterations cost on any problem; below that the first is hard to beat
)
_FEW_ROWS = 800  # even if their factor fills in, a sparse solver then loses little


def early_try(
    backends: Sequence[Backend], first: Backend, problem: Problem, tol: float
) -> Turn | None:
    """A go on the problem as it is. `first` is the solver for which it would be planned."""
    if problem.A.nnz + problem.D.nnz > _EARLY_NONZEROS:
        return None
    factoring = Factoring.ONCE if len(problem.cone.psd_sizes) else Factoring.KKT
    takers = [
        one for one in backends if traits_of(one).factoring is factoring and takes(one, problem)
    ]
    if not takers:
        return None
    return (_on_a_budget if factoring is Factoring.ONCE else _at_once)(takers, first, problem, tol)


def _at_once(takers: list[Backend], first: Backend, problem: Problem, tol: float) -> Turn | None:
    """Without matrices no other form gains much, and ordering takes as long as such a solve."""
    if problem.m > _FEW_ROWS:
        return None
    shape = Shape.of(problem, analyse_schur=False)
    forms = Forms(first, problem, [replace(shape, sparse_flops=0.0, sparse_entries=0.0)])
    for bid in (Bid(one, forms, tol) for one in takers):
        if bid.traits.lead_without_matrices and bid.seconds <= _UNNOTICED and bid.is_ready:
            return Turn(bid.backend, "it starts soonest on a small problem without matrices")
    return None


def _on_a_budget(
    takers: list[Backend], first: Backend, problem: Problem, tol: float
) -> Turn | None:
    """For a first-order solver, from what counting alone promises for the first's best form."""
    if first in takers:
        return None
    shape = Shape.of(problem, analyse_schur=False)
    if traits_of(first).factoring is not Factoring.KKT:  # whose blocks cost the same in any form
        rows = min(own_rows(problem), dual_rows(problem), shape.touching.max())
        shape = shape.shrunk(int(max(rows, 1)))
    forms = Forms(first, problem, [shape])
    anchor = Bid(first, forms, tol).seconds
    seconds = effort.with_planning(anchor + effort.LEAST_PLANNING)
    is_laboured = anchor > _LABOURED * Target.of(first, problem).least_seconds
    for bid in (Bid(one, forms, tol) for one in takers):
        budget, fewest = seconds / bid.lead, bid.iterations
        if _is_projection(problem):
            budget, fewest = _BOLD * budget, _PROJECTION_ITERATIONS * fewest
        elif is_laboured and budget < _UNNOTICED:
            budget, fewest = min(_BOLD * budget, _UNNOTICED), _BOLD_ITERATIONS * fewest
        limit = min(bid.iterations_within(budget), int(2 * bid.iterations))
        is_quick = fewest * bid.model.iteration_seconds(shape) <= _EARLY_SECONDS
        if limit >= fewest and is_quick and bid.is_ready:
            reason = (
                f"{limit:,} of its iterations are predicted to take at most "
                f"{budget / seconds:.0%} of the time of {first.name}"
            )
            return Turn(bid.backend, reason, iteration_limit=limit)
    return None


def _is_projection(problem: Problem) -> bool:
    """Whether one norm takes in each multiplier by itself, as the distance to a given point does.

    That curves the objective in every direction, and a first-order method then converges fast.
    """
    cone = problem.cone
    norms = cone.blocks_of_kind(BlockKind.SECOND_ORDER, BlockKind.ROTATED)
    if len(norms) == 0:
        return False
    longest = norms[cone.sizes[norms].argmin()]
    inside = (cone.block_of[problem.row] == longest)[problem.A.indices]
    touching = len(distinct(entry_rows(problem.A)[inside])[0])
    return bool(touching >= NEARLY_ALL * problem.m and inside.sum() <= -cone.sizes[longest])
