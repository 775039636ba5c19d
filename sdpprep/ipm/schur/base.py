"""What the Newton equations ask of a Schur complement M."""

from collections.abc import Callable
from typing import Protocol

from sdpprep.ipm.cones.base import Linearisation
from sdpprep.support.arrays import Array, Sparse


class Complement(Protocol):
    """With free variables, M includes D diag(rho) D'."""

    rho: Array
    has_explicit_border: bool  # whether `congruent_inverse` is cheap

    def assemble(self, linearisation: Linearisation, parts: int = 1) -> None: ...

    def factorise(self, regularisation: float) -> bool: ...

    def solve(self, right_side: Array) -> Array: ...

    def solve_roughly(self, right_side: Array, is_negligible: Callable[[Array], bool]) -> Array:
        """It may leave a residual that is negligible, where that saves time."""

    def congruent_inverse(self, D: Sparse) -> Array:
        """D' inv(M) D, as a dense matrix."""
