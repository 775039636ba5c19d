"""A block so large that a step to the boundary is estimated, and not found by factoring."""

from functools import cached_property

import numpy as np

from sdpprep.chordal.fronts import Fronts
from sdpprep.ipm.compiler.workspace import Scratch
from sdpprep.ipm.cones import lanczos, lanczos_kernels
from sdpprep.ipm.cones.sparse_slack import SparseSlack
from sdpprep.ipm.engine import Choice
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array


class LargeBlock:
    """`span` is its square in a flat array."""

    def __init__(self, order: int, span: slice, choice: Choice) -> None:
        self.order, self.span, self._choice = order, span, choice
        self._start = np.random.default_rng(0).standard_normal(order)
        self._start /= np.linalg.norm(self._start)

    @cached_property
    def _dense(self) -> tuple[Structure, Array]:
        rows = np.arange(self.order)
        return Structure.of(Fronts.dense(self.order), rows), rows

    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch(*lanczos_kernels.work_lengths(self.order))

    def longest_step(
        self, factor: Array, move: lanczos.Move, limit: float, sparse: SparseSlack | None = None
    ) -> float:
        """`factor` is a flat array, and `sparse` says how it is stored if not as a square."""
        L, harmless = factor[self.span], -1 / limit
        if self._choice.is_compiled:
            stored = self._dense if sparse is None else (sparse.structure, sparse.order)
            work = self._scratch.arrays
            work[0][: self.order] = self._start
            lowest = lanczos_kernels.lowest_relative_eigenvalue(*stored, L, move, harmless, *work)
        else:
            L = L.reshape(self.order, -1).T
            lowest = lanczos.lowest_relative_eigenvalue(L, move, harmless, self._start)
        return min(limit, -1 / lowest) if lowest < 0 else limit
