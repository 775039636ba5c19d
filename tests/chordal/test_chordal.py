import networkx as nx
import numpy as np
import pytest

from sdpprep import InputError, chordal
from sdpprep.chordal.coarsening import MergePath, evened
from sdpprep.chordal.merging import sweep
from sdpprep.chordal.ordering import nested_dissection

SPECIAL = {
    "empty": nx.empty_graph(0),
    "one vertex": nx.empty_graph(1),
    "edgeless": nx.empty_graph(5),
    "complete": nx.complete_graph(6),
    "disconnected": nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(4)),
    "star": nx.star_graph(9),
    "bipartite": nx.complete_bipartite_graph(3, 8),
}
GRAPHS = SPECIAL | {
    f"random {s}": nx.gnp_random_graph(30, 0.04 + s / 80, seed=s) for s in range(10)
}
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def extension(tree):
    graph = nx.empty_graph(tree.vertex_count)
    graph.add_edges_from(zip(*tree.edges(), strict=True))
    return graph


def assert_clique_tree(tree, graph):
    filled, forest = extension(tree), tree.to_networkx()
    assert nx.is_chordal(filled)
    assert filled.number_of_edges() == tree.edge_count
    assert all(filled.has_edge(*edge) for edge in graph.edges)
    for vertex in graph:
        holders = [k for k, clique in enumerate(tree) if vertex in clique]
        assert nx.is_tree(forest.subgraph(holders))
    for k, above in enumerate(tree.parent):
        assert above == -1 or above > k
        assert set(tree.separator(k)) == (set(tree[k]) & set(tree[above]) if above >= 0 else set())


@each_graph
@pytest.mark.parametrize("ordering", ["best", "minimum-degree", "metis", "band"])
def test_the_cliques_are_the_maximal_ones_of_a_chordal_extension(graph, ordering):
    tree = chordal.clique_tree(graph, ordering)
    assert_clique_tree(tree, graph)
    assert set(map(frozenset, tree)) == set(map(frozenset, nx.find_cliques(extension(tree))))
    assert chordal.is_chordal(graph) == nx.is_chordal(graph)


@each_graph
def test_a_chordal_graph_gets_no_fill(graph):
    order = np.random.default_rng(0).permutation(len(graph))
    filled = extension(chordal.clique_tree(graph, order))
    assert chordal.clique_tree(filled).edge_count == filled.number_of_edges()


@each_graph
def test_every_merge_keeps_running_intersection_and_the_lemmas_counts(graph):
    tree, before = chordal.clique_tree(graph), None
    for allowed in range(len(tree)):
        rng, taken = np.random.default_rng(1), []

        def accept(merge, rng=rng, taken=taken, allowed=allowed):
            if len(taken) < allowed and rng.random() < 0.5:
                taken.append(merge)
                return True
            return False

        merged = sweep(tree, accept)
        if len(merged) == before:
            break
        before = len(merged)
        assert_clique_tree(merged, graph)
        assert merged.overlap_count == tree.overlap_count - sum(m.saved_equations for m in taken)
        assert len(merged) == len(tree) - sum(len(m.cliques) - 1 for m in taken)


@each_graph
def test_rules_chains_and_the_merge_path_give_clique_trees(graph):
    tree = chordal.clique_tree(graph)
    assert tree.chained().overlap_count == tree.overlap_count
    for other in (tree.chained(), chordal.OverlapMerge(0.4)(tree), chordal.FlopMerge()(tree)):
        assert_clique_tree(other, graph)
    path = MergePath(tree, np.ones(len(tree)), lambda n, k, up: 1 + n**3 + k**2)
    for stage in path.stages():
        merged = path.tree_at(stage.step)
        assert sorted(merged.sizes) == [1] * stage.loose + sorted(stage.sizes)
        assert merged.overlap_count == stage.upward.sum()
    assert len(merged) == nx.number_connected_components(graph)


def test_a_chain_is_cut_into_equal_cliques():
    tree = chordal.clique_tree(nx.path_graph(101), "band")
    uneven = tree.contracted(~np.isin(np.arange(100), [3, 10, 80]))
    assert evened(tree, uneven).sizes.tolist() == [26] * 4


def test_each_chain_of_a_forest_is_cut_evenly():
    tree = chordal.clique_tree(nx.disjoint_union(nx.path_graph(61), nx.path_graph(61)), "band")
    uneven = tree.contracted(~np.isin(np.arange(120), [3, 10, 70, 110]))
    assert evened(tree, uneven).sizes.tolist() == [21] * 6


def test_a_star_becomes_a_chain():
    chain = chordal.clique_tree(nx.complete_bipartite_graph(2, 30)).chained()
    assert max(degree for _, degree in chain.to_networkx().degree) == 2


def test_metis_survives_loops_and_one_way_edges():
    order = nested_dissection(np.triu(np.ones((5, 5))))
    assert sorted(order) == list(range(5))


def test_a_false_permutation_is_refused():
    with pytest.raises(InputError, match="once"):
        chordal.clique_tree(nx.path_graph(3), [0, 0, 1])


@each_graph
@pytest.mark.parametrize(("rank", "noise"), [(40, 0), (2, 0), (2, 1e-9)])
def test_completions_keep_the_entries_even_when_nearly_singular(graph, rank, noise):
    tree, rng, n = chordal.clique_tree(graph), np.random.default_rng(2), len(graph)
    root, error = rng.standard_normal((n, rank)), noise * rng.standard_normal((n, n))
    known = root @ root.T + error + error.T
    mask = nx.to_numpy_array(extension(tree)) + np.eye(n) > 0
    U = chordal.low_rank_completion(tree, known)
    full = chordal.max_determinant_completion(tree, known)
    assert U.shape[1] == tree.sizes.max(initial=0)
    assert np.abs(U @ U.T - known)[mask].max(initial=0) <= 1e-7 + 100 * noise
    assert np.array_equal(full[mask], known[mask]) or np.allclose(
        full[mask], known[mask], atol=1e-14
    )
    assert np.linalg.eigvalsh(full).min(initial=0) >= -1e-7 - 100 * noise
    if rank > n > 0:
        assert np.abs(np.linalg.inv(full))[~mask].max(initial=0) <= 1e-10


@pytest.mark.parametrize(
    "complete", [chordal.low_rank_completion, chordal.max_determinant_completion]
)
@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ([[1, 2, 0], [2, 1, 0.5], [0, 0.5, 1]], r"vertices \[0 1\] has the eigenvalue -1$"),
        (-1e-6 * np.eye(3), "no PSD completion"),
        (np.eye(4), "3 vertices"),
        (np.eye(2), "3 vertices"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (1j * np.eye(3), "not Hermitian"),
        (-1e-12 * np.eye(3), "no PSD completion"),
        (lambda row, col: 1.0, "1 values for 5 entries"),
    ],
)
def test_what_has_no_completion_is_refused(complete, known, cause):
    with pytest.raises(InputError, match=cause):
        complete(chordal.clique_tree(nx.path_graph(3)), known)


def test_unknown_entries_may_be_nan():
    known = [[1, 0.5, np.nan], [0.5, 1, 0.5], [np.nan, 0.5, 1]]
    full = chordal.max_determinant_completion(chordal.clique_tree(nx.path_graph(3)), known)
    assert full[0, 2] == pytest.approx(0.25)
