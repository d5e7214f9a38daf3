"""One pass of the robust fit against the same equations, a spectrum and a wavelength at a time."""

import numpy as np
import pytest

from tests import plain
from wpca_nb.core import packed, student
from wpca_nb.core.observations import Observations
from wpca_nb.core.robust import cells, loadings, sweep
from wpca_nb.core.robust.factors import FactorOptions
from wpca_nb.core.robust.fitting import prepare_fit


def t_weight(squared):
    return (student.NU + 1) / (student.NU + squared) / (1 + (squared / student.GROSS**2) ** 2)


def plain_pass(y, w, last, trust, factors):
    """The scores, and at each wavelength Σ W E[zzᵀ] and Σ W x z."""
    theta, second = factors.theta, factors.packing.unpack(factors.second)
    k, p = theta.shape
    scores, information, pull = [], np.zeros((k, k, p)), np.zeros((k, p))
    for i in range(len(y)):
        seen = np.flatnonzero(w[i])
        x = (y[i] - factors.centre) / factors.unit
        noise = {j: factors.noise_scale / (w[i, j] * factors.unit[j]) ** 2 for j in seen}
        precision = {j: trust[i] / (noise[j] + factors.leftover[j]) for j in seen}
        a, b = np.zeros((k, k)), np.zeros(k)
        for j in seen:
            weight = precision[j] * t_weight(precision[j] * (x[j] - last[i] @ theta[:, j]) ** 2)
            a, b = a + weight * second[..., j], b + weight * x[j] * theta[:, j]
        covariance = np.linalg.inv(a[1:, 1:] + trust[i] * np.eye(k - 1))
        z = np.r_[1, covariance @ (b[1:] - a[1:, 0])]
        zz = np.outer(z, z) + np.pad(covariance, (1, 0))
        for j in seen:
            error = x[j] ** 2 - 2 * x[j] * z @ theta[:, j] + np.sum(zz * second[..., j])
            weight = precision[j] * t_weight(precision[j] * error)
            information[..., j] += weight * zz
            pull[:, j] += weight * x[j] * z
        scores.append(z)
    return np.array(scores), information, pull


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tiny_tiles", [False, True])
def test_a_pass_equals_the_plain_one(seed, tiny_tiles, monkeypatch):
    y, w = plain.arrays(plain.sample(25, 40, seed=seed, gaps=0.2))
    w[:12, :15] = w[12:, 30:] = y[:12, :15] = y[12:, 30:] = 0
    y[3, 20] += 100
    options = FactorOptions(6, max_passes=3)
    fit = prepare_fit((y, w), [], options, order=np.arange(40), weighted=True)
    fit.run()
    if tiny_tiles:
        sizes = {"_GROUP_CELLS": 200, "_GROUP_ROWS": 2, "_TILE_CELLS": 30, "_TILE_ROWS": 3}
        for name, size in sizes.items():
            monkeypatch.setattr(cells, name, size)
    tiled = cells.Tiled(Observations(y, w), fit.factors, held=bool(seed))
    assert (len(tiled.rows) > 4) == tiny_tiles
    found = sweep.sweep(tiled, fit.scores, fit.trust, fit.factors, options)
    scores, information, pull = plain_pass(y, w, fit.scores, fit.trust, fit.factors)
    np.testing.assert_allclose(found.scores, scores, atol=1e-9)
    np.testing.assert_allclose(
        fit.factors.packing.unpack(found.information), information, atol=1e-6
    )
    np.testing.assert_allclose(found.pull, pull, atol=1e-6)


def test_the_constant_that_unbiases_the_variance():
    squared = np.random.default_rng(0).standard_normal(10**6) ** 2
    weighted = squared * (student.NU + 1) / (student.NU + squared)
    assert weighted.mean() == pytest.approx(student.GAUSSIAN_MEAN, rel=5e-3)


@pytest.mark.parametrize(("n", "k"), [(5, 4), (150, 1), (150, 7), (150, 0)])
def test_batches_of_inverses_equal_lapacks(n, k):
    rows = np.random.default_rng(k).standard_normal((n, k, k + 3)) * 10.0 ** np.arange(k)[:, None]
    matrices = rows @ rows.mT
    np.testing.assert_allclose(packed.invert(matrices), np.linalg.inv(matrices), rtol=1e-7)


def test_a_matrix_that_rounding_made_singular_spoils_no_other():
    matrices = np.tile(np.eye(3) + 1, (150, 1, 1))
    matrices[7] = np.eye(3) + 1e20
    found = packed.invert(matrices)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[8], np.eye(3) - 0.25)


@pytest.mark.parametrize("kept_whole", [False, True])
def test_the_loadings_and_their_moments_equal_the_plain_formulas(kept_whole, monkeypatch):
    monkeypatch.setattr(loadings, "_WHOLE_CELLS", np.inf if kept_whole else 0)
    random, (k, p) = np.random.default_rng(0), (4, 9)
    rows, prior = random.standard_normal((p, k, 6)), random.uniform(1, 2, (k, 1))
    sides, turn = random.standard_normal((k, p)), random.standard_normal((k, 3))
    covariance = np.linalg.inv(rows @ rows.mT + np.diag(prior[:, 0]))
    ridge = loadings.Ridge(packed.packing(k).pack_rows(rows @ rows.mT).T, prior)
    ridge.solve(theta := sides.copy())
    np.testing.assert_allclose(theta, np.einsum("pij,jp->ip", covariance, sides))
    np.testing.assert_allclose(ridge.total_covariance(np.arange(p) > 2), covariance[3:].sum(axis=0))
    second = packed.packing(3).unpack(ridge.second_moments(turn.T @ theta, turn))
    both = covariance + np.einsum("ip,jp->pij", theta, theta)
    np.testing.assert_allclose(second.transpose(2, 0, 1), turn.T @ both @ turn)
