import numpy as np
import pytest

from sdpprep import InputError, generators


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (generators.random_graph, (5, np.inf), "degree must be positive and finite"),
        (generators.random_graph, (5, 2, -1), "seed"),
        (generators.random_sdp, (3, 2, np.nan), "density"),
        (generators.lattice, (2.5, 3), "width must be a positive integer"),
        (generators.norm, (5, -2), "exceed the 5 rows, but is 3"),
    ],
)
def test_wrong_sizes_are_refused(make, arguments, cause):
    with pytest.raises(InputError, match=cause):
        make(*arguments)


def test_a_huge_degree_gives_the_complete_graph():
    assert len(generators.random_graph(6, 1e30)[1]) == 15
