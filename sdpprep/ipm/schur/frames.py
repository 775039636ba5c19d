"""The Schur complement of blocks whose data is sparse in a *frame* V = [I U] of a few more vectors.

If A_k = V B_k V', then <A_i, P A_j Q> = <B_i, (V'PV) B_j (V'QV)>. So two products serve all the
constraints, and the usual formulae do the rest on the sparse B_k.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from sdpprep.ipm.dense import mirror_upper
from sdpprep.ipm.extended.products import signed_gram, times_definite, two_sum
from sdpprep.ipm.schur.slices import Slices
from sdpprep.ipm.schur.vectors import Entries, has_low_rank, sparse_form
from sdpprep.support.arrays import Array, owners

# Rough nanoseconds: the search, and for each nonzero in it; a flop; an entry of V'PV.
_SEARCH, _SEARCHED_NONZERO, _FLOP, _ENTRY = 1e6, 150.0, 0.03, 2.0
_SAMPLE = 2e5  # and the look at one matrix
_ITERATIONS_TO_REPAY = 4  # so a search in vain adds little to the run's assembly
_ITERATIONS_IF_SURE = 16  # once a sample has shown that it will not be in vain
_LEAST_NONZEROS = 20  # in the densest matrix, for a frame to shorten it
_CLEAR_GAIN = 1.5
_EXTENDED_PRODUCTS = 12  # that make up one with more digits


@dataclass(frozen=True, eq=False)
class Frame:
    """`slices` has the B_k, as the only block of a flat array."""

    block: int
    span: slice  # of that block in the method's flat arrays
    vectors: Array  # U'
    slices: Slices

    def enlarged(self, flat: Array) -> Array:
        """V'PV."""
        P, U = self._square(flat), self.vectors.T
        PU = blas.dgemm(1.0, P.T, U)
        return _bordered(P, PU.T, blas.dgemm(1.0, U, PU, trans_a=1).T)

    def enlarged_parts(self, flat: Array) -> tuple[Array, Array]:
        """The same as high and low parts, or it would not have the rank of P."""
        P, U, count = self._square(flat), self.vectors.T, len(self.vectors)
        parts = times_definite(self.vectors[None], np.zeros((1, 1, 1)), P[None], 0.0, depth=2)
        high, low = (part[0] for part in parts)
        gram = signed_gram(np.hstack([high.T, U]), np.ones(len(P)), depth=2)
        corner, corner_low = two_sum(*(part[:count, count:] for part in gram))
        corner_low += low @ U
        for part in corner, corner_low:
            mirror_upper(part[None])
        return _bordered(P, high, corner), _bordered(np.zeros_like(P), low, corner_low)

    def _square(self, flat: Array) -> Array:
        return flat[self.span].reshape(self.vectors.shape[1], -1)

    @property
    def work(self) -> float:
        """Rough nanoseconds of an assembly."""
        count, n = self.vectors.shape
        return self.slices.work() + 2 * (n + count) * (2 * _FLOP * n * count + _ENTRY * (n + count))

    @property
    def extended_work(self) -> float:
        own = self.work - self.slices.work()
        return self.slices.extended_work() + 2 * self.slices.work() + _EXTENDED_PRODUCTS * own


def _bordered(square: Array, border: Array, corner: Array) -> Array:
    n = len(square)
    out = np.empty((n + len(corner),) * 2)
    out[:n, :n], out[:n, n:], out[n:, :n], out[n:, n:] = square, border.T, border, corner
    return out.ravel()


def frames(slices: Slices, work: Array) -> list[Frame]:
    """Those that clearly lessen `work`, the nanoseconds of each block's assembly without one."""
    nonzeros = np.diff(slices.starts[slices.block_starts])
    search = _SEARCH + _SEARCHED_NONZERO * nonzeros
    is_cheap = _ITERATIONS_TO_REPAY * work > search
    may_repay = is_cheap | (_ITERATIONS_IF_SURE * (work - _SAMPLE) > search)
    found = []
    for block in np.flatnonzero(may_repay & (slices.orders > 1)).tolist():
        first, last = slices.block_starts[block : block + 2].tolist()
        if np.diff(slices.starts[first : last + 1]).max() < _LEAST_NONZEROS:
            continue
        if not is_cheap[block]:
            middle = (first + last) // 2
            if not has_low_rank(_entries(slices, middle, middle + 1), int(slices.orders[block])):
                continue
        frame = _frame(slices, block)
        if frame is not None and _CLEAR_GAIN * frame.work < work[block]:
            found.append(frame)
    return found


def _frame(slices: Slices, block: int) -> Frame | None:
    (first, last), n = slices.block_starts[block : block + 2], int(slices.orders[block])
    data, vectors = sparse_form(_entries(slices, first, last), n)
    if len(vectors) == 0:
        return None
    order, constraints = np.array([n + len(vectors)]), slices.constraint[first + data.owner]
    enlarged = Slices.of(order, 0 * order, 0 * data.owner, constraints, *data[1:])
    offset = int(slices.offsets[block])
    return Frame(block, slice(offset, offset + n * n), vectors, enlarged)


def _entries(slices: Slices, first: int, last: int) -> Entries:
    starts = slices.starts[first : last + 1]
    own = slice(starts[0], starts[-1])
    i, j = slices.i[own].astype(np.int64), slices.j[own].astype(np.int64)
    return Entries(owners(np.diff(starts)), i, j, slices.values[own] * np.where(i == j, 2, 1))
