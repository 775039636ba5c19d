"""The step to the boundary of a large block, without a factorisation."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from sdpprep.support.arrays import Array, Sparse

Multiplier = Callable[[Array], Array]  # a matrix, as what it makes of a vector

_SPARSE_SHARE = 1 / 10  # of its entries, below which a matrix multiplies faster as sparse
_STEPS = 60
_PRECISION = 5e-3
_FEWEST_STEPS = 8  # before which a small residual may belong to another eigenvalue
_EXHAUSTED = 1e-10  # a new vector this short, relative to the spectrum, is rounding error
_SAFE_RESIDUALS = 3  # between a Ritz value and a bound that it clears for sure


def multiplier(matrix: Array | Sparse) -> Multiplier:
    """For a symmetric matrix."""
    if not isinstance(matrix, np.ndarray):
        if matrix.nnz < _SPARSE_SHARE * matrix.shape[0] ** 2:
            return matrix.dot
        matrix = matrix.toarray().T
    return partial(blas.dsymv, 1.0, matrix, lower=1)


def lowest_relative_eigenvalue(L: Array, move: Multiplier, harmless: float) -> float:
    """A lower estimate of λmin(inv(L) move inv(L)'), by Lanczos.

    The estimate is the lowest Ritz value less its residual. Above `harmless` it need not be sharp.
    """
    basis = np.empty((_STEPS + 1, len(L)))
    basis[0] = np.random.default_rng(0).standard_normal(len(L))
    basis[0] /= np.linalg.norm(basis[0])
    diagonal, off_diagonal = np.zeros(_STEPS), np.zeros(_STEPS)
    for k in range(_STEPS):
        image = blas.dtrsv(L, move(blas.dtrsv(L, basis[k], lower=1, trans=1)), lower=1)
        coefficients = basis[: k + 1] @ image
        image -= coefficients @ basis[: k + 1]
        image -= (basis[: k + 1] @ image) @ basis[: k + 1]  # once is not enough after cancellation
        diagonal[k], off_diagonal[k] = coefficients[k], np.linalg.norm(image)
        exhausted = not off_diagonal[k] > _EXHAUSTED * np.abs(diagonal).max()
        if exhausted or (k + 1 >= _FEWEST_STEPS and k % 2):
            ritz, vectors, _ = lapack.dstev(diagonal[: k + 1], off_diagonal[: max(k, 1)])
            residual = abs(off_diagonal[k] * vectors[-1, 0])
            estimate = float(ritz[0] - residual)
            sharp = residual <= _PRECISION * abs(ritz[0])
            if exhausted or sharp or ritz[0] - _SAFE_RESIDUALS * residual > harmless:
                break
        basis[k + 1] = image / off_diagonal[k]
    return estimate
