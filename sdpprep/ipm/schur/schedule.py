"""How threads share a supernodal factorisation, and the substitutions that follow it.

A front's pivot columns are cut into *panels*. The thread that draws a panel subtracts what earlier
columns add to it, in a fixed order, and waits for any that are not finished. So no two threads
write to one place, and the result is the same for any number of them. Subtrees proceed side by
side, and along a chain of fronts one panel is updated while the one before it is eliminated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpprep.chordal.fronts import FLOPS_PER_FRONT, FLOPS_PER_UPDATE
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array, owners, pointers, sums
from sdpprep.support.threads import Threads

# A wide panel makes faster products, but leaves more to the slower work within it.
_NARROWEST, _WIDEST, _ROWS_PER_COLUMN = 48, 192, 9
# A task takes some 50 microseconds, which is far more than handing it out does.
_TASK_FLOPS, _TASK_ENTRIES = 1e6, 5e4
_ENTRIES_PER_FRONT = 100  # what a visit costs a substitution
_TASKS_PER_THREAD = 4  # or waking the thread costs more than it saves


class Panels(NamedTuple):
    """Panel p has the columns from `firsts[p]`, and front k the panels from `of_front[k]`.

    Its *links* start at `link_starts[p]`. Each names an earlier front, and the run of
    `Structure.rows` in which that front has the panel's columns.
    """

    firsts: Array
    of_front: Array
    link_starts: Array
    source: Array
    top: Array
    bottom: Array

    @classmethod
    def of(cls, structure: Structure) -> "Panels":
        sizes, pivots = np.diff(structure.row_starts), np.diff(structure.firsts)
        widths = np.clip(sizes // _ROWS_PER_COLUMN // WIDTH * WIDTH, _NARROWEST, _WIDEST)
        of_front = pointers(-(-pivots // widths))
        front = owners(np.diff(of_front))
        within = (np.arange(len(front)) - of_front[front]) * widths[front]
        firsts = np.r_[structure.firsts[front] + within, len(structure.front_of)]
        target = owners(np.diff(firsts))[structure.rows]
        is_top = np.diff(target, prepend=-1) != 0
        is_top[structure.row_starts[:-1]] = True
        bounds = np.r_[np.flatnonzero(is_top), len(target)]
        source = np.searchsorted(structure.row_starts, bounds[:-1], side="right") - 1
        target = target[bounds[:-1]]
        runs = np.flatnonzero(front[target] != source)
        runs = runs[np.argsort(target[runs], kind="stable")]
        link_starts = pointers(np.bincount(target[runs], minlength=len(front)))
        return cls(firsts, of_front, link_starts, source[runs], bounds[runs], bounds[runs + 1])


class Tasks(NamedTuple):
    """Runs of panels, or of fronts, in the order in which they are drawn.

    None needs a later one, so they are finished however few threads come to run.
    """

    begins: Array
    ends: Array


class Schedule:
    """What the kernels need beside a structure, and the threads that run them."""

    def __init__(self, structure: Structure, threads: Threads) -> None:
        self.structure, self.panels, self._threads = structure, Panels.of(structure), threads
        self.factorisation = _factorisation_tasks(structure, self.panels)
        self.substitution = _substitution_tasks(structure)
        self.tallest = int(np.diff(structure.row_starts).max(initial=0))
        self.widest = int(np.diff(self.panels.firsts).max(initial=0))

    def thread_count(self, tasks: Tasks) -> int:
        return max(min(len(tasks.begins) // _TASKS_PER_THREAD, self._threads.count), 1)

    def run(
        self,
        kernel: Any,
        tasks: Tasks,
        shared: tuple[Any, ...],
        spaces: Sequence[tuple[Array, ...]],
    ) -> list[Any]:
        """On a thread for each work space."""
        flags = np.zeros(len(self.panels.firsts), dtype=np.int64)
        arguments = self.structure, self.panels, tasks, *shared, flags
        return self._threads.map(lambda space: kernel(*arguments, *space), spaces)

    def index_space(self) -> tuple[Array, Array]:
        """For one thread: the place of each row in a front, and those of a link's rows."""
        return np.zeros(len(self.structure.front_of), np.int64), np.zeros(self.tallest, np.int64)


def _factorisation_tasks(structure: Structure, panels: Panels) -> Tasks:
    count, front = len(panels.firsts) - 1, owners(np.diff(panels.of_front))
    widths, before = np.diff(panels.firsts), panels.firsts[:-1] - structure.firsts[front]
    heights = np.diff(structure.row_starts)[front] - before
    work = FLOPS_PER_FRONT + widths * heights * (2.0 * before + widths)
    updates = (panels.bottom - panels.top) * (structure.row_starts[panels.source + 1] - panels.top)
    flops = updates * (FLOPS_PER_UPDATE + 2.0 * np.diff(structure.firsts)[panels.source])
    work += sums(owners(np.diff(panels.link_starts)), flops, count)
    parent = np.arange(1, count + 1)
    parent[panels.of_front[1:] - 1] = panels.of_front[_parents(structure)]
    return _tasks(parent, work / _TASK_FLOPS)


def _substitution_tasks(structure: Structure) -> Tasks:
    entries = np.diff(structure.value_starts) + _ENTRIES_PER_FRONT
    return _tasks(_parents(structure), entries / _TASK_ENTRIES)


def _parents(structure: Structure) -> Array:
    """The front that eliminates each front's first other row. A root has the number of fronts."""
    other = structure.row_starts[:-1] + np.diff(structure.firsts)
    has_other = other < structure.row_starts[1:]
    return np.where(has_other, structure.front_of[structure.rows[other * has_other]], len(other))


def _tasks(parent: Array, work: Array) -> Tasks:
    """Runs with about a unit of work each, those with the longest way to a root first."""
    count = len(parent)
    if work.sum() < _TASKS_PER_THREAD:
        return Tasks(np.array([0]), np.array([count]))
    below = [*work.tolist(), 0.0]
    for node, above in enumerate(parent.tolist()):
        below[above] += below[node]
    is_heavy = np.array(below[:-1]) >= 1
    # A run from one heavy branch into the next would make the second wait for the first.
    is_last = is_heavy & (np.bincount(parent, is_heavy)[parent] > 1)
    is_last |= np.diff(np.floor(np.cumsum(work)), prepend=0) > 0
    is_last[-1] = True
    ends = np.flatnonzero(is_last) + 1
    task, total = owners(np.diff(ends, prepend=0)), len(ends)
    own, ahead = sums(task, work, total).tolist(), [0.0] * (total + 1)
    for edge in np.unique(task * (total + 1) + np.r_[task, total][parent])[::-1].tolist():
        early, late = divmod(edge, total + 1)
        if early != late:
            ahead[early] = max(ahead[early], own[early] + ahead[late])
    order = np.argsort(-np.array(ahead[:-1]), kind="stable")
    return Tasks(np.r_[0, ends[:-1]][order], ends[order])
