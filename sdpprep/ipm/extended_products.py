"""The step in X, from the step in y, in double-double arithmetic.

Near a degenerate optimum dy is long in directions that hardly move X. So P A*(dy) Q is a tiny
difference of huge terms, and rounding any stage of it spoils the primal equations.
"""

from sdpprep.ipm.double_double import add_product, exact_kernel
from sdpprep.ipm.lanes import WIDTH, load, store, zeros
from sdpprep.model.arrays import Array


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
    """Replace K by (PV + K) Q, where V is sparse. Each row of a strip takes a lane."""
    for k in range(len(orders)):
        n, at, rows = orders[k], offsets[k], starts[firsts[k] :]
        strip, W, W_low = scratch, scratch[WIDTH * n :], scratch[2 * WIDTH * n :]
        for top in range(0, n, WIDTH):
            height = min(WIDTH, n - top)
            for lane in range(WIDTH):
                row = at + (top + min(lane, height - 1)) * n
                for j in range(n):
                    strip[WIDTH * j + lane], W[WIDTH * j + lane] = P[row + j], K[row + j]
            for j in range(n):
                high, low = load(W, WIDTH * j), zeros()
                for t in range(rows[j], rows[j + 1]):
                    column = load(strip, WIDTH * columns[t])
                    high, low = add_product(high, low, values[t], values_low[t], column)
                store(W, WIDTH * j, high)
                store(W_low, WIDTH * j, low)
            for j in range(n):
                high, low, right = zeros(), zeros(), Q[at + j * n :]
                for c in range(n):
                    left, left_low = load(W, WIDTH * c), load(W_low, WIDTH * c)
                    high, low = add_product(high, low, left, left_low, right[c])
                store(strip, 0, high + low)
                for lane in range(height):
                    K[at + (top + lane) * n + j] = strip[lane]
