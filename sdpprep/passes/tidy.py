"""The last step before a problem goes to a solver or into a file."""

from dataclasses import dataclass, replace

import numpy as np

from sdpprep.model.cone import Cone
from sdpprep.model.problem import Problem
from sdpprep.model.solution import Solution
from sdpprep.passes.base import Chain, Pipeline, Record, Report, Step, joined, settled, unchanged
from sdpprep.passes.cones import Lift, LightCones
from sdpprep.passes.presolve import Trivial
from sdpprep.passes.redundancy import DropDependentFree, exceeds_noise
from sdpprep.passes.selection import KeptIndices, KeptRows
from sdpprep.passes.splitting import SplitFree
from sdpprep.support.arrays import inverse_permutation


@dataclass(frozen=True)
class Tidy:
    """Leave no empty constraint, and settle a problem without constraints.

    With `for_sdpa`, also lift second-order cones, split free variables and gather the diagonal
    blocks into the last block. Without it, leave no dependent free variables, which would drift in
    an interior-point method.
    """

    for_sdpa: bool = True

    def apply(self, problem: Problem) -> Step:
        for_sdpa = Lift(), SplitFree(), _OneDiagonalBlock()
        layout = for_sdpa if self.for_sdpa else (DropDependentFree(),)
        return Pipeline(_DropEmptyRows(), Trivial(), *layout).apply(problem)


@dataclass(frozen=True)
class _DropEmptyRows:
    def apply(self, problem: Problem) -> Step:
        empty = (np.diff(problem.A.indptr) == 0) & (np.diff(problem.D.indptr) == 0)
        if not empty.any():
            return unchanged(problem, "empty rows")
        if exceeds_noise(problem, np.flatnonzero(empty), problem.b[empty]).any():
            ray = Solution.zero(problem, "dual_ray", y=problem.b * empty)
            return settled(ray, "empty rows", "an empty constraint has b other than zero")
        kept = np.flatnonzero(~empty)
        report = Report("empty rows", {"dropped": int(empty.sum())})
        return Step(problem.with_rows(kept), KeptRows(problem.m, kept), report)


@dataclass(frozen=True)
class _OneDiagonalBlock:
    def apply(self, problem: Problem) -> Step:
        cone = problem.cone
        if (cone.sizes[:-1] > 0).all():
            return unchanged(problem, "layout")
        order = np.argsort((cone.sizes <= 1)[cone.block_of], kind="stable")
        gathered = problem.relabelled(Cone(np.r_[cone.psd_sizes, -cone.scalar_count]), order)
        report = Report("layout", {"diagonal_blocks_gathered": int((cone.sizes <= 1).sum())})
        return Step(gathered, KeptIndices(cone, order), report)


@dataclass(frozen=True)
class AsFiled:
    """The problem that a SeDuMi or CBF file of this one reads as.

    The scalars come first, then the curved cones, then the matrices; and squares are recognised.
    """

    def apply(self, problem: Problem) -> Step:
        return Pipeline(LightCones(), _ScalarsFirst()).apply(problem)


@dataclass(frozen=True)
class _ScalarsFirst:
    def apply(self, problem: Problem) -> Step:
        cone = problem.cone
        wanted, order = cone.in_file_order()
        if wanted == cone and (np.diff(order) > 0).all():
            return unchanged(problem, "layout")
        gathered = replace(problem.relabelled(wanted, order), convention=problem.convention)
        return Step(gathered, KeptIndices(cone, order), Report("layout"))


def in_layout(solution: Solution, cone: Cone) -> Solution:
    """The solution on `cone`, if its own cone differs only in the order that files impose."""
    if solution.X.cone == cone:
        return solution
    (own, own_order), (wanted, order) = solution.X.cone.in_file_order(), cone.in_file_order()
    if own != wanted:
        return solution
    return KeptIndices(cone, order[inverse_permutation(own_order)]).restore(solution)


def with_placeholder(step: Step) -> Step:
    """Stand "minimise x - 1 subject to x = 1" in for an empty problem, so that scripts go on."""
    if not step.problem.is_empty:
        return step
    one = Problem.from_matrices(np.ones((1, 1)), [np.ones((1, 1))], [1.0])
    nothing = np.zeros(0, dtype=np.int64)
    record = Chain((KeptRows(0, nothing), KeptIndices(step.problem.cone, np.array([-1]))))
    padding = Step(replace(one, offset=step.problem.offset - 1), record, Report("placeholder"))
    return joined(step.report.name, step.problem, [step, padding])


def undoes_placeholder(record: Record) -> bool:
    """Only the placeholder has an index where the problem before it had none."""
    return isinstance(record, KeptIndices) and record.cone.order == 0 and len(record.kept) > 0
