import networkx as nx
import numpy as np
import pytest

from sdpprep import chordal
from sdpprep.chordal import joining


@pytest.mark.parametrize("unit", [1, 1j], ids=["real", "complex"])
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_many_narrow_cliques_are_joined_in_batches_without_losing_digits(unit, noise, monkeypatch):
    monkeypatch.setattr(joining, "_BATCH_ENTRIES", 5_000)
    monkeypatch.delattr(joining, "_Joint")
    rng = np.random.default_rng(3)
    parts = nx.grid_2d_graph(4, 120), nx.random_labeled_tree(60, seed=3), nx.empty_graph(3)
    tree = chordal.clique_tree(nx.disjoint_union_all(parts), "minimum-degree")
    n, (row, col) = tree.vertex_count, tree.edges()
    V = (rng.standard_normal((n, 2)) + unit * rng.standard_normal((n, 2))) * rng.uniform(
        1, 9, (n, 1)
    )
    known = V @ V.conj().T + noise * np.eye(n)
    U = chordal.low_rank_completion(tree, known)
    assert np.abs((U @ U.conj().T - known)[row, col]).max() <= 1e-11 * np.abs(known).max()
