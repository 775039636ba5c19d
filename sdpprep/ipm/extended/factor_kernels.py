"""The factorisation that `factor` describes, compiled."""

import numpy as np

from sdpprep.ipm.compiler.blas import NO, TRANSPOSE, gemm
from sdpprep.ipm.compiler.signals import draw, post, wait
from sdpprep.ipm.extended.grids import FACTOR_GRID, FINER_GRID
from sdpprep.ipm.extended.sum_kernels import add_product, exact_kernel, two_sum
from sdpprep.ipm.schur.factor_kernels import (
    add_update,
    earlier_columns,
    linked_rows,
    map_rows,
    shape_of,
)
from sdpprep.ipm.schur.schedule import Panels, Tasks
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array

_STRIPS = (16, 4, 1)  # columns of a panel that are updated together, at each level of blocking
_SMALLEST_PIVOT = 1e-24  # relative to u_i^2, with two parts; a constraint below it is dependent


@exact_kernel
def _split(parts: Array, at: int, high: float, low: float, steps: float) -> None:
    """Store high + low as parts: a multiple of 1 / steps, finer multiples, and what remains."""
    place, last = np.uint64(at), np.uint64(len(parts) - 1)  # so that callers' loops vectorise
    parts[0, place] = rounded = np.rint((high + low) * steps) / steps
    high -= rounded
    if len(parts) > 2:
        steps *= FINER_GRID
        parts[1, place] = rounded = np.rint((high + low) * steps) / steps
        high -= rounded
    parts[last, place] = high + low


@exact_kernel
def _joined(parts: Array, at: int) -> tuple[float, float]:
    place = np.uint64(at)
    high, low = two_sum(parts[0, place], parts[1, place])
    return two_sum(high, low + parts[2, place]) if len(parts) > 2 else (high, low)


@exact_kernel
def _finish_column(parts: Array, first: int, steps: Array) -> None:
    """Divide a column by the root of its pivot; `steps` holds 2^26 / u_i for its rows."""
    pivot, pivot_low = _joined(parts, first)
    unit = FACTOR_GRID / steps[0]
    if not pivot > _SMALLEST_PIVOT * unit * unit / FINER_GRID ** (len(parts) - 2):
        for i in range(len(steps)):  # a huge pivot leaves this multiplier where it is
            _split(parts, first + i, 0.0 if i else 1e8 * unit, 0.0, steps[i])
        return
    # One Newton step refines 1/sqrt(pivot) to full length.
    guess = 1 / np.sqrt(pivot)
    square, square_low = add_product(0.0, 0.0, guess, 0.0, guess)
    defect, defect_low = add_product(1.0, -pivot * square_low, -pivot, -pivot_low, square)
    correction = 0.5 * guess * (defect + defect_low)
    for i in range(len(steps)):
        value, value_low = _joined(parts, first + i)
        value, value_low = add_product(0.0, value * correction, value, value_low, guess)
        _split(parts, first + i, value, value_low, steps[i])


@exact_kernel
def _subtract_products(
    out: Array,
    corner: int,
    stride: int,
    parts: Array,
    start: int,
    size: int,
    shape: tuple[int, int, int],
    tail: Array,
) -> None:
    """out -= L L[:width]', where L is `height` by `depth`, from `start` in a front of this size."""
    height, width, depth = shape
    last = len(parts) - 1
    for p in range(last + 1 if depth else 0):
        left, finer = parts[p, start:], parts[last - p, start:]
        for q in range(last - p):  # exact
            right, target = parts[q, start:], out[p + q, corner:]
            gemm(
                NO,
                TRANSPOSE,
                height,
                width,
                depth,
                -1.0,
                left,
                size,
                right,
                size,
                1.0,
                target,
                stride,
            )
        for k in range(depth):
            source, total = finer[k * size :], tail[k * width :]
            for j in range(width):
                total[j] = source[j] + (total[j] if p else 0.0)
        target = out[last, corner:]
        gemm(
            NO, TRANSPOSE, height, width, depth, -1.0, left, size, tail, width, 1.0, target, stride
        )


@exact_kernel
def _put_on_grids(parts: Array, corner: int, size: int, width: int, steps: Array) -> None:
    """Split a panel's high and low parts anew; `steps` holds 2^26 / u_i for its rows."""
    for j in range(width):
        for i in range(np.uint64(j), np.uint64(len(steps))):
            at = np.uint64(corner + j * size) + i
            _split(parts, at, parts[0, at], parts[1, at], steps[j] * steps[i])


@exact_kernel
def _eliminate(parts: Array, corner: int, size: int, width: int, steps: Array, tail: Array) -> None:
    for j in range(width):
        # Each strip that starts here takes the columns before it in the next wider strip.
        done, pivot = 0, corner + j * size + j
        for strip in _STRIPS:
            if j % strip == 0:
                shape = len(steps) - j, min(strip, width - j), j - done
                start = corner + done * size + j
                _subtract_products(parts, pivot, size, parts, start, size, shape, tail)
            done = j - j % strip
        _finish_column(parts, pivot, steps[j:])


@exact_kernel
def factorise(
    structure: Structure,
    panels: Panels,
    tasks: Tasks,
    parts: Array,
    steps: Array,
    flags: Array,
    where: Array,
    places: Array,
    update: Array,
    tail: Array,
) -> None:
    """As in double precision. `update` has a row for each part."""
    mapped = -1
    while True:
        task = draw(flags, len(flags) - 1)
        if task >= len(tasks.begins):
            break
        for panel in range(tasks.begins[task], tasks.ends[task]):
            first, width = panels.firsts[panel], panels.firsts[panel + 1] - panels.firsts[panel]
            front, corner = structure.front_of[first], structure.diagonal[first]
            size, before = shape_of(structure, front)[0], first - structure.firsts[front]
            local, scratch = tail[: size - before], tail[size:]
            for i in range(len(local)):
                local[i] = steps[structure.rows[structure.row_starts[front] + before + i]]
            _put_on_grids(parts, corner, size, width, local)
            for link in range(panels.link_starts[panel], panels.link_starts[panel + 1]):
                if front != mapped:
                    mapped = front
                    map_rows(structure, front, where)
                rows, start = linked_rows(structure, panels, link, where, places)
                stride, depth = shape_of(structure, panels.source[link])
                count = panels.bottom[link] - panels.top[link]
                for part in range(len(parts)):
                    for t in range(len(rows) * count):
                        update[part, t] = 0.0
                wait(flags, panels.of_front[panels.source[link] + 1] - 1, 1)
                shape = len(rows), count, depth
                _subtract_products(update, 0, len(rows), parts, start, stride, shape, scratch)
                for part in range(len(parts)):
                    add_update(structure, parts[part], rows, count, update[part], places)
            done = 0
            while done < before:
                stop = earlier_columns(panels, front, done, before, flags)
                start = structure.value_starts[front] + done * size + before
                shape = size - before, width, stop - done
                _subtract_products(parts, corner, size, parts, start, size, shape, scratch)
                done = stop
            _eliminate(parts, corner, size, width, local, scratch)
            post(flags, panel, 1)
