"""What the method asks of a way to solve the Newton equations

A(dX) + D dz = primal residual,    A*(dy) + dS = dual residual,    D'dy = free residual,
and a linearisation of XS = target I, such as the cones' dX = T - H(dS).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from sdpprep.ipm.clock import Clock
from sdpprep.ipm.cones import stacks
from sdpprep.ipm.cones.product import Product
from sdpprep.ipm.progress import Progress
from sdpprep.ipm.state import Data, Iterate, Point, Residuals


class NewtonSystem(Protocol):
    """The equations at one iterate."""

    def predictor(self) -> Point:
        """The direction towards XS = 0."""

    def corrector(self, target: float, predictor: Point) -> Point:
        """The direction towards XS = target I, with the second-order term of another."""


class NewtonSolver(ABC):
    """One for each run. It builds what it needs, and nothing is built for it.

    `progress` has μ, the errors and the options as they are now. Raise `Halt` to end the run.
    """

    is_extended = False  # whether it has gone beyond double precision

    def __init__(self, data: Data, progress: Progress, clock: Clock) -> None:
        self.data, self.progress, self.clock = data, progress, clock

    @abstractmethod
    def step(
        self, iterate: Iterate, residuals: Residuals, rule: Callable[[NewtonSystem], Point]
    ) -> Point:
        """Set up the system, and return what `rule` makes of it. It may try more than one."""

    @property
    def iteration_loss(self) -> float:
        """Roughly the seconds that the kernels' twins lose in each of its iterations."""
        blocks = self.data.cones.blocks if isinstance(self.data.cones, Product) else self.data.cones
        return stacks.iteration_loss(blocks.layout)

    @property
    def corrector_cost(self) -> float:
        """The share of an iteration that one more corrector would take; 1 if it cannot be had."""
        return 1.0

    def is_too_dear(self) -> bool:
        """Whether the answer is acceptable, and further digits are not worth their time."""
        return False

    def condition(self) -> float | None:
        """An estimate of the last Schur complement's condition number, if there is one."""
        return None
