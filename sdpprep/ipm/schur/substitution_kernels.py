"""Substitution through a supernodal factor, by threads that draw tasks as in `factor_kernels`."""

import numpy as np

from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.signals import draw, post, wait
from sdpprep.ipm.schur.factor_kernels import shape_of
from sdpprep.ipm.schur.schedule import Panels, Tasks
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array

_FORWARD, _BACKWARD = 1, 2  # what a front's flag says that it has finished
_STRIP = 4  # columns that are read together, since memory serves several streams faster than one


@kernel
def _strip(L: Array, size: int, left: int) -> tuple[Array, Array, Array, Array]:
    """The columns from `left` on, each from that row down."""
    corner = left * size + left
    return L[corner:], L[corner + size :], L[corner + 2 * size :], L[corner + 3 * size :]


@kernel
def forward(L: Array, size: int, pivots: int, work: Array) -> None:
    """Through one front, whose rows of the vector are in `work`."""
    whole = pivots - pivots % _STRIP
    for left in range(0, whole, _STRIP):
        (A, B, C, D), x = _strip(L, size, left), work[left:]
        x[0] = a = x[0] / A[0]
        x[1] = b = (x[1] - a * A[1]) / B[1]
        x[2] = c = (x[2] - a * A[2] - b * B[2]) / C[2]
        x[3] = d = (x[3] - a * A[3] - b * B[3] - c * C[3]) / D[3]
        for i in range(np.uint64(_STRIP), np.uint64(size - left)):
            x[i] -= a * A[i] + b * B[i] + c * C[i] + d * D[i]
    for j in range(whole, pivots):
        column = L[j * size :]
        work[j] = value = work[j] / column[j]
        for i in range(np.uint64(j + 1), np.uint64(size)):
            work[i] -= value * column[i]


@kernel
def backward(L: Array, size: int, pivots: int, work: Array) -> None:
    whole = pivots - pivots % _STRIP
    for j in range(pivots - 1, whole - 1, -1):
        column, value = L[j * size :], work[j]
        for i in range(np.uint64(j + 1), np.uint64(size)):
            value -= work[i] * column[i]
        work[j] = value / column[j]
    for left in range(whole - _STRIP, -1, -_STRIP):
        (A, B, C, D), x = _strip(L, size, left), work[left:]
        a, b, c, d = x[0], x[1], x[2], x[3]
        for i in range(np.uint64(_STRIP), np.uint64(size - left)):
            a, b, c, d = a - x[i] * A[i], b - x[i] * B[i], c - x[i] * C[i], d - x[i] * D[i]
        x[3] = d = d / D[3]
        x[2] = c = (c - d * C[3]) / C[2]
        x[1] = b = (b - d * B[3] - c * B[2]) / B[1]
        x[0] = (a - d * A[3] - c * A[2] - b * A[1]) / A[0]


@kernel
def substitute(
    structure: Structure,
    panels: Panels,
    tasks: Tasks,
    values: Array,
    x: Array,
    lower: bool,
    upper: bool,
    shares: Array,
    flags: Array,
) -> None:
    """Replace x by inv(L) x if `lower`, and then by inv(L') x if `upper`.

    `shares` has a number for each row of each front. There a front leaves what it adds to x, for
    the fronts that own those rows to collect.
    """
    count = len(tasks.begins)
    while True:
        turn = draw(flags, len(flags) - 1)
        if turn >= count * (lower + upper):
            break
        is_forward = lower and turn < count
        task = turn if is_forward else count - 1 - turn % count
        begin, end = tasks.begins[task], tasks.ends[task]
        for visit in range(end - begin):
            front = begin + visit if is_forward else end - 1 - visit
            size, pivots = shape_of(structure, front)
            start, own = structure.row_starts[front], x[structure.firsts[front] :]
            L, rows = values[structure.value_starts[front] :], structure.rows[start:]
            work = shares[start:]
            if is_forward:
                first, last = panels.of_front[front], panels.of_front[front + 1]
                for link in range(panels.link_starts[first], panels.link_starts[last]):
                    wait(flags, panels.source[link], _FORWARD)
                    for t in range(np.uint64(panels.top[link]), np.uint64(panels.bottom[link])):
                        x[np.uint64(structure.rows[t])] += shares[t]
                for i in range(size):
                    work[i] = own[i] if i < pivots else 0.0
                forward(L, size, pivots, work)
            else:
                if size > pivots:
                    wait(flags, structure.front_of[rows[pivots]], _BACKWARD)
                elif lower:
                    wait(flags, front, _FORWARD)
                for i in range(size):
                    work[i] = x[np.uint64(rows[i])]
                backward(L, size, pivots, work)
            for i in range(pivots):
                own[i] = work[i]
            post(flags, front, _FORWARD if is_forward else _BACKWARD)
