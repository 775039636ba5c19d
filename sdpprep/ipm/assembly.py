"""The Schur complement M_ij = <A_i, P A_j Q>, by the formulae of Fujisawa, Kojima and Nakata.

A *slice* is the part of one constraint in one block. With r the rows that slice j occupies:

    F1  forms P[:, r] (A_j Q)[r, :] with one dense product, and reads the later slices off it;
    F2  forms (A_j Q)[r, :], and only those entries of the product that later slices have;
    F3  sums over pairs of nonzeros.
"""

from typing import NamedTuple

import numpy as np

from sdpprep.ipm.blas import NO, TRANSPOSE, gemm, kernel
from sdpprep.ipm.supernodal import Structure, column_start, map_rows, place_of
from sdpprep.model.arrays import Array, owners, pointers

F1, F2, F3, SKIP = 1, 2, 3, 0


class Slices(NamedTuple):
    """Slices by block, the densest first. A diagonal nonzero is halved, as it has no mirror."""

    orders: Array
    offsets: Array
    block_starts: Array
    constraint: Array
    formula: Array
    starts: Array
    i: Array
    j: Array
    values: Array
    support_starts: Array
    support: Array

    @classmethod
    def of(
        cls,
        orders: Array,
        offsets: Array,
        block: Array,
        constraint: Array,
        i: Array,
        j: Array,
        values: Array,
    ) -> "Slices":
        """From one (block, constraint, i, j, value) per nonzero of an upper triangle."""
        span = int(constraint.max(initial=0)) + 1
        keys, owner, counts = np.unique(
            block * span + constraint, return_inverse=True, return_counts=True
        )
        # Coarse classes keep most slices in elimination order, where storing a row is cheapest.
        order = np.lexsort((-(np.log2(counts) // 2), keys // span))
        owner = np.argsort(order)[owner]
        keys, counts, by_slice = keys[order], counts[order], np.argsort(owner, kind="stable")
        width = int(orders.max())
        occupied = np.unique(np.r_[owner * width + i, owner * width + j])
        heights = np.bincount(occupied // width, minlength=len(keys))
        block_starts = pointers(np.bincount(keys // span, minlength=len(orders)))
        starts = pointers(counts)
        remaining = starts[block_starts[1:]][keys // span] - starts[:-1]
        costs = formula_costs(orders[keys // span], counts, heights, remaining)
        return cls(
            orders,
            offsets,
            block_starts,
            keys % span,
            1 + costs.argmin(axis=0),
            starts,
            i[by_slice].astype(np.uint32),
            j[by_slice].astype(np.uint32),
            np.where(i == j, values / 2, values)[by_slice],
            pointers(heights),
            occupied % width,
        )

    def extended_work(self) -> float:
        """The multiplications of F2 on every slice, which is how extended precision assembles."""
        block = owners(np.diff(self.block_starts))
        remaining = self.starts[self.block_starts[1:]][block] - self.starts[:-1]
        first = 2.0 * np.diff(self.starts) @ self.orders[block]
        return float(first + (2.0 * np.diff(self.support_starts) + 4) @ remaining)


def formula_costs(order: Array, count: Array, height: Array, remaining: Array) -> Array:
    """Rough nanoseconds of F1, F2 and F3 for each slice."""
    n, r, rest = order.astype(float), height.astype(float), remaining.astype(float)
    first_product = 100 + np.minimum(0.5 * count, 0.05 * r * r) * n + r * n
    return np.array(
        [
            first_product + n * n * (0.05 * r + 0.3) + rest * np.where(n > 300, 3, 1.2),
            first_product + r * n + rest * (2.5 + 0.3 * r),
            1.8 * count * rest,
        ]
    )


@kernel
def _half_product(slices: Slices, s: int, n: int, P: Array, Q: Array, work: Array) -> int:
    """Put the rows r of A_s Q into work[0], and those of P into work[1]. Returns their number."""
    support = slices.support[slices.support_starts[s] : slices.support_starts[s + 1]]
    r, local = len(support), work[3]
    dense = slices.starts[s + 1] - slices.starts[s] > 0.1 * r * r + 16
    for k in range(r):
        local[support[k]] = k
    for t in range(r * n):
        work[0, t] = work[2, t] = 0.0
    for t in range(slices.starts[s], slices.starts[s + 1]):
        value = slices.values[t]
        for p, q in ((slices.i[t], slices.j[t]), (slices.j[t], slices.i[t])):
            if dense:
                work[2, int(local[p]) * r + int(local[q])] += value
            else:
                target, source = work[0, int(local[p]) * n :], Q[q * n :]
                for c in range(n):
                    target[c] += value * source[c]
    if dense:
        _copy_rows(Q, support, n, work[1])
        gemm(NO, NO, n, r, r, 1.0, work[1], n, work[2], r, 0.0, work[0], n)
    _copy_rows(P, support, n, work[1])
    return r


@kernel
def _copy_rows(matrix: Array, rows: Array, n: int, out: Array) -> None:
    for k in range(len(rows)):
        source, target = matrix[rows[k] * n :], out[k * n :]
        for c in range(n):
            target[c] = source[c]


@kernel
def _full_product(slices: Slices, s: int, n: int, P: Array, Q: Array, work: Array) -> None:
    r = _half_product(slices, s, n, P, Q, work)
    gemm(NO, TRANSPOSE, n, n, r, 1.0, work[0], n, work[1], n, 0.0, work[2], n)


@kernel
def images(
    slices: Slices, block: int, P: Array, Q: Array, i: Array, j: Array, out: Array, work: Array
) -> None:
    """out[k] = the entries (i, j) of G + G', where G = P A Q for the block's k-th slice."""
    n, at, first = slices.orders[block], slices.offsets[block], slices.block_starts[block]
    for k in range(len(out)):
        _full_product(slices, first + k, n, P[at:], Q[at:], work)
        for e in range(len(i)):
            out[k, e] = work[2, i[e] * n + j[e]] + work[2, j[e] * n + i[e]]


@kernel
def assemble(
    slices: Slices,
    left: Array,
    right: Array,
    structure: Structure,
    out: Array,
    where: Array,
    terms: Array,
    work: Array,
) -> None:
    """Add each block's share of the Schur complement to `out`."""
    rows, cols, mapped = slices.i, slices.j, -1
    for block in range(len(slices.orders)):
        n, at = slices.orders[block], slices.offsets[block]
        P, Q, last = left[at:], right[at:], slices.block_starts[block + 1]
        for s in range(slices.block_starts[block], last):
            if slices.formula[s] == SKIP:
                continue
            # terms[t] = (G + G')[i, j] at each nonzero t from this slice on, where G = P A_s Q.
            begin, end, width = (
                np.uint64(slices.starts[s]),
                np.uint64(slices.starts[last]),
                np.uint64(n),
            )
            if slices.formula[s] == F1:
                _full_product(slices, s, n, P, Q, work)
                G = work[2]
                for t in range(begin, end):
                    terms[t] = G[rows[t] * width + cols[t]] + G[cols[t] * width + rows[t]]
            elif slices.formula[s] == F2:
                r = _half_product(slices, s, n, P, Q, work)
                pairs, span = work[2], np.uint64(r)
                for k in range(r):
                    for c in range(n):
                        pairs[2 * c * r + k] = work[0, k * n + c]
                        pairs[(2 * c + 1) * r + k] = work[1, k * n + c]
                for t in range(begin, end):
                    a, b, total = rows[t] * (span + span), cols[t] * (span + span), 0.0
                    for u in range(span):
                        total += (
                            pairs[a + u] * pairs[b + span + u] + pairs[b + u] * pairs[a + span + u]
                        )
                    terms[t] = total
            else:
                for own in range(slices.starts[s], slices.starts[s + 1]):
                    p, q, value = rows[own] * n, cols[own] * n, slices.values[own]
                    Pp, Pq, Qp, Qq, is_first = P[p:], P[q:], Q[p:], Q[q:], own == slices.starts[s]
                    for t in range(begin, end):
                        a, b = rows[t], cols[t]
                        term = Pp[a] * Qq[b] + Pp[b] * Qq[a] + Pq[a] * Qp[b] + Pq[b] * Qp[a]
                        terms[t] = value * term + (0.0 if is_first else terms[t])

            column = slices.constraint[s]
            if structure.front_of[column] != mapped:
                mapped = structure.front_of[column]
                map_rows(structure, mapped, where)
            target, next_term = out[column_start(structure, column) :], begin
            for other in range(np.uint64(s), np.uint64(last)):
                total, stop = 0.0, np.uint64(slices.starts[other + np.uint64(1)])
                while next_term < stop:
                    total += slices.values[next_term] * terms[next_term]
                    next_term += np.uint64(1)
                row = slices.constraint[other]
                if row >= column:
                    target[np.uint64(where[np.uint64(row)])] += total
                else:
                    out[place_of(structure, column, row)] += total
