import numpy as np
import pytest

from sdpprep.ipm import sweeps
from sdpprep.support.threads import Threads


@pytest.mark.parametrize("length", [0, 7, 600_001])
def test_sweeps_give_numpys_own_numbers(length):
    rng = np.random.default_rng(0)
    (first, second), places = rng.standard_normal((2, length)), rng.permutation(length)
    with Threads(2) as threads:
        pairs = [
            (sweeps.zeros(threads, length), np.zeros(length)),
            (sweeps.cleared(threads, first.copy()), np.zeros(length)),
            (sweeps.copied(threads, first), first),
            (sweeps.combined(threads, 0.3, first, np.subtract, second), 0.3 * first - second),
            (sweeps.taken(threads, first, places), first[places]),
            (sweeps.weighted(threads, second, first, places), second * first[places]),
        ]
    for found, expected in pairs:
        assert np.array_equal(found, expected) and not np.shares_memory(found, first)
