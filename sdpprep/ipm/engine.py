"""Whether a run uses the compiled kernels, or their twins in NumPy.

The twins cost nothing to start, and lose some time in each iteration. The choice rests on
predictions of that loss, never on timings, so a given choice always gives the same result.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from sdpprep.ipm.compiler.jit import is_cached

log = logging.getLogger(__name__)

_LOAD_SECONDS = 0.05  # to import LLVM and link what is cached
_WORTH_COMPILING = 3.0  # seconds saved now. It takes some 20, once, and later runs repay the rest


@dataclass
class Family:
    """Kernels that are loaded together, and what this process has lost for want of them."""

    name: str
    modules: tuple[str, ...]
    usual_iterations: int
    always_wins: bool  # whether no problem is faster by the twins
    is_loaded: bool = False
    lost_seconds: float = 0.0

    def repays(self, iteration_loss: float) -> bool:
        if iteration_loss < 0:
            return False
        loss = self.lost_seconds + self.usual_iterations * iteration_loss
        if self.is_loaded or loss >= _WORTH_COMPILING:
            return True
        is_linker_loaded = DOUBLE.is_loaded or EXTENDED.is_loaded
        return (is_linker_loaded or loss >= _LOAD_SECONDS) and self.is_cached()

    def is_cached(self) -> bool:
        return all(map(is_cached, self.modules))


DOUBLE = Family(
    "double",
    ("cones/kernels", "schur/assembly_kernels", "schur/factor_kernels"),
    usual_iterations=25,
    always_wins=True,
)
EXTENDED = Family(
    "extended",
    ("extended/assembly_kernels", "extended/factor_kernels"),
    usual_iterations=5,
    always_wins=False,
)
LARGE = Family(
    "large blocks",
    ("cones/lanczos_kernels", "cones/solve_kernels"),
    usual_iterations=15,
    always_wins=True,
)


def seconds_lost_to_an_empty_cache() -> float:
    """In this process so far, by runs for which compiling would not have paid."""
    slowed = (family for family in (DOUBLE, LARGE) if family.lost_seconds and not family.is_loaded)
    return sum(family.lost_seconds for family in slowed if not family.is_cached())


class Choice:
    """One run's choice for one family. Until it is made, the twins serve."""

    def __init__(self, family: Family, kernels: str) -> None:
        self._family, self._iteration_loss, self._is_free = family, 0.0, kernels == "auto"
        self._is_made, self.is_compiled = kernels != "auto", kernels == "compiled"

    def make(self, iteration_loss: Callable[[], float]) -> None:
        """Once, from the seconds that the twins would lose in each iteration."""
        if self._is_made:
            return
        self._is_made, family = True, self._family
        loss = 0.0 if family.is_loaded and family.always_wins else iteration_loss()
        self.is_compiled, self._iteration_loss = family.repays(loss), loss
        if self.is_compiled and not (family.is_loaded or family.is_cached()):
            from sdpprep.ipm import rehearsal

            rehearsal.fill_cache()
        log.debug("%s kernels: %s", family.name, "compiled" if self.is_compiled else "in NumPy")

    def still_holds(self) -> bool:
        """Whether a further run on the same problem would choose alike."""
        is_open = self._is_free and self._is_made and not self.is_compiled
        return not (is_open and self._family.repays(self._iteration_loss))

    def count_iteration(self) -> None:
        """So that a loop of small solves comes to the kernels too."""
        self._family.is_loaded |= self.is_compiled
        self._family.lost_seconds += max(self._iteration_loss, 0.0)


class Engine:
    """Most runs need neither more digits nor large blocks, so those are choices of their own."""

    def __init__(self, kernels: str) -> None:
        self.double, self.extended = Choice(DOUBLE, kernels), Choice(EXTENDED, kernels)
        self.large = Choice(LARGE, kernels)

    def still_holds(self) -> bool:
        return all(one.still_holds() for one in (self.double, self.extended, self.large))
