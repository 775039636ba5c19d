"""I + P diag(weights) P' for a few columns P.

Reflections H turn P into a triangle R, so the matrix is H diag(I + R diag(weights) R', I) H'. Rows
of P are huge where the matrix that it corrects is nearly singular, and the formula of Sherman,
Morrison and Woodbury then loses all digits. With the largest rows first and with column pivoting,
reflections err in each row only in proportion to that row.
"""

import numpy as np
from scipy.linalg import lapack

from sdpprep.support.arrays import Array

_SHIFTS = np.r_[0, np.logspace(-15, 0, 16)]  # for a negative term that has met rounding errors


class LowRankUpdate:
    def __init__(self, columns: Array, weights: Array) -> None:
        """`columns` has one in each row."""
        columns = columns * np.sqrt(np.abs(weights))[:, None]
        self._order = np.argsort(-np.abs(columns).max(axis=0))
        ranked = columns.take(self._order, axis=1).T
        packed, pivots, self._scales, *_ = lapack.dgeqp3(ranked, overwrite_a=1)
        self._rank = rank = len(self._scales)
        self._reflections, R = packed[:, :rank], np.triu(packed[:rank])
        corner = (R * np.sign(weights)[pivots - 1]) @ R.T
        noise = 1 + np.square(R).sum(axis=1)
        for shift in _SHIFTS:
            self._factor, failed = lapack.dpotrf(corner + np.diag(1 + shift * noise))
            if not failed:
                return
        raise np.linalg.LinAlgError("the long columns are not finite")

    def solve(self, x: Array) -> None:
        """In place."""
        turned = self._reflected("T", x[self._order, None])
        turned[: self._rank] = lapack.dpotrs(self._factor, turned[: self._rank])[0]
        x[self._order] = self._reflected("N", turned)[:, 0]

    def _reflected(self, transposed: str, column: Array) -> Array:
        return lapack.dormqr("L", transposed, self._reflections, self._scales, column, 1, 1)[0]
