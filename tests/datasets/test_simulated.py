import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wpca_nb as wp
from wpca_nb.datasets import quasars, sines


@pytest.mark.parametrize("simulate", [sines, quasars])
def test_seeded_marked_and_storable(simulate, tmp_path):
    data, other = simulate(30), simulate(30, seed=1)
    assert data.identical(simulate(30))
    assert not data.flux.equals(other.flux)
    assert data.true_components.equals(other.true_components)
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert wp.read_spectra(tmp_path / "a.nc").simulated


@pytest.mark.parametrize("simulate", [sines, quasars])
def test_the_truth_is_the_pca_of_the_noiseless_spectra(simulate):
    data = simulate(6000, n_wavelengths=120)
    truth = data.true_components.values
    assert_allclose(truth @ truth.T, np.eye(len(truth)), atol=1e-12)
    _, spread, found = np.linalg.svd(data.true_flux - data.true_mean, full_matrices=False)
    assert (np.abs((found[:5] * truth[:5]).sum(axis=1)) > 0.98).all()
    assert_allclose(spread[:5] ** 2 / 6000, data.true_variance[:5], rtol=0.1)


def test_sines_follow_the_papers_noise_and_gaps():
    data = sines(sigma_in=0.3, n_bad=20)
    relative = data.sigma / abs(data.true_flux).max("wavelength") / 0.3
    assert 0.81 <= relative.min() < 0.83
    assert 1.19 < relative.max() <= 1.21
    assert ((data.complete_flux - data.true_flux) / data.sigma).std() == pytest.approx(1, abs=0.01)
    assert_array_equal(data.flux, data.complete_flux.where(~data.held_out))
    hidden = np.argwhere(data.held_out.values)[:, 1].reshape(1000, 20)
    assert (np.diff(hidden) == 1).all()
    assert (hidden.min(), hidden.max()) == (0, 99)
    assert_array_equal(data.true_flux, sines().true_flux)
    assert wp.fit(data).coverage.sum() == 80_000


def test_noiseless_sines_can_be_fitted():
    data = sines(100, sigma_in=0)
    assert_allclose(wp.fit(data, n_components=10).reconstruct(data), data.true_flux, atol=1e-10)


def test_quasars_look_like_a_survey():
    data = quasars()
    observed = ((1 + data.redshift) * data.wavelength).values
    seen = data.flux.notnull().values
    assert 3650 <= observed[seen].min() < observed[seen].max() <= 10300
    assert ((data.flux - data.true_flux) * data.ivar**0.5).std() == pytest.approx(1, abs=0.01)
    on_line, beside = (data.ivar.values[seen & (abs(observed - x) < 5)] for x in (5579, 5700))
    assert np.median(on_line) < np.median(beside) / 10
    model = wp.fit(data)
    for line in (1215.7, 1549.1, 2798.8, 6564.6):
        peak = model.mean.sel(wavelength=slice(0.95 * line, 1.05 * line)).idxmax()
        assert peak == pytest.approx(line, rel=0.005)
    assert abs(model.components[0] @ data.true_components[0]) > 0.97
    assert abs(model.components[0] @ model.refit(xi=2).components[0]) < 0.8


@pytest.mark.parametrize(
    ("simulate", "options"),
    [
        (sines, {"n_spectra": 0}),
        (sines, {"n_bad": 100}),
        (sines, {"sigma_in": -1}),
        (quasars, {"n_wavelengths": 2.5}),
        (quasars, {"noise": 0}),
    ],
)
def test_bad_arguments_are_named(simulate, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate(**options)
