"""Supernodal Cholesky factorisation on a `Structure`, by the panels that `schedule` describes.

Every thread makes the same call, with work space of its own. `flags` starts as zeros, and has an
entry for each panel and then the counter from which tasks are drawn.
"""

import numpy as np

from sdpprep.ipm.compiler.blas import NO, TRANSPOSE, gemm
from sdpprep.ipm.compiler.jit import kernel
from sdpprep.ipm.compiler.lanes import Lanes, load, store, zeros
from sdpprep.ipm.compiler.signals import draw, post, wait
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.schur.schedule import Panels, Tasks
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import Array

_FIRST_SHIFT, _LAST_SHIFT = 1e-14, 1e3
_STRIP = 4  # columns of a panel that are kept in registers together
_BAND = 24  # columns of a panel that BLAS updates together
_TINY_PRODUCT = 100  # multiplications that take less time than a call of BLAS


@kernel
def map_rows(structure: Structure, front: int, where: Array) -> None:
    """Note in `where` the place of each of the front's rows."""
    start = structure.row_starts[front]
    for t in range(structure.row_starts[front + 1] - start):
        where[structure.rows[start + t]] = t


@kernel
def column_start(structure: Structure, column: int) -> int:
    return structure.diagonal[column] - (column - structure.firsts[structure.front_of[column]])


@kernel
def place_of(structure: Structure, row: int, column: int) -> int:
    """Where an entry of the lower triangle is stored, found by bisection."""
    front = structure.front_of[column]
    if row < structure.firsts[front + 1]:
        return structure.diagonal[column] + row - column
    start = structure.row_starts[front]
    low, high = start, structure.row_starts[front + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if structure.rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return column_start(structure, column) + low - start


@kernel
def add_element(
    structure: Structure, values: Array, indices: Array, element: Array, stride: int, where: Array
) -> None:
    """Add the lower triangle of a column-major matrix on increasing `indices`."""
    count, mapped = len(indices), -1
    for j in range(count):
        if structure.front_of[indices[j]] != mapped:
            mapped = structure.front_of[indices[j]]
            map_rows(structure, mapped, where)
        target, source = values[column_start(structure, indices[j]) :], element[j * stride :]
        for i in range(np.uint64(j), np.uint64(count)):
            target[np.uint64(where[np.uint64(indices[i])])] += source[i]


@kernel
def shape_of(structure: Structure, front: int) -> tuple[int, int]:
    """Its rows and its pivots."""
    size = structure.row_starts[front + 1] - structure.row_starts[front]
    return size, structure.firsts[front + 1] - structure.firsts[front]


@kernel
def earlier_columns(panels: Panels, front: int, done: int, before: int, flags: Array) -> int:
    """Wait for more of a front's columns `before` a panel, and return how many are there then.

    Each call takes half of what is left, since the last ones may still be in other hands.
    """
    first = panels.of_front[front]
    width = panels.firsts[first + 1] - panels.firsts[first]
    count = done // width + max((before - done) // width // 2, 1)
    wait(flags, first + count - 1, 1)
    return count * width


@kernel
def add_update(
    structure: Structure, values: Array, rows: Array, width: int, update: Array, places: Array
) -> None:
    """Add the first columns of a lower triangle on `rows`, which have these places in the front."""
    height = len(rows)
    is_run = places[height - 1] - places[0] == height - 1
    for j in range(width):
        target, source = values[column_start(structure, rows[j]) :], update[j * height :]
        if is_run:
            target = target[places[0] :]
            for i in range(np.uint64(j), np.uint64(height)):
                target[i] += source[i]
        else:
            for i in range(np.uint64(j), np.uint64(height)):
                target[np.uint64(places[i])] += source[i]


@kernel
def linked_rows(
    structure: Structure, panels: Panels, link: int, where: Array, places: Array
) -> tuple[Array, int]:
    """The rows that a link updates, and where its front stores the first. Notes their `places`."""
    source, top = panels.source[link], panels.top[link]
    rows = structure.rows[top : structure.row_starts[source + 1]]
    for i in range(len(rows)):
        places[i] = where[np.uint64(rows[i])]
    return rows, structure.value_starts[source] + top - structure.row_starts[source]


@kernel
def _products(L: Array, size: int, shape: tuple[int, int, int], out: Array) -> None:
    """out = -L L[:width]', where L is `height` by `depth` in a front of this size."""
    height, width, depth = shape
    if height * width * depth > _TINY_PRODUCT:
        gemm(NO, TRANSPOSE, height, width, depth, -1.0, L, size, L, size, 0.0, out, height)
        return
    for j in range(width):
        for i in range(j, height):
            total, k = 0.0, 0
            while k < depth * size:
                total -= L[np.uint64(k + i)] * L[np.uint64(k + j)]
                k += size
            out[np.uint64(j * height + i)] = total


@kernel
def _subtract_products(L: Array, size: int, shape: tuple[int, int, int], own: Array) -> None:
    """The same from columns that are stored as L is."""
    height, width, depth = shape
    gemm(NO, TRANSPOSE, height, width, depth, -1.0, L, size, L, size, 1.0, own, size)


@kernel
def _factor_corner(corner: Array, stride: int, count: int, out: Array) -> bool:
    """The factor of a strip's square, by rows, with its diagonal inverted. Zero beyond `count`."""
    for i in range(_STRIP):
        for j in range(i + 1):
            value = corner[j * stride + i]
            for k in range(j):
                value -= out[_STRIP * i + k] * out[_STRIP * j + k]
            if i >= count:
                out[_STRIP * i + j] = 0.0
            elif j < i:
                out[_STRIP * i + j] = value * out[_STRIP * j + j]
            elif value > 0:
                out[_STRIP * i + i] = 1 / np.sqrt(value)
            else:
                return False
    return True


@kernel
def _eliminate(panel: Array, size: int, height: int, width: int, scratch: Array) -> bool:
    """Factor a panel on a copy, padded to whole lanes, so that a failure leaves it as it was."""
    stride = WIDTH * (-(-height // WIDTH) | 1)  # a power of two would thrash the cache
    L, copy = scratch, scratch[_STRIP * _STRIP :]
    for j in range(width + -width % _STRIP):
        column, source = copy[j * stride :], panel[j * size :]
        for top in range(j - j % WIDTH, height, WIDTH):
            store(column, top, zeros())
        for i in range(np.uint64(j), np.uint64(height if j < width else 0)):
            column[i] = source[i]
    for left in range(0, width, _STRIP):
        done = left - left % _BAND
        if left and left == done:
            shape, own = (
                (height - left, min(_BAND, width - left), left),
                copy[left * stride + left :],
            )
            _subtract_products(copy[left:], stride, shape, own)
        for top in range(left - left % WIDTH, height, WIDTH):
            at = left * stride + top
            a, b = load(copy, at), load(copy, at + stride)
            c, d = load(copy, at + 2 * stride), load(copy, at + 3 * stride)
            for k in range(done, left):
                lanes, row = load(copy, k * stride + top), copy[k * stride + left :]
                a, b = a - row[0] * lanes, b - row[1] * lanes
                c, d = c - row[2] * lanes, d - row[3] * lanes
            if top <= left:
                _store_strip(copy, at, stride, a, b, c, d)
                if not _factor_corner(copy[left * stride + left :], stride, width - left, L):
                    return False
            a = a * L[0]
            b = (b - L[4] * a) * L[5]
            c = (c - L[8] * a - L[9] * b) * L[10]
            d = (d - L[12] * a - L[13] * b - L[14] * c) * L[15]
            _store_strip(copy, at, stride, a, b, c, d)
            if top <= left:  # the lanes repeat a pivot's cancellation, perhaps rounded otherwise
                for j in range(min(_STRIP, width - left)):
                    copy[(left + j) * (stride + 1)] = 1 / L[(_STRIP + 1) * j]
    for j in range(width):
        column, target = copy[j * stride :], panel[j * size :]
        for i in range(np.uint64(j), np.uint64(height)):
            target[i] = column[i]
    return True


@kernel
def _store_strip(out: Array, at: int, stride: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(out, at, a)
    store(out, at + stride, b)
    store(out, at + 2 * stride, c)
    store(out, at + 3 * stride, d)


@kernel
def factorise(
    structure: Structure,
    panels: Panels,
    tasks: Tasks,
    values: Array,
    scale: Array,
    flags: Array,
    where: Array,
    places: Array,
    scratch: Array,
) -> bool:
    """Factor in place. An indefinite panel is shifted, relative to `scale`, until it is not."""
    mapped, is_definite = -1, True
    while True:
        task = draw(flags, len(flags) - 1)
        if task >= len(tasks.begins):
            break
        for panel in range(tasks.begins[task], tasks.ends[task]):
            first, width = panels.firsts[panel], panels.firsts[panel + 1] - panels.firsts[panel]
            front = structure.front_of[first]
            for link in range(panels.link_starts[panel], panels.link_starts[panel + 1]):
                if front != mapped:
                    mapped = front
                    map_rows(structure, front, where)
                rows, start = linked_rows(structure, panels, link, where, places)
                size, depth = shape_of(structure, panels.source[link])
                count = panels.bottom[link] - panels.top[link]
                wait(flags, panels.of_front[panels.source[link] + 1] - 1, 1)
                _products(values[start:], size, (len(rows), count, depth), scratch)
                add_update(structure, values, rows, count, scratch, places)
            size, before = shape_of(structure, front)[0], first - structure.firsts[front]
            own, height, done = values[structure.diagonal[first] :], size - before, 0
            while done < before:
                stop = earlier_columns(panels, front, done, before, flags)
                L = values[structure.value_starts[front] + done * size + before :]
                _subtract_products(L, size, (height, width, stop - done), own)
                done = stop
            shift = 0.0
            while is_definite and not _eliminate(own, size, height, width, scratch):
                added, shift = shift, max(_FIRST_SHIFT, 10 * shift)
                is_definite = shift <= _LAST_SHIFT
                for j in range(width):
                    own[j * size + j] += (shift - added) * scale[first + j]
            post(flags, panel, 1)
    return is_definite
