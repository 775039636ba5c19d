"""Chordal conversion: form (3) of Fujisawa, Fukuda and Nakata (2004).

Only the entries of X on the aggregate pattern matter, and they can be completed to a PSD matrix
exactly when every clique of a chordal extension is PSD. So each clique becomes a block, and
equations make neighbours in the clique tree agree on their separator. In a Hermitian block they
agree only in the average with their mirror image, and that average is completed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpprep.chordal.completion import clique_roots, joined_factor, with_known
from sdpprep.chordal.merging import FlopMerge
from sdpprep.chordal.paired import PairedTree, problem_tree
from sdpprep.chordal.symbolic import OrderingChoice, require_ordering
from sdpprep.chordal.tree import CliqueTree, require_tree_of
from sdpprep.model.commuting import commuting_pairing
from sdpprep.model.cone import Cone
from sdpprep.model.matrix import BlockMatrix
from sdpprep.model.pairing import Pairing
from sdpprep.model.problem import Problem
from sdpprep.model.refill import Refill
from sdpprep.model.solution import Solution
from sdpprep.passes.base import Report, Step, made_by, storable, unchanged
from sdpprep.support.arguments import require_flags
from sdpprep.support.arrays import Array, distinct, entry_rows, groups, inverse_permutation
from sdpprep.support.exceptions import InputError, OutdatedError

MergeRule = Callable[[CliqueTree, Problem], CliqueTree]
COMPLETIONS = ("low-rank", "max-det")
_PLACEMENT_ROUNDS = 12


@dataclass(frozen=True)
class Chordal:
    """Split sparse blocks into cliques.

    `ordering` is as for `clique_tree`. `merge` is a merge rule, or None for no merging. With
    `chains`, siblings are linked in chains where they can be.
    """

    ordering: OrderingChoice = "best"
    merge: MergeRule | None = FlopMerge()  # noqa: RUF009 (it is frozen)
    chains: bool = True

    def __post_init__(self) -> None:
        require_ordering(self.ordering)
        require_flags(chains=self.chains)
        if isinstance(self.merge, type) or not (self.merge is None or callable(self.merge)):
            raise InputError(
                f"merge must be None or a rule such as chordal.OverlapMerge(), not {self.merge!r}"
            )

    def tree(self, problem: Problem) -> CliqueTree:
        tree = problem_tree(problem, self.ordering)
        if self.chains:
            tree = tree.chained()
        if self.merge is not None:
            tree = self.merge(tree, problem)
            require_tree_of(problem, tree)
        return tree

    def apply(self, problem: Problem) -> Step:
        return decompose(problem, self.tree(problem))


@dataclass(frozen=True, eq=False)
class _AlongTree:
    """Chordal conversion again, for as long as the tree suits the data."""

    tree: CliqueTree
    given: Problem
    step: Step

    def apply(self, problem: Problem) -> Step:
        has_same_pattern = problem.has_pattern_of(self.given)
        try:
            if not has_same_pattern:
                require_tree_of(problem, self.tree)
        except InputError:
            raise OutdatedError("the cliques no longer cover the pattern") from None
        if isinstance(self.tree, PairedTree):
            pairing = commuting_pairing(problem)
            if pairing is None or not np.array_equal(pairing.partner, self.tree.partner):
                raise OutdatedError("the Hermitian blocks have changed")
        converted = self._with_values_of(problem) if has_same_pattern else None
        if converted is None:
            return decompose(problem, self.tree)
        return made_by(self, replace(self.step, problem=converted))

    def _with_values_of(self, problem: Problem) -> Problem | None:
        before = self._with_matrices_of(problem)
        if before is None:
            return None
        costed, (row, col) = problem.c != 0, self._cost_entries
        b = np.concatenate([problem.b, before.b[problem.m :]])
        converted = replace(before, b=b, f=problem.f, offset=problem.offset)
        return converted.with_cost(row[costed], col[costed], problem.c[costed])

    def _with_matrices_of(self, problem: Problem) -> Problem | None:
        if problem.has_matrices_of(self.given):
            return self.step.problem
        refill, overlaps = self._refill
        weight = overlaps.weights(problem, self.tree)
        terms = np.concatenate([problem.A.data, weight, -weight, problem.D.data])
        return None if refill is None else refill.applied(self.step.problem, terms)

    @cached_property
    def _refill(self) -> tuple[Refill | None, "_Overlaps"]:
        D, overlaps = self.given.D, _Overlaps.of(self.tree)
        matrix, *slots = _terms(self.given, self.tree, overlaps)
        in_a = matrix >= 0
        row, col = (self._index[part[in_a]] for part in slots)
        terms = (matrix[in_a], entry_rows(D)), (row, np.full(D.nnz, -1)), (col, D.indices)
        return Refill.of(self.step.problem, *map(np.concatenate, terms)), overlaps

    @cached_property
    def _cost_entries(self) -> Array:
        """Where each entry of C goes."""
        tree, ends = self.tree, (self.given.row, self.given.col)
        top = tree.top_clique(*ends)
        return np.sort([self._index[tree.find(top, end)[0]] for end in ends], axis=0)

    @property
    def _index(self) -> Array:
        assert isinstance(self.step.record, Cliques)
        return self.step.record.index


storable(PairedTree)


@storable
@dataclass(frozen=True, eq=False)
class Cliques:
    """`index` is the converted problem's index for each slot of the tree."""

    cone: Cone
    tree: CliqueTree
    index: Array
    constraints: int
    completion: str = "low-rank"

    def restore(self, solution: Solution) -> Solution:
        X = BlockMatrix(self.cone) if solution.kind == "dual_ray" else self._completed(solution.X)
        return Solution(X, solution.y[: self.constraints], solution.z, kind=solution.kind)

    def _completed(self, pieces: BlockMatrix) -> BlockMatrix:
        tree, cone = self.tree, self.cone
        block_of_clique = cone.block_of[tree.members[tree.starts[:-1]]]
        overlapping = np.zeros(len(cone), dtype=bool)
        overlapping[block_of_clique[tree.separator_sizes > 0]] = True

        # A block that only fell apart into components needs no completion.
        vertex = np.empty(len(self.index), dtype=np.int64)
        vertex[self.index] = np.where(overlapping[cone.block_of[tree.members]], -1, tree.members)
        kept = {k: U for k, U in pieces.factors.items() if vertex[pieces.cone.starts[k]] >= 0}
        plain = replace(pieces, factors=kept).embedded(cone, vertex)
        if not overlapping.any():
            return plain

        factors, parts = dict(plain.factors), [(plain.row, plain.col, plain.values)]
        for block, completed in self._completions(pieces, overlapping[block_of_clique]):
            if self.completion == "low-rank":
                factors[block] = completed
            else:
                row, col = np.triu_indices(len(completed))
                start = cone.starts[block]
                parts.append((start + row, start + col, completed[row, col]))
        row, col, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        return BlockMatrix.from_entries(cone, row, col, values, factors)

    def _completions(self, pieces: BlockMatrix, wanted: Array) -> Iterator[tuple[int, Array]]:
        """Each block that has wanted cliques: a factor, or for max-det the whole matrix."""
        tree, cone = self.tree, self.cone
        pairing, halved = Pairing(np.arange(cone.order)), tree
        if isinstance(tree, PairedTree):
            pairing, halved = tree.pairing, tree.halved()
        first_index = tree.members[tree.starts[:-1]]

        def entries(row: Array, col: Array) -> Array:
            top = tree.top_clique(row, col)
            return pieces.at(*(self.index[tree.find(top, end)[0]] for end in (row, col)))

        def real(row: Array, col: Array) -> Array:
            return entries(pairing.real_indices[row], pairing.real_indices[col])

        def hermitian(row: Array, col: Array) -> Array:
            i, j = pairing.real_indices[row], pairing.real_indices[col]
            i_, j_ = pairing.partner[i], pairing.partner[j]
            return (entries(i, j) + entries(i_, j_) + 1j * (entries(i_, j) - entries(i, j_))) / 2

        is_complex, full = pairing.is_paired[first_index], self.completion == "max-det"
        for known, marked in ((real, wanted & ~is_complex), (hermitian, wanted & is_complex)):
            chosen = np.flatnonzero(marked)
            roots = clique_roots(halved, known, wanted=chosen)
            for block, members in groups(cone.block_of[first_index[chosen]]):
                cliques, start = chosen[members], int(cone.starts[block])
                first, order = (
                    int(pairing.vertex[start]),
                    int(halved.supernode_sizes[cliques].sum()),
                )
                U = joined_factor(halved, cliques.tolist(), roots, order, first, independent=full)
                if full:
                    U = with_known(U, *halved.clique_entries(cliques), known, first)
                if known is hermitian:
                    U = pairing.real_form(U, start) if full else pairing.real_factor(U, start)
                yield block, U


def decompose(problem: Problem, tree: CliqueTree) -> Step:
    """Convert along a given clique tree of the problem's aggregate pattern."""
    cone, index = _clique_cone(problem.cone, tree)
    if cone == problem.cone and tree.overlap_count == 0:
        return unchanged(problem, "chordal")
    overlaps = _Overlaps.of(tree)
    matrix, first, second = _terms(problem, tree, overlaps)
    weight, first, second = overlaps.weights(problem, tree), index[first], index[second]
    values = np.r_[problem.c[problem.c != 0], problem.A.data, weight, -weight]
    converted = problem.with_matrices(
        cone, matrix, first, second, values, added_rows=tree.overlap_count
    )
    details = {
        "cliques": len(cone.psd_sizes),
        "largest": int(tree.sizes.max()),
        "overlap_equations": tree.overlap_count,
    }
    record = Cliques(problem.cone, tree, index, problem.m)
    step = Step(converted, record, Report("chordal", details))
    return made_by(_AlongTree(tree, problem, step), step)


class _Overlaps(NamedTuple):
    """For each entry of a separator: its equation, its sign there, and its `overlap_slots`."""

    equation: Array
    sign: Array
    child_i: Array
    child_j: Array
    parent_i: Array
    parent_j: Array

    @classmethod
    def of(cls, tree: CliqueTree) -> "_Overlaps":
        slots = tree.overlap_slots()
        if not isinstance(tree, PairedTree):
            return cls(np.arange(len(slots[0])), np.ones(len(slots[0])), *slots)
        key, weight = tree.pairing.coordinates(tree.members[slots[0]], tree.members[slots[1]])
        used = np.flatnonzero(weight)
        keys, coordinate = distinct(key[used])
        _, equation = distinct(tree.clique_of_slot[slots[0][used]] * len(keys) + coordinate)
        return cls(equation, np.sign(weight[used]), *(part[used] for part in slots))

    def weights(self, problem: Problem, tree: CliqueTree) -> Array:
        """The coefficients on its rows magnify a disagreement on an entry, so weigh it alike."""
        largest, first, second = np.ones(problem.cone.order), self.child_i, self.child_j
        for end in (problem.row, problem.col):
            np.maximum.at(largest, end[problem.A.indices], np.abs(problem.A.data))
        bits = np.floor(np.log2(largest[tree.members[first]] * largest[tree.members[second]]) / 2)
        return self.sign * np.exp2(bits - (first != second))


def _terms(problem: Problem, tree: CliqueTree, overlaps: _Overlaps) -> tuple[Array, Array, Array]:
    """The constraint and two slots of each of the `triplets`, then of the children and parents."""
    matrix, entry, _ = problem.triplets()
    clique = np.r_[
        tree.top_clique(problem.row, problem.col)[entry[matrix < 0]], place(problem, tree)
    ]
    # Most nonzeros of an entry go to one clique, so each such pair is looked up once.
    pairs, pair = distinct(entry.astype(np.int64) * len(tree) + clique)
    first, second = (
        tree.find(pairs % len(tree), end[pairs // len(tree)])[0]
        for end in (problem.row, problem.col)
    )
    equation = problem.m + overlaps.equation
    return (
        np.r_[matrix, equation, equation],
        np.r_[first[pair], overlaps.child_i, overlaps.parent_i],
        np.r_[second[pair], overlaps.child_j, overlaps.parent_j],
    )


def place(problem: Problem, tree: CliqueTree) -> Array:
    """A clique for each nonzero of A, such that each constraint touches few cliques.

    In each round, a constraint's lowest unplaced entry goes as high in the tree as it can, and
    takes along all the others that this clique covers.
    """
    A = problem.A
    constraint, row, col = entry_rows(A), problem.row[A.indices], problem.col[A.indices]
    clique = tree.top_clique(row, col)
    waiting = np.arange(A.nnz)
    for _ in range(_PLACEMENT_ROUNDS):
        starts = np.flatnonzero(np.diff(constraint[waiting], prepend=-1))
        if len(starts) == 0:
            break
        lowest = np.minimum.reduceat(clique[waiting], starts)
        lowest = np.repeat(lowest, np.diff(starts, append=len(waiting)))
        covered = clique[waiting] == lowest
        others = np.flatnonzero(~covered)
        covered[others] = (
            tree.find(lowest[others], row[waiting[others]])[1]
            & tree.find(lowest[others], col[waiting[others]])[1]
        )
        clique[waiting[covered]] = lowest[covered]
        waiting = waiting[~covered]
        if len(waiting) > 0.95 * len(covered):  # what is left spans the tree in any case
            break
    return clique


def _clique_cone(cone: Cone, tree: CliqueTree) -> tuple[Cone, Array]:
    """Cliques in the order of their blocks, the curved cones, and one last block of scalars."""
    first_vertex = tree.members[tree.starts[:-1]]
    is_single = (tree.halved() if isinstance(tree, PairedTree) else tree).sizes == 1
    is_scalar = is_single & ~cone.in_curved[first_vertex]
    late = len(cone) + first_vertex + cone.order * is_scalar
    order = np.argsort(np.where(is_single, late, cone.block_of[first_vertex]), kind="stable")
    rank = inverse_permutation(order)
    index = inverse_permutation(np.argsort(rank[tree.clique_of_slot] * cone.order + tree.members))
    scalars = int(tree.sizes[is_scalar].sum())
    cliques = Cone(tree.sizes[order][~is_single[order]])
    return cliques.joined(cone.taken(cone.curved), Cone(np.full(min(scalars, 1), -scalars))), index
