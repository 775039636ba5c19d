"""Quick tests of whether a problem's data commute with J, block by block."""

import numpy as np

from sdpprep.model.pairing import HALVES, INTERLEAVED, REAL, Pairing
from sdpprep.model.problem import Problem, per_problem
from sdpprep.support.arrays import Array, Sparse, combined_rows, locate, row_maxima, sparse

ROUNDING = 1e-13  # an entry may differ from its mirror image by this share


@per_problem
def plausible_layouts(problem: Problem) -> dict[int, Array]:
    """For each layout, the blocks whose pattern allows it. This is quick, and rules out most.

    The pattern must be its own mirror image and have an imaginary part. An imaginary entry on the
    diagonal is allowed only if an equation sets it to zero. Where no constraint has a say, C must
    have the signs of its image.
    """
    cone, A = problem.cone, problem.A
    is_even = (cone.sizes >= 4) & (cone.sizes % 2 == 0)
    if not is_even.any():
        return {}
    constrained = combined_rows(A, _weights(problem.m))
    probe = np.abs(problem.c) + np.abs(constrained)
    matters = probe > ROUNDING * probe.max(initial=0)
    is_fixed = np.zeros(len(probe), dtype=bool)
    fixes = (np.diff(A.indptr) == 1) & (np.diff(problem.D.indptr) == 0) & (problem.b == 0)
    is_fixed[A.indices[A.indptr[:-1][fixes]]] = True
    block, found = cone.block_of[problem.row], {}
    for layout in (HALVES, INTERLEAVED):
        pairing, allowed = Pairing.of_layouts(cone, is_even * layout), is_even.copy()
        on_diagonal = np.flatnonzero(pairing.partner[problem.row] == problem.col)
        allowed[block[on_diagonal[matters[on_diagonal] & ~is_fixed[on_diagonal]]]] = False
        if not allowed.any():
            continue
        entries = np.flatnonzero(allowed[block])
        image, sign, is_used = _images(problem, pairing, entries)
        clashes = (constrained[entries] == 0) & (sign * problem.c[entries] * problem.c[image] < 0)
        allowed[block[entries[matters[entries] & (clashes | ~is_used)]]] = False
        allowed &= np.bincount(block[entries[sign < 0]], minlength=len(cone)) > 0
        if allowed.any():
            found[layout] = allowed
    return found


@per_problem
def commuting_pairing(problem: Problem) -> Pairing | None:
    """The pairing of the blocks in which all data commute with J, if there are any."""
    plausible = plausible_layouts(problem)
    if not plausible:
        return None
    cone, A = problem.cone, problem.A
    # All matrices commute if a random combination does.
    largest = row_maxima(A)
    weights = _weights(problem.m) / np.where(largest > 0, largest, 1)
    cost = problem.c / (np.abs(problem.c).max(initial=0) or 1)
    probe, size = (
        cost + combined_rows(A, weights),
        np.abs(cost) + combined_rows(A, weights, abs(A.data)),
    )
    layouts = np.full(len(cone), REAL)
    for layout, allowed in plausible.items():
        pairing = Pairing.of_layouts(cone, allowed * layout)
        misses = (
            np.abs(probe - combined_rows(mirror_matrix(problem, pairing), probe)) > ROUNDING * size
        )
        commutes = np.bincount(cone.block_of[problem.row[misses]], minlength=len(cone)) == 0
        layouts[allowed & commutes & (layouts == REAL)] = layout
    return Pairing.of_layouts(cone, layouts) if layouts.any() else None


def mirror_matrix(problem: Problem, pairing: Pairing) -> Sparse:
    """P such that A @ P is the image of A. An entry whose image is unused only changes sign."""
    place, sign, found = _images(problem, pairing, slice(None))
    entry = np.arange(len(place))
    place, sign = np.where(found, place, entry), np.where(found, sign, -1.0)
    return sparse(entry, place, sign, (len(entry), len(entry)))


def _images(
    problem: Problem, pairing: Pairing, entries: Array | slice
) -> tuple[Array, Array, Array]:
    """(place, sign, whether it is in use) of the image of some of a problem's entries."""
    order = problem.cone.order
    low, high, sign = pairing.mirror(problem.row[entries], problem.col[entries])
    place, found = locate(problem.row * order + problem.col, low * order + high)
    return place, sign, found


def _weights(count: int) -> Array:
    return np.random.default_rng(0).uniform(1, 2, count)
