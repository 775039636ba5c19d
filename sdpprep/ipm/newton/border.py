"""Free variables, which border the Schur complement: M dy + D dz = h and D'dy = g.

What is factored is F = M + D diag(rho) D', and conjugate gradients solve for dz with D' inv(F) D.
Where that matrix is cheap to form, its factor is their preconditioner, and a step suffices.
Otherwise rho is heavy, most eigenvalues of diag(rho) D' inv(F) D are just below 1, and a few steps
do. Those of dependent columns are 0. Rounding errors then make the equations inconsistent and
later steps wild, so the best iterate is kept.
"""

import numpy as np
from scipy.linalg import lapack

from sdpprep.ipm.schur.base import Complement
from sdpprep.ipm.state import Data
from sdpprep.support.arrays import Array

_MAX_STEPS = 300
_ROUNDING = 1e-15
_SHIFTS = np.logspace(-15, 0, 16)
_GAIN, _PATIENCE = 0.5, 10  # a better iterate has this share of the energy, within so many steps


class Border:
    """D'dy - g is small enough with this norm, and with this square when weighted by rho."""

    def __init__(self, data: Data, schur: Complement, harmless_norm: float, harmless_energy: float):
        self._data, self._solve, self._rho = data, schur.solve, schur.rho
        self._harmless = harmless_norm**2, harmless_energy
        self._factor = None
        if schur.has_explicit_border:
            self._factor = _shifted_cholesky(schur.congruent_inverse(data.D))

    def multipliers(self, h: Array, g: Array) -> tuple[Array, Array]:
        """dy and dz."""
        apply, adjoint, rho = self._data.apply_free, self._data.adjoint_free, self._rho
        dy, dz = self._solve(h + apply(rho * g)), np.zeros(len(g))
        excess = adjoint(dy) - g
        noise = rho @ (_ROUNDING * self._data.free_terms(dy)) ** 2
        direction, product, energy = dz, 1.0, rho @ excess**2
        best, least, waited = (dy, dz + rho * excess), energy, 0
        for _ in range(_MAX_STEPS):
            is_harmless = excess @ excess <= self._harmless[0] and energy <= self._harmless[1]
            if is_harmless or not energy > noise or waited == self._patience:
                break
            guess = self._preconditioned(excess)
            product, before = excess @ guess, product
            direction = guess + product / before * direction
            move = self._solve(apply(direction))
            image = adjoint(move)
            length = product / (direction @ image)
            dy, dz, excess = dy - length * move, dz + length * direction, excess - length * image
            energy, waited = rho @ excess**2, waited + 1
            if energy < _GAIN * least:  # the last term keeps the first equation exact
                best, least, waited = (dy, dz + rho * excess), energy, 0
        return best

    @property
    def _patience(self) -> int:
        return _PATIENCE if self._factor is None else 1

    def _preconditioned(self, excess: Array) -> Array:
        if self._factor is None:
            return self._rho * excess
        return lapack.dpotrs(self._factor, excess)[0]


def _shifted_cholesky(matrix: Array) -> Array | None:
    scale = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    for shift in _SHIFTS:
        factor, failed = lapack.dpotrf(matrix + np.diag(shift * scale))
        if not failed:
            return factor
    return None
