"""Passes over long flat arrays. Memory bounds their speed, and one core cannot use all of it."""

from collections.abc import Callable

import numpy as np

from sdpprep.support.arrays import Array
from sdpprep.support.threads import Threads

_STRIP = 1 << 17  # numbers that stay in the cache from one operation to the next
_LONG = 4 * _STRIP


def zeros(threads: Threads, length: int) -> Array:
    return np.zeros(length) if length < _LONG else cleared(threads, np.empty(length))


def cleared(threads: Threads, flat: Array) -> Array:
    return _by_strips(threads, flat, lambda _, out: out.fill(0))


def copied(threads: Threads, flat: Array) -> Array:
    if len(flat) < _LONG:
        return flat.copy()
    return _by_strips(threads, np.empty_like(flat), lambda strip, out: np.copyto(out, flat[strip]))


def combined(threads: Threads, factor: float, first: Array, by: np.ufunc, second: Array) -> Array:
    """factor * first, to which the second is added, or from which it is subtracted."""

    def write(strip: slice, out: Array) -> None:
        by(np.multiply(first[strip], factor, out=out), second[strip], out=out)

    return _by_strips(threads, np.empty_like(first), write)


def taken(threads: Threads, flat: Array, places: Array) -> Array:
    if len(places) < _LONG:
        return flat[places]
    # Any mode but the default writes straight into `out`.
    whole = np.empty(len(places))
    return _by_strips(
        threads, whole, lambda strip, out: flat.take(places[strip], None, out, "clip")
    )


def weighted(threads: Threads, weights: Array, flat: Array, places: Array) -> Array:
    """weights * flat[places]."""
    if len(places) < _LONG:
        return weights * flat[places]

    def write(strip: slice, out: Array) -> None:
        np.multiply(weights[strip], flat.take(places[strip], out=out, mode="clip"), out=out)

    return _by_strips(threads, np.empty(len(places)), write)


def _by_strips(threads: Threads, out: Array, write: Callable[[slice, Array], object]) -> Array:
    if len(out) < _LONG:
        write(slice(None), out)
    else:
        strips = [slice(start, start + _STRIP) for start in range(0, len(out), _STRIP)]
        threads.map(lambda strip: write(strip, out[strip]), strips)
    return out
