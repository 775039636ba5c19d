"""A dense Schur complement factored in single precision, which takes about half the time.

The matrix itself stays in double precision, and conjugate gradients win its digits back. That
takes a step or two until the last few iterations of a run, where the condition number passes 1e7.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from sdpprep.ipm.schur.complement import Schur
from sdpprep.support.arrays import Array

LEAST_ORDER = 1000  # below it, the steps take as long as single precision saves
_LARGEST_WITH_THREADS = 24_000  # as `LARGEST_FOR_LAPACK`, for numbers of half the size
_STRIP = 64  # columns that are rounded together
_QUICK_STEPS = 4  # after more, the next iteration would need very many
_ORDER_PER_STEP = 120  # a step takes about this over the order, as a share of a factorisation
_NEGLIGIBLE = 1e-12  # added to all entries, or their products would be subnormal, and slow


class SchurInSingle(Schur):
    """Once single precision has failed, the run goes on in double precision."""

    _single: Array | None = None  # the factor, while M itself is not factored
    _has_failed = False

    def forget_run(self) -> None:
        self._has_failed = False

    def factorise(self, regularisation: float) -> bool:
        self._regularisation = regularisation
        is_extended = len(self._parts) > 1 or self._factors is not None
        if self._has_failed or is_extended or not self._factor_in_single():
            self._single, self._has_failed = None, True
            return super().factorise(regularisation)
        return True

    def _factor_in_single(self) -> bool:
        matrix = self.dense_matrix()
        if self._single is None:
            self._single = np.zeros(matrix.shape, dtype=np.float32, order="F")
        self._scale = scale = 1 / np.sqrt(matrix.diagonal())
        factor = self._single

        def round_strip(left: int) -> None:
            columns = slice(left, left + _STRIP)
            strip = factor[left:, columns]
            np.multiply(matrix[left:, columns] * scale[columns], scale[left:, None], out=strip)
            strip += _NEGLIGIBLE

        self.blocks.threads.map(round_strip, range(0, len(matrix), _STRIP))
        with self.blocks.threads.parallel(len(factor) <= _LARGEST_WITH_THREADS):
            return not lapack.spotrf(factor, 1, 0, 1)[1] and bool(factor[-1, -1] > 0)

    def solve(self, right_side: Array) -> Array:
        if self._single is not None:
            self._has_failed = True
            if not self.factorise(self._regularisation):
                raise np.linalg.LinAlgError("the Schur complement cannot be factored")
        return super().solve(right_side)

    def solve_roughly(self, right_side: Array, is_negligible: Callable[[Array], bool]) -> Array:
        if self._single is None:
            return self.solve(right_side)
        x, residual = np.zeros_like(right_side), right_side[self._order]
        direction, energy = x, 1.0
        for step in range(len(x) // _ORDER_PER_STEP):
            guess = self._substituted(residual)
            energy, before = float(residual @ guess), energy
            if energy > 0:
                direction = guess + energy / before * direction
                with self.blocks.threads.parallel():
                    image = blas.dsymv(1.0, self.dense_matrix(), direction, lower=1)
                length = energy / (direction @ image)
                x, residual = x + length * direction, residual - length * image
            if is_negligible(residual[self._position]):
                self._has_failed |= step >= _QUICK_STEPS
                return x[self._position]
        return self.solve(right_side)

    def _substituted(self, vector: Array) -> Array:
        scaled = self._scale * vector
        unit = np.abs(scaled).max() or 1.0  # single precision has a narrow range
        half = blas.strsv(self._single, scaled / unit, lower=1)
        return self._scale * unit * blas.strsv(self._single, half, lower=1, trans=1)
