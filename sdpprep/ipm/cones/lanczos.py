"""The step to the boundary of a large block, without a factorisation."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from sdpprep.support.arrays import Array, no_indices

STEPS = 60
PRECISION = 5e-3
FEWEST_STEPS = 8  # before which a small residual may belong to another eigenvalue
EXHAUSTED = 1e-10  # a new vector this short, relative to the spectrum, is rounding error
SAFE_RESIDUALS = 3  # between a Ritz value and a bound that it clears for sure


class Move(NamedTuple):
    """A symmetric matrix, as a square of `values` or by compressed rows, plus `multiple` uu'."""

    values: Array
    starts: Array = no_indices()
    columns: Array = no_indices()
    u: Array = np.zeros(0)
    multiple: float = 0.0

    def multiplier(self, n: int) -> Callable[[Array], Array]:
        if len(self.starts):
            times = sp.csr_array((self.values, self.columns, self.starts), (n, n)).dot
        else:
            times = partial(blas.dsymv, 1.0, self.values.reshape(n, n).T, lower=1)
        if len(self.u):
            return lambda x: times(x) + self.multiple * (self.u @ x) * self.u
        return times


def lowest_relative_eigenvalue(L: Array, move: Move, harmless: float, start: Array) -> float:
    """A lower estimate of λmin(inv(L) move inv(L)'), by Lanczos.

    The estimate is the lowest Ritz value less its residual. Above `harmless` it need not be sharp.
    """
    basis = np.empty((STEPS + 1, len(L)))
    basis[0], times = start, move.multiplier(len(L))
    diagonal, off_diagonal = np.zeros(STEPS), np.zeros(STEPS)
    for k in range(STEPS):
        image = blas.dtrsv(L, times(blas.dtrsv(L, basis[k], lower=1, trans=1)), lower=1)
        coefficients = basis[: k + 1] @ image
        image -= coefficients @ basis[: k + 1]
        image -= (basis[: k + 1] @ image) @ basis[: k + 1]  # once is not enough after cancellation
        diagonal[k], off_diagonal[k] = coefficients[k], np.linalg.norm(image)
        exhausted = not off_diagonal[k] > EXHAUSTED * np.abs(diagonal).max()
        if exhausted or (k + 1 >= FEWEST_STEPS and k % 2):
            ritz, vectors, _ = lapack.dstev(diagonal[: k + 1], off_diagonal[: max(k, 1)])
            residual = abs(off_diagonal[k] * vectors[-1, 0])
            estimate = float(ritz[0] - residual)
            sharp = residual <= PRECISION * abs(ritz[0])
            if exhausted or sharp or ritz[0] - SAFE_RESIDUALS * residual > harmless:
                break
        basis[k + 1] = image / off_diagonal[k]
    return estimate
