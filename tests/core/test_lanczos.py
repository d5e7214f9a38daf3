"""Lanczos against matrices whose eigenpairs are known by construction."""

import numpy as np
import pytest

from wpca_nb.core import eigen, lanczos

P, K = 420, 6
SPECTRA = {
    "falling": 0.7 ** np.arange(P),
    "indefinite": np.r_[0.7 ** np.arange(P - 2), -3, -5],
    "clustered": np.r_[1 + 1e-7 * np.arange(4), 0.5 * 0.8 ** np.arange(P - 4)],
    "flat": np.linspace(1, 0.9, P) ** 0.01,
    "low rank": np.r_[3.0, 2, 1, np.zeros(P - 3)],
}


def with_eigenvalues(values, seed=0):
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((P, P)))[0]
    values = values / np.linalg.norm(values)
    matrix = (vectors * values) @ vectors.T
    return (matrix + matrix.T) / 2, np.sort(values)[::-1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SPECTRA)
def test_it_returns_the_top_eigenpairs(name, seed):
    matrix, values = with_eigenvalues(SPECTRA[name], seed)
    found = eigen.solve_lanczos(matrix, K)
    np.testing.assert_allclose(found.eigenvalues, values[:K], atol=1e-13)
    np.testing.assert_allclose(found.vectors @ matrix, values[:K, None] * found.vectors, atol=1e-12)
    np.testing.assert_allclose(found.vectors @ found.vectors.T, np.eye(K), atol=1e-13)


def test_it_hands_over_to_lapack_only_when_it_stalls():
    assert eigen.solve_lanczos(with_eigenvalues(SPECTRA["falling"])[0], K).solver == "lanczos"
    crowded_top = np.cos(np.linspace(0, np.pi, P))
    assert eigen.solve_lanczos(with_eigenvalues(crowded_top)[0], K).solver == "eigh"


def test_the_probe_finds_a_larger_eigenvalue_that_was_left_out():
    matrix, values = with_eigenvalues(SPECTRA["indefinite"])
    all_but_the_first = np.linalg.eigh(matrix)[1][:, -K:-1].T
    left = lanczos.probe(matrix, all_but_the_first)
    np.testing.assert_allclose([left.highest, left.lowest], values[[0, -1]], atol=1e-10)
