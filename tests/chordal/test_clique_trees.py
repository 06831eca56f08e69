import pickle

import chompack
import cvxopt
import cvxopt.amd
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import adjacencies, as_sets, eliminate, none_inside_another, random_adjacency, seeds, union_of

import csdrcore as csdr

ORDERINGS = ["amd", "min-fill", "nested-dissection", "natural", "auto"]
merges = st.one_of(st.sampled_from(["none", "auto"]), st.tuples(st.integers(0, 6), st.integers(0, 6)))


def cvxopt_pattern(pattern):
    lower = sp.coo_array(sp.tril(pattern + pattern.T + sp.eye_array(pattern.shape[0])))
    return cvxopt.spmatrix(1.0, lower.row.tolist(), lower.col.tolist(), lower.shape)


def fill(tree):
    return sum(
        len(c) * (len(c) + 1) - len(s) * (len(s) + 1) for c, s in zip(tree.cliques, tree.separators, strict=True)
    )


def grid(side):
    path = sp.eye_array(side, k=1)
    return sp.csr_array(sp.kronsum(path, path))


@given(adjacencies(), st.sampled_from(ORDERINGS), merges)
def test_cliques_are_maximal_cover_the_graph_and_have_running_intersections(graph, ordering, merge):
    tree = csdr.clique_tree(sp.csr_array(np.triu(graph)), ordering=ordering, merge=merge)
    embedding = union_of(tree.cliques, len(graph))
    assert (embedding >= graph).all()
    assert (eliminate(embedding, tree.ordering) == embedding).all()
    assert none_inside_another(tree.cliques)
    for k, clique in enumerate(tree.cliques):
        later = {v for other in tree.cliques[k + 1 :] for v in other}
        parent = set(tree.cliques[tree.parent[k]]) if tree.parent[k] >= 0 else set()
        assert set(tree.separators[k]) == set(clique) & later == set(clique) & parent
    assert (tree.parent < 0).sum() == sp.csgraph.connected_components(graph)[0]


@given(adjacencies(), seeds)
def test_a_permutation_gives_the_elimination_games_fill_and_chompacks_cliques(graph, seed):
    order = np.random.default_rng(seed).permutation(len(graph))
    tree = csdr.clique_tree(sp.coo_array(graph), ordering=order)
    assert (union_of(tree.cliques, len(graph)) == eliminate(graph, order)).all()
    for merge, function in (("none", None), ((3, 2), chompack.merge_size_fill(3, 2))):
        ours = csdr.clique_tree(sp.coo_array(graph), ordering=order, merge=merge)
        theirs = chompack.symbolic(cvxopt_pattern(sp.coo_array(graph)), p=cvxopt.matrix(order), merge_function=function)
        assert as_sets(ours.cliques) == as_sets(theirs.cliques(reordered=False))


@given(adjacencies(), seeds)
def test_a_chordal_pattern_gets_no_fill(graph, seed):
    chordal = eliminate(graph, np.random.default_rng(seed).permutation(len(graph)))
    for ordering in ("auto", "min-fill"):
        assert (
            union_of(csdr.clique_tree(sp.coo_array(chordal), ordering=ordering).cliques, len(graph)) == chordal
        ).all()


@pytest.mark.parametrize("pattern", [grid(40), sp.csr_array(random_adjacency(1, 700, 0.01))], ids=["grid", "random"])
def test_orderings_fill_about_as_little_as_suitesparse(pattern):
    theirs = fill(csdr.clique_tree(pattern, ordering=cvxopt.amd.order(cvxopt_pattern(pattern))))
    assert fill(csdr.clique_tree(pattern, ordering="amd")) < 1.05 * theirs
    assert fill(csdr.clique_tree(pattern, ordering="min-fill")) < 1.05 * theirs
    assert fill(csdr.clique_tree(pattern, ordering="nested-dissection")) < 1.25 * theirs


@pytest.mark.parametrize("ordering", ["amd", "min-fill", "auto"])
def test_a_dense_row_comes_last(ordering):
    n = 30_000
    ring = np.arange(1, n)
    wheel = sp.coo_array((np.ones(2 * n - 2), (np.tile(ring, 2), np.append(0 * ring, np.roll(ring, 1)))), shape=(n, n))
    assert csdr.clique_tree(wheel, ordering=ordering).cliques.sizes.max() == 4


def test_thresholds_merge_as_the_paper_says():
    path = sp.eye_array(6, k=1)
    assert len(csdr.clique_tree(path, ordering="natural", merge=(0, 0)).cliques) == 5
    assert as_sets(csdr.clique_tree(path, ordering="natural", merge=(0, 1)).cliques) == as_sets(
        [[0, 1, 2], [2, 3, 4], [4, 5]]
    )
    assert len(csdr.clique_tree(path, ordering="natural", merge=(10**30, 0)).cliques) == 1


def test_trees_pickle_and_may_be_empty():
    tree = pickle.loads(pickle.dumps(csdr.clique_tree(grid(3))))
    assert "9 vertices" in repr(tree)
    assert len(csdr.clique_tree(sp.csr_array((0, 0)), ordering="auto", merge="auto").cliques) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("ordering", bad) for bad in ([0, 1, 1], [0, 1], [0.0, 1.0, 2.0], [0, 1, 3], [-1, 0, 1], "best", None)),
        *(("merge", bad) for bad in ((1,), (-1, 2), (1.5, 2), "some", None)),
        *(("pattern", bad) for bad in (np.ones((2, 3)), "text", np.ones(3), None)),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(csdr.CsdrError, match=name):
        csdr.clique_tree(**{"pattern": np.ones((3, 3)), name: value})


@pytest.mark.parametrize("part", ["indices", "indptr"])
def test_a_damaged_sparse_matrix_is_refused(part):
    pattern = sp.csr_array(np.ones((3, 3)))
    getattr(pattern, part)[1] = 10**6
    with pytest.raises(csdr.CsdrError, match="pattern"):
        csdr.clique_tree(pattern)
