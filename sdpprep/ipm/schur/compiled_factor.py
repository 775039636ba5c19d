"""The class of `factor`, by compiled kernels."""

import numpy as np

from sdpprep.ipm.compiler.workspace import WIDTH, aligned
from sdpprep.ipm.schur import factor_kernels, substitution_kernels
from sdpprep.ipm.schur.schedule import Schedule
from sdpprep.support.arrays import Array


class CompiledFactor:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        padded = (schedule.tallest + 2 * WIDTH) * (schedule.widest + WIDTH)
        count = schedule.thread_count(schedule.factorisation)
        self._spaces = [(*schedule.index_space(), aligned(padded)) for _ in range(count)]
        self._shares = np.empty(len(schedule.structure.rows))

    def add_element(self, values: Array, indices: Array, element: Array) -> None:
        structure, where = self._schedule.structure, self._spaces[0][0]
        factor_kernels.add_element(structure, values, indices, element, len(indices), where)

    def factorise(self, values: Array, scale: Array) -> bool:
        schedule, kernel = self._schedule, factor_kernels.factorise
        return all(schedule.run(kernel, schedule.factorisation, (values, scale), self._spaces))

    def substitute(self, values: Array, x: Array, lower: bool, upper: bool) -> None:
        schedule, shared = self._schedule, (values, x, lower, upper, self._shares)
        spaces = [()] * schedule.thread_count(schedule.substitution)
        schedule.run(substitution_kernels.substitute, schedule.substitution, shared, spaces)
