"""The operations on a supernodal matrix, by the kernels or by their twins as a run has chosen."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sdpprep.ipm.engine import Choice
from sdpprep.ipm.schur.assembly import Assembly
from sdpprep.ipm.schur.factor import Factor
from sdpprep.ipm.schur.schedule import Schedule
from sdpprep.ipm.schur.slices import Slices
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.threads import Threads

if TYPE_CHECKING:
    from sdpprep.ipm.schur.compiled import CompiledAssembly
    from sdpprep.ipm.schur.compiled_factor import CompiledFactor

_LAPACK_ORDER = 1500  # from which it factors a dense matrix as fast as the kernels do
# On two threads, the dsyrk and dpotrf of OpenBLAS 0.3.30 crash the process from about order 16,000.
LARGEST_FOR_LAPACK = 14_000


class Supernodal:
    """Each is set up when it is first used, which is after the choice has been made."""

    def __init__(
        self, slices: Slices, structure: Structure, choice: Choice, threads: Threads
    ) -> None:
        self._slices, self._structure, self.choice = slices, structure, choice
        self.threads = threads

    @cached_property
    def twin_assembly(self) -> Assembly:
        return Assembly(self._slices, self._structure)

    @cached_property
    def compiled_assembly(self) -> "CompiledAssembly":
        from sdpprep.ipm.schur.compiled import CompiledAssembly

        return CompiledAssembly(self._slices, self._structure, self.threads)

    @cached_property
    def assembly(self) -> "Assembly | CompiledAssembly":
        return self.compiled_assembly if self.choice.is_compiled else self.twin_assembly

    def forget_values(self) -> None:
        """The kernels read the slices' values each time, but the twin has copies."""
        for name in ("twin_assembly", "assembly"):
            vars(self).pop(name, None)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self._structure, self.threads)

    @property
    def factors_by_lapack(self) -> bool:
        firsts = self._structure.firsts
        if np.diff(self._structure.row_starts).max(initial=0) > LARGEST_FOR_LAPACK:
            return False
        return not self.choice.is_compiled or (len(firsts) == 2 and firsts[1] >= _LAPACK_ORDER)

    @cached_property
    def factor(self) -> "Factor | CompiledFactor":
        if self.factors_by_lapack:
            return Factor(self._structure)
        from sdpprep.ipm.schur.compiled_factor import CompiledFactor

        return CompiledFactor(self.schedule)
