"""The planner's candidates: adding them, searching the decompositions, and choosing."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sdpprep.chordal.coarsening import evened
from sdpprep.chordal.graph import adjacency
from sdpprep.chordal.merging import FlopMerge, OverlapMerge
from sdpprep.chordal.ordering import ORDERINGS, envelope
from sdpprep.chordal.symbolic import eliminate
from sdpprep.chordal.tree import CliqueTree
from sdpprep.cost.shape import Shape
from sdpprep.model.arrays import Array, triangle
from sdpprep.model.exceptions import InputError
from sdpprep.model.problem import Problem
from sdpprep.model.resources import memory_bytes
from sdpprep.passes import Dualize, EliminateFree
from sdpprep.passes.base import Pipeline, Step, joined
from sdpprep.passes.chordal import decompose
from sdpprep.planning.accuracy import is_fragile
from sdpprep.planning.plan import Candidate, Plan
from sdpprep.planning.target import SDPA_FORM_TARGETS, ScoredPath, Target

log = logging.getLogger(__name__)

# The gain that overlap equations must promise. They add iterations, most of all to ADMM.
_CLEAR_GAIN = {"ipm": 1.25, "dsdp": 2.0, "scs": 3.0}
_USUAL_CLEAR_GAIN = 1.4
# A risk to accuracy is taken, with a warning, only for this gain on a problem this slow.
_IRRESISTIBLE_GAIN, _SLOW = 10.0, 120.0
_INSTANT = 0.03  # predicted seconds below which nothing can be gained
_EFFORT_SHARE = 0.1
_MAX_OVERLAPS = 20_000_000
_STRENGTH_FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class Entry:
    candidate: Candidate
    steps: list[Step]
    shape: Shape
    risk: float
    tree: CliqueTree | None

    @property
    def problem(self) -> Problem:
        return self.steps[-1].problem

    @property
    def score(self) -> float:
        return self.candidate.seconds * self.risk


class Search:
    """The candidates. Effort is counted from sizes, not by a clock, so plans repeat exactly."""

    def __init__(self, problem: Problem, target: Target, checked: bool) -> None:
        self.original, self.target = problem, target
        self.splits_free = target.name in SDPA_FORM_TARGETS
        self.entries: list[Entry] = []
        self.curves: dict[str, tuple[Array, Array]] = {}
        self.notes: tuple[str, ...] = ()
        self._effort_left = 0.1 if checked else 0.4

    def add(
        self,
        name: str,
        steps: list[Step],
        risk: float = 1.0,
        tree: CliqueTree | None = None,
        objection: str = "",
    ) -> Entry:
        problem = steps[-1].problem
        shape, sizes = self.target.shape(problem), problem.cone.psd_sizes
        seconds = 0.0 if problem.is_empty else self.target.seconds(shape)
        memory = self.target.memory(shape)
        if self.entries and not problem.is_empty:
            first = self.entries[0]
            if first.candidate.seconds > max(_IRRESISTIBLE_GAIN * seconds, _SLOW):
                objection = ""
            for model in self.target.models:
                if model.seconds(shape) * min(risk, 1.1) > model.seconds(first.shape):
                    objection = "no gain"
        if memory > memory_bytes():
            objection = "too large"
        largest = int(sizes.max(initial=0))
        candidate = Candidate(name, problem.m, len(sizes), largest, seconds, memory, objection)
        self.entries.append(Entry(candidate, steps, shape, risk, tree))
        return self.entries[-1]

    def _best(self) -> Entry:
        return min(self.entries, key=lambda entry: (bool(entry.candidate.objection), entry.score))

    def _affords(self, seconds: float) -> bool:
        if seconds > self._effort_left + _EFFORT_SHARE * self._best().candidate.seconds:
            return False
        self._effort_left -= seconds
        return True

    def decompose(self, form: Entry) -> None:
        problem = form.problem
        complete = (
            len(problem.c)
            >= 0.9 * triangle(problem.cone.psd_sizes).sum() + problem.cone.scalar_count
        )
        if complete or self._best().candidate.seconds < _INSTANT:
            return
        trees = dict(self._trees(problem))
        paths = {name: ScoredPath(problem, tree, self.target) for name, tree in trees.items()}
        prefix = "" if form is self.entries[0] else f"{form.candidate.name}, "
        self.curves |= {prefix + name: (path.joints, path.seconds) for name, path in paths.items()}
        ranked = sorted(paths, key=lambda name: paths[name].seconds.min())
        tried: dict[tuple[str, int], float] = {}

        def attempt(name: str, step: int) -> float:
            if (name, step) not in tried:
                tree = paths[name].tree_at(step)
                label = (
                    f"{prefix}{name}, cost merge" if tree.overlap_count else f"{prefix}components"
                )
                tried[name, step] = self._add_tree(form, label, tree, must=not tried)
            return tried[name, step]

        for name in ranked:
            if paths[name].seconds.min() <= 1.3 * paths[ranked[0]].seconds.min():
                attempt(name, paths[name].best)
        # The quick estimate ignores the data, so walk from its choice while whole scores improve.
        name, start = min(tried, key=tried.__getitem__)
        for factor in (_STRENGTH_FACTOR, 1 / _STRENGTH_FACTOR):
            step = start
            while (
                attempt(name, ahead := paths[name].step_with(factor * paths[name].joints[step]))
                < tried[name, step]
            ):
                step = ahead
        attempt(name, len(paths[name].joints) - 1)

        # Only a path of cliques can be cut evenly, and the band ordering gives one.
        even = "band" if "band" in trees else name
        if paths[even].seconds.min() <= 1.5 * paths[name].seconds.min():
            nearby = {
                paths[even].step_with(f * paths[even].joints[paths[even].best]) for f in (0.7, 1)
            }
            for step in sorted(nearby):
                if self._affords(3e-6 * len(trees[even])):
                    tree = evened(trees[even], paths[even].tree_at(step))
                    self._add_tree(form, f"{prefix}{even}, even merge", tree)

        tree = trees[name]
        for label, rule in (("overlap rule", OverlapMerge()), ("flop rule", FlopMerge())):
            if self._affords(1e-4 * np.count_nonzero(tree.separator_sizes) + 3e-6 * len(tree)):
                self._add_tree(form, f"{prefix}{name}, {label}", rule(tree, problem))
        self._add_basis_form(form, f"{prefix}{name}, basis representation", tree)

    def _trees(self, problem: Problem) -> Iterator[tuple[str, CliqueTree]]:
        graph, fill = adjacency(problem), np.inf
        for name in ("minimum-degree", "band", "metis"):
            effort = 1e-5 * (graph.shape[0] - problem.cone.scalar_count) + 2e-7 * min(fill, 1e9)
            if fill < np.inf and (2 * fill == graph.nnz or not self._affords(effort)):
                continue
            log.info("ordering by %s", name)
            order = ORDERINGS[name](graph)
            if name == "band" and envelope(graph, order) > 3 * fill:
                continue
            tree = eliminate(graph, order)
            fill = min(fill, tree.edge_count)
            yield name, tree.chained()

    def _add_tree(self, form: Entry, name: str, tree: CliqueTree, must: bool = False) -> float:
        """Convert and score, if that is worth its time. Returns the predicted seconds."""
        problem, overlaps = form.problem, tree.overlap_count
        for entry in self.entries:
            if (
                entry.tree is not None
                and entry.steps[:-1] == form.steps
                and _same(entry.tree, tree)
            ):
                return entry.candidate.seconds
        effort = 3e-3 + 1e-6 * (problem.cone.order + 0.5 * problem.A.nnz + 2 * overlaps)
        if overlaps > _MAX_OVERLAPS or not (self._affords(effort) or must):
            return np.inf
        log.info("scoring %s", name)
        step = decompose(problem, tree)
        if not step.changed:
            return form.candidate.seconds
        gain = _CLEAR_GAIN.get(self.target.name, _USUAL_CLEAR_GAIN) if overlaps else 1.1
        entry = self.add(
            name, [*form.steps, step], form.risk * gain, tree, self._doubt(problem, tree)
        )
        return entry.candidate.seconds

    def _doubt(self, problem: Problem, tree: CliqueTree) -> str:
        shared = np.unique(tree.members[tree.in_separator])
        fragile = self.target.name in SDPA_FORM_TARGETS and is_fragile(problem, shared)
        return "inaccurate" if fragile else ""

    def _add_basis_form(self, form: Entry, name: str, tree: CliqueTree) -> None:
        """One variable for each entry of the chordal pattern, and no overlap equations."""
        problem = form.problem
        rows = tree.edge_count + tree.vertex_count - problem.m
        effort = 0.03 + 5e-6 * float(triangle(tree.sizes).sum() + problem.A.nnz)
        if tree.overlap_count and rows < 2 * self._best().problem.m and self._affords(effort):
            split = decompose(problem, tree)
            basis = Pipeline(Dualize(), EliminateFree()).apply(split.problem)
            risk = form.risk * 1.1 * _CLEAR_GAIN.get(self.target.name, _USUAL_CLEAR_GAIN)
            self.add(name, [*form.steps, split, basis], risk, tree, self._doubt(problem, tree))

    def finish(self, choose: int | None) -> Plan:
        if choose is not None and not 0 <= choose < len(self.entries):
            raise InputError(f"there is no candidate {choose}; choose 0 to {len(self.entries) - 1}")
        entry = self._best() if choose is None else self.entries[choose]
        notes = self.notes
        if entry.tree is not None and self._doubt(entry.steps[-2].problem, entry.tree):
            notes += (
                "the solver may lose accuracy on the converted problem, whose scale the "
                "constraints do not fix; recover --polish wins it back",
            )
        step = joined("planner", self.original, entry.steps)
        return Plan(
            self.target.name,
            tuple(one.candidate for one in self.entries),
            self.entries.index(entry),
            "Chosen on request." if choose is not None else self._reason(entry),
            replace(step, report=replace(step.report, notes=notes)),
            entry.tree,
            self.curves,
        )

    def _reason(self, entry: Entry) -> str:
        first = self.entries[0].candidate
        if entry.problem.is_empty:
            return "Nothing is left to solve."
        if entry is not self.entries[0]:
            gain = first.seconds / entry.candidate.seconds
            return f"Predicted to be {gain:,.1f} times as fast as the {first.name} problem."
        if any(
            one.candidate.objection == "inaccurate" and one.score < first.seconds
            for one in self.entries
        ):
            return "Not split: this target would probably lose accuracy. --choose overrides that."
        if first.seconds < _INSTANT:
            return "Not split: it is solved in an instant as it is."
        return "Not split: no candidate is clearly faster."


def _same(first: CliqueTree, second: CliqueTree) -> bool:
    return np.array_equal(np.sort(first.sizes), np.sort(second.sizes)) and (
        first.overlap_count == second.overlap_count
    )
