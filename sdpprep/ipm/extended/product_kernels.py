"""The step in X, from the step in y, with more digits than double precision has.

Near a degenerate optimum dy is long in directions that hardly move X. So P A*(dy) Q is a tiny
difference of huge terms, and rounding any stage of it spoils the primal equations.
"""

import numpy as np

from sdpprep.ipm.compiler.blas import NO, gemm
from sdpprep.ipm.compiler.lanes import load, store, zeros
from sdpprep.ipm.compiler.workspace import WIDTH
from sdpprep.ipm.extended.sum_kernels import add_product, exact_kernel
from sdpprep.support.arrays import Array


@exact_kernel
def subtract_image(
    starts: Array, columns: Array, values: Array, x: Array, high: Array, low: Array
) -> None:
    """(high, low) -= Ax, for A in compressed rows."""
    for i in range(len(high)):
        for t in range(starts[i], starts[i + 1]):
            high[i], low[i] = add_product(high[i], low[i], -values[t], 0.0, x[columns[t]])


@exact_kernel
def triple_product(
    orders: Array,
    offsets: Array,
    firsts: Array,
    starts: Array,
    columns: Array,
    values: Array,
    values_low: Array,
    P: Array,
    Q: Array,
    K: Array,
    scratch: Array,
) -> None:
    """Replace K by (PV + K) Q, where V is sparse and Q is positive definite."""
    for k in range(len(orders)):
        n, at, rows = orders[k], offsets[k], starts[firsts[k] :]
        work = scratch[3 * WIDTH * n :]
        W, W_low, Q_part = work, work[n * n :], work[2 * n * n :]
        strip, high_sums, low_sums = scratch, scratch[WIDTH * n :], scratch[2 * WIDTH * n :]
        for top in range(0, n, WIDTH):  # each row of a strip takes a lane
            height = min(WIDTH, n - top)
            for lane in range(WIDTH):
                row = at + (top + min(lane, height - 1)) * n
                for j in range(n):
                    strip[WIDTH * j + lane], high_sums[WIDTH * j + lane] = P[row + j], K[row + j]
            for j in range(n):
                high, low = load(high_sums, WIDTH * j), zeros()
                for t in range(rows[j], rows[j + 1]):
                    column = load(strip, WIDTH * columns[t])
                    high, low = add_product(high, low, values[t], values_low[t], column)
                store(high_sums, WIDTH * j, high)
                store(low_sums, WIDTH * j, low)
            for lane in range(height):
                row = (top + lane) * n
                for j in range(n):
                    W[row + j], W_low[row + j] = (
                        high_sums[WIDTH * j + lane],
                        low_sums[WIDTH * j + lane],
                    )
        _times_definite(n, W, W_low, Q[at:], K[at:], Q_part, scratch)


@exact_kernel
def _power_of_two_above(value: float) -> float:
    return np.exp2(np.ceil(np.log2(value + 1e-150)))


@exact_kernel
def _times_definite(
    n: int, W: Array, W_low: Array, Q: Array, out: Array, Q_part: Array, roots: Array
) -> None:
    """out = (W + W_low) Q, with about 20 more bits than one product keeps. W is overwritten.

    The leading bits of W and Q are put on grids so coarse that BLAS multiplies them exactly. The
    grids follow Q's diagonal, which bounds its entries.
    """
    steps, inverses = np.exp2((52 - np.ceil(np.log2(n))) // 2), roots[n:]
    for j in range(n):
        roots[j] = _power_of_two_above(np.sqrt(Q[j * n + j]))
        inverses[j] = 1 / roots[j]
    for i in range(n):
        high, low, whole, part, largest = (
            W[i * n :],
            W_low[i * n :],
            Q[i * n :],
            Q_part[i * n :],
            0.0,
        )
        for j in range(n):
            largest = max(largest, abs(high[j]) * roots[j])
        unit, Q_unit = _power_of_two_above(largest) / steps, roots[i] / steps
        for j in range(n):
            rounded = np.rint(high[j] * roots[j] * (1 / unit)) * unit * inverses[j]
            high[j], low[j] = rounded, (high[j] - rounded) + low[j]
            part[j] = np.rint(whole[j] * inverses[j] * (1 / Q_unit)) * Q_unit * roots[j]
    gemm(NO, NO, n, n, n, 1.0, Q_part, n, W, n, 0.0, out, n)
    for t in range(n * n):
        Q_part[t] = Q[t] - Q_part[t]
    gemm(NO, NO, n, n, n, 1.0, Q_part, n, W, n, 1.0, out, n)
    gemm(NO, NO, n, n, n, 1.0, Q, n, W_low, n, 1.0, out, n)
