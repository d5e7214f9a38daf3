"""Outlier scores and k-sigma clipping."""

import numpy as np
import pytest
import xarray as xr
from astropy.stats import sigma_clip as astropy_clip
from numpy.testing import assert_allclose, assert_array_equal

import wpca_nb as wp
from wpca_nb.analysis import outliers, sigma_clip


@pytest.fixture(scope="module")
def sines():
    return wp.datasets.sines(600, n_bad=5, n_wavelengths=60)


@pytest.fixture(scope="module")
def model(sines):
    return wp.fit(sines, n_components=10)


def test_the_scores_follow_their_formulas(model, sines):
    result = outliers(model, sines)
    assert_allclose(result.reduced_chi2, model.chi2(sines, per_spectrum=True, reduced=True))
    one, scores = sines.isel(spectrum=3), model.transform(sines).values[3]
    design = model.components.values * (one.flux.notnull() / one.sigma).values
    errors = result.reduced_chi2.values[3] * np.linalg.inv(design @ design.T)
    spread = np.diag(model.explained_variance.values) + errors
    assert_allclose(result.score_distance[3] ** 2, scores @ np.linalg.solve(spread, scores))
    xr.testing.assert_allclose(result, outliers(model, sines.chunk(spectrum=200)))


def test_each_kind_of_outlier_trips_its_own_limit(model, sines):
    data = sines.copy(deep=True)
    data.flux[0] += 8 * sines.true_components[0]
    data.flux[1, ::7] += 8 * data.sigma[1, ::7]
    data.flux[2, 14:] = np.nan
    data.flux[2, :14] += np.random.default_rng(0).normal(0, 0.5, 14)
    data.sigma[2] = 0.5
    result = outliers(model, data)
    extreme, misfit = (result[x] > result[x].limit for x in ("score_distance", "reduced_chi2"))
    assert extreme[:3].values.tolist() == [True, False, False]
    assert misfit[:3].values.tolist() == [False, True, False]
    plain = np.linalg.norm(model.transform(data)[2] / np.sqrt(model.explained_variance))
    assert plain > 3 * result.score_distance.limit, "plain scores would call the gap an outlier"
    assert 0.003 < result.outlier[3:].mean() < 0.06


def test_limits_allow_for_wrong_error_bars_and_for_none(model, sines):
    for data in (sines.assign(sigma=sines.sigma / 5), sines.flux * 1e-17):
        assert 0 < outliers(wp.fit(data, n_components=10), data).outlier.mean() < 0.1
    alone = outliers(model, sines.isel(spectrum=0).pipe(lambda x: x.assign(flux=30 * x.flux)))
    assert alone.outlier


def test_a_spectrum_without_enough_pixels_is_not_scored(model, sines):
    data = sines.where((sines.spectrum > 0) | (sines.wavelength < 0.3))
    with pytest.warns(wp.DataWarning, match="spectrum=0"):
        first = outliers(model, data).isel(spectrum=0)
    assert first.score_distance.isnull() and first.reduced_chi2.isnull() and not first.outlier


@pytest.mark.filterwarnings("ignore:Input data contains invalid values")
@pytest.mark.parametrize(("k", "n_iter"), [(3, 5), (2, 1), (2.5, 20)])
def test_clipping_is_astropys(k, n_iter):
    random = np.random.default_rng(0)
    flux = np.where(random.random((200, 12)) < 0.1, np.nan, random.standard_t(2, (200, 12)))
    theirs = astropy_clip(flux, sigma=k, maxiters=n_iter, axis=0)
    ours = sigma_clip(flux, k=k, n_iter=n_iter)
    assert_array_equal(ours.flux, theirs.filled(np.nan))
    assert_array_equal(ours.flux.fillna(ours.clipped_flux), flux)
    assert_array_equal(ours.clipped, theirs.mask & np.isfinite(flux))


def test_clipping_rescues_a_fit_and_keeps_the_rest_of_the_dataset(sines):
    data = sines.copy(deep=True)
    data.flux[:, 0], data.flux[5, 50], data.sigma[6, 50], data.flux[6, 50] = np.nan, 500, np.inf, 9
    before = data.copy(deep=True)
    clipped = sigma_clip(data.transpose(), k=5)
    assert clipped.clipped.sum() == 1 and clipped.clipped.sel(spectrum=5)[50]
    truth = sines.true_components
    assert wp.fit(clipped).angles(truth)[0] < 15 < 60 < wp.fit(data).angles(truth)[0]
    xr.testing.assert_identical(data, before)
    xr.testing.assert_identical(
        clipped[["sigma", "true_flux"]], data[["sigma", "true_flux"]].transpose()
    )
    with pytest.raises(ValueError, match="k must be at least 1"):
        sigma_clip(data, k=0)
