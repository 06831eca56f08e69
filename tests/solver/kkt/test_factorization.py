import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from support import seeds

from csdrcore.solver.kkt.factorization import Multifrontal
from csdrcore.solver.kkt.structure import analyse
from csdrcore.workers import Workers


@given(seeds)
def test_the_signed_factorization_solves_saddle_point_systems(seed):
    rng, n, p = np.random.default_rng(seed), 120, 25
    G = np.vstack([np.eye(n), rng.normal(size=(40, n)) * (rng.random((40, n)) < rng.uniform(0.01, 0.2))])
    A = np.eye(p, n) + rng.normal(size=(p, n)) * (rng.random((p, n)) < 0.03)
    K = np.block([[G.T @ G + A.T @ A, A.T], [A, np.zeros((p, p))]])
    structure = analyse(
        sp.csc_array(np.block([[G, np.zeros((len(G), p))], [A, np.eye(p)]])), sp.csr_array(A), lambda _: None
    )
    K, rhs = K[np.ix_(structure.order, structure.order)], rng.normal(size=n + p)
    panels, lower = np.zeros(structure.offsets[-1]), np.nonzero(np.tril(K))
    panels[structure.locate(*lower)] = K[lower]
    factorization = Multifrontal(structure, Workers(1))
    factorization.factor(panels, np.ones(n + p))
    assert K @ factorization.solve(rhs.copy()) == pytest.approx(rhs, abs=1e-8)
