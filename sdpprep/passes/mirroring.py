"""Whether a problem keeps its meaning when X is replaced by its mirror image.

Each matrix is the sum of a part that commutes with J and an *odd* part that changes sign in the
mirror. If the constraints imply that every odd part is orthogonal to X, then the odd parts can go.
Two things imply that:

- *Twins* are constraints that are each other's mirror image, such as X_ii = 1 on both indices of a
  pair. Their difference is odd and has b = 0. An equation that only enforces the structure is its
  own twin.
- Where such differences set single odd coordinates to zero, any other matrix may use those.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpprep.model.commuting import ROUNDING, commuting_pairing, mirror_matrix, plausible_layouts
from sdpprep.model.pairing import REAL, Pairing
from sdpprep.model.problem import Problem
from sdpprep.support.arrays import (
    Array,
    Sparse,
    diagonal,
    entry_rows,
    first_of_each,
    parallel_rows,
    row_maxima,
    sparse,
)

_NOISE = 1e-15  # of a matrix's largest entry: what computing it leaves in place of a zero
_MAX_ROUNDS = 5  # one block's failure can take others along, but long cascades are not natural


@dataclass(frozen=True, eq=False)
class Structure:
    """C (row 0) and the constraints, after the congruence `scale`, are `even + odd @ A`.

    The rows of `even` commute with J; it is None if the data does so already. Each row of `odd`
    combines constraints into one that has b = 0 and no free variables. The constraints that are not
    `kept` follow from the others.
    """

    pairing: Pairing
    scale: Array
    even: Sparse | None
    odd: Sparse
    kept: Array


def find_structure(problem: Problem) -> Structure | None:
    """The structure on as many blocks as have it."""
    untried = {layout: blocks.copy() for layout, blocks in plausible_layouts(problem).items()}
    cone = problem.cone
    if not untried:
        return None
    exact, m = commuting_pairing(problem), problem.m
    if exact is not None and all(exact.blocks(cone)[one].all() for one in untried.values()):
        return Structure(exact, np.ones(cone.order), None, sp.csr_array((m + 1, m)), np.arange(m))
    layouts, failed = np.full(len(cone), REAL), np.ones(len(cone), dtype=bool)
    for _ in range(_MAX_ROUNDS):
        layouts[failed] = REAL
        for layout, allowed in untried.items():
            chosen = allowed & failed & (layouts == REAL)
            layouts[chosen], allowed[chosen] = layout, False
        if not layouts.any():
            return None
        pairing = Pairing.of_layouts(cone, layouts)
        scale = _balance(problem, pairing)
        structure, stray = _split(problem, pairing, scale)
        if len(stray) and (scale != 1).any():  # a twin is a false witness
            unscaled = _split(problem, pairing, np.ones(cone.order))
            structure, stray = min((structure, stray), unscaled, key=lambda split: len(split[1]))
        if len(stray) == 0:
            return structure
        failed = np.bincount(cone.block_of[problem.row[stray]], minlength=len(cone)) > 0
    return None


def _split(problem: Problem, pairing: Pairing, scale: Array) -> tuple[Structure, Array]:
    """The structure, and the entries whose odd part nothing accounts for. It holds if none."""
    mirror = mirror_matrix(problem, pairing)
    data = sp.vstack([sp.csr_array(problem.c[None]), problem.A], format="csr")
    data = data @ diagonal(scale[problem.row] * scale[problem.col])
    image = data @ mirror
    size, largest = abs(data) + abs(image), row_maxima(data)
    is_paired = pairing.is_paired[problem.row]
    even = _significant((data + image) / 2, size, largest, is_paired)
    # An odd coordinate is named by the first of its two entries.
    is_first = mirror.indices >= np.arange(len(is_paired))
    odd = _significant((data - image) / 2, size, largest, is_paired) @ diagonal(1.0 * is_first)

    uneven = np.flatnonzero(np.diff(odd.indptr)[1:])
    rows, twin, factor = _twins(problem, uneven, data[uneven + 1], image[uneven + 1])
    shape = (problem.m + 1, problem.m)
    differences = sparse(
        np.r_[rows, rows] + 1, np.r_[rows, twin], np.r_[0 * rows + 1, -factor], shape
    )

    single = rows[np.diff(odd.indptr)[rows + 1] == 1] + 1
    covered, first = np.unique(odd.indices[odd.indptr[single]], return_index=True)
    single = single[first]
    zeroing = sparse(covered, single, 1 / odd.data[odd.indptr[single]], (len(is_paired), shape[0]))
    is_alone = np.ones(shape[0])
    is_alone[rows + 1] = 0
    rest = diagonal(is_alone) @ odd
    combinations = (differences + rest @ zeroing @ differences) / 2
    kept = np.delete(np.arange(problem.m), rows[twin <= rows])
    return Structure(pairing, scale, even, combinations, kept), np.setdiff1d(rest.indices, covered)


def _significant(part: Sparse, size: Sparse, largest: Array, is_paired: Array) -> Sparse:
    """The part without what is only rounding error, on the entries of Hermitian blocks."""
    noise = ROUNDING / 4 * size
    noise.data += _NOISE * largest[entry_rows(noise)]
    noise.data *= is_paired[noise.indices]
    return sp.csr_array(part.multiply(abs(part) > noise))


def _twins(problem: Problem, rows: Array, data: Sparse, image: Sparse) -> tuple[Array, ...]:
    """Those of the rows whose image is a multiple of one of them; the first such; the factor."""
    rest = sp.hstack([problem.D[rows], sp.csr_array(problem.b[rows, None])], format="csr")
    both = sp.vstack([sp.hstack([part, rest]) for part in (data, image)], format="csr")
    (own, twin), (own_factor, factor) = (part.reshape(2, -1) for part in parallel_rows(both))
    # A row that merely comes close to its own image is no equation for the structure.
    found = (twin < len(rows)) & ((twin != own) | (factor * own_factor < 0))
    return rows[found], rows[twin[found]], factor[found]


def _balance(problem: Problem, pairing: Pairing) -> Array:
    """A diagonal congruence that gives both indices of each pair the same unit.

    The ratio of their coefficients on the diagonal tells it. The best witness is an equation that
    makes the two equal, then equations that fix both, then the matrix that has the largest.
    """
    order, A = problem.cone.order, problem.A
    on_diagonal = np.flatnonzero((problem.row == problem.col) & pairing.is_paired[problem.row])
    index = problem.row[on_diagonal]
    data = sp.vstack([sp.csr_array(problem.c[None, on_diagonal]), A[:, on_diagonal]], format="csr")
    data = data @ sparse(np.arange(len(index)), index, 1, (len(index), order))
    length = np.r_[0, np.diff(A.indptr) + np.diff(problem.D.indptr)]
    b, real = np.r_[0, problem.b], np.flatnonzero(pairing.is_paired & ~pairing.is_imaginary)
    ratio = np.ones(len(real))

    first, second = data[:, real], data[:, pairing.partner[real]]
    both = first.multiply(second) != 0
    first, second = (sp.csr_array(part.multiply(both)).sorted_indices() for part in (first, second))
    row, product = entry_rows(first), first.data * second.data
    equates = (product < 0) & (length[row] == 2) & (b[row] == 0)
    best = first_of_each(first.indices, np.where(equates, -np.inf, -np.abs(product)))
    ratio[first.indices[best]] = np.abs(first.data / second.data)[best]

    fixing = np.flatnonzero((length == 1) & (np.diff(data.indptr) == 1))
    value = np.zeros(order)
    value[data.indices[data.indptr[fixing]]] = b[fixing] / data.data[data.indptr[fixing]]
    is_fixed = (value[real] > 0) & (value[pairing.partner[real]] > 0)
    is_fixed[first.indices[equates]] = False
    ratio[is_fixed] = value[pairing.partner[real[is_fixed]]] / value[real[is_fixed]]

    scale = np.ones(order)
    scale[pairing.partner[real]] = np.where(np.abs(ratio - 1) > ROUNDING, np.sqrt(ratio), 1)
    return scale
