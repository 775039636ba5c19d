"""What the method asks of its cones.

An object stands for many cones at once, so that no loop in Python runs over them. It holds a
primal point as one *flat* array in a layout of its own, and a dual one as *values* on the pattern.
"""

from typing import NamedTuple, Protocol

from sdpprep.model.matrix import BlockMatrix
from sdpprep.support.arrays import Array


class Terms(NamedTuple):
    """The flat constants of a `Linearisation`. K saves the HKM direction one product."""

    T: Array
    K: Array | None = None


class Linearisation(Protocol):
    """XS = target I near an iterate, solved for dX = T - H(dS), where H is positive definite.

    The predictor, whose target is 0, has T = -X.
    """

    def corrector_terms(self, target: float, dX: Array, dS: Array) -> Terms:
        """The terms for this target, with the second-order term of the predictor (dX, dS)."""

    def primal_step(self, terms: Terms, dS: Array) -> Array:
        """dX. The terms are overwritten."""

    def extended_primal_step(self, terms: Terms, dS: tuple[Array, Array]) -> Array:
        """The same from high and low parts, with more digits where terms cancel."""

    def sampled_primal_step(self, terms: Terms, dS: Array) -> Array:
        """Values in which the constraints see dX, and that cost less. The terms are kept."""


class Cones(Protocol):
    length: int  # of a flat array
    upper: Array  # where a flat array has each entry of the pattern
    identity: Array  # the centre, as values
    degree: int  # <X, S> / μ on the central path
    largest_order: int

    def dense(self, values: Array) -> Array:
        """The flat array with these values, and zeros off the pattern."""

    def choose_kernels(self, direction: str) -> None:
        """At the start of a run."""

    def factor(self, flat: Array) -> Array | None:
        """What a step needs of a point, or None if it is not interior. It may overwrite."""

    def dual_factor(self, values: Array) -> Array | None:
        """The same for a dual point."""

    def longest_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        """How far a flat point can go along `move` and stay in the cones, up to `limit`."""

    def longest_dual_step(self, point: Array, factor: Array, move: Array, limit: float) -> float:
        """The same for a point and a move that are given as values."""

    def linearised(
        self, direction: str, X: Array, X_factor: Array, S_factor: Array
    ) -> Linearisation:
        """`direction` is "hkm" or "nt"."""

    def to_matrix(self, flat: Array) -> BlockMatrix: ...

    def from_matrix(self, matrix: BlockMatrix) -> Array: ...
