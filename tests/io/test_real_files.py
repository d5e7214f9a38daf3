"""Every real sample, against a plain reading with astropy, NumPy or pandas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import wpca_nb as wp

BAD_BITS = 0x40000 | 0x400000 | 0x800000 | 0x2000000 | 0x8000000 | 0x10000000


@pytest.fixture
def formats(shared_data):
    return shared_data / "formats"


def check(spectrum, wavelength, flux, ivar):
    """The good pixels are exactly those given, wherever they lie on a common grid."""
    good, ours = ivar > 0, spectrum.dropna("wavelength", subset=["flux"])
    assert_allclose(ours.wavelength, wavelength[good], rtol=1e-6)
    assert_allclose(ours.flux, flux[good], rtol=1e-6)
    assert_allclose(ours.ivar, ivar[good], rtol=1e-6)
    assert_array_equal(spectrum.ivar > 0, spectrum.flux.notnull())


def inverse_square(sigma):
    return np.where((sigma > 0) & (sigma < 1e38), sigma, np.inf) ** -2.0


def test_sdss(formats):
    data = wp.read_spectra(formats / "sdss")
    assert data.sizes["spectrum"] == 7
    assert (data.wavelength.units, data.flux.units) == ("Å", "1e-17 erg/s/cm²/Å")
    for path in (formats / "sdss").glob("spec-*"):
        ours, pixels, row = data.sel(spectrum=path.stem), *(fits.getdata(path, n) for n in (1, 2))
        ivar = pixels["ivar"] * (pixels["and_mask"] & BAD_BITS == 0)
        check(ours, 10 ** pixels["loglam"].astype(float), pixels["flux"], ivar)
        assert (ours.redshift, ours["class"]) == (row["Z"][0], row["CLASS"][0].strip())
        assert path.stem == f"spec-{int(ours.plate):04}-{int(ours.mjd)}-{int(ours.fiber):04}"
    for path in (formats / "sdss").glob("spSpec-*"):
        ours, (rows, header) = data.sel(spectrum=path.stem), fits.getdata(path, header=True)
        wavelength = 10 ** (header["COEFF0"] + header["COEFF1"] * np.arange(rows.shape[1]))
        ivar = inverse_square(rows[2]) * (rows[3].astype(int) & BAD_BITS == 0)
        check(ours, wavelength, rows[0], ivar)
        assert (ours.redshift, ours["class"]) == (header["Z"], "QSO")


def test_desi(formats):
    with pytest.warns(wp.DataWarning, match="7 spectra have no good pixel"):
        data = wp.read_spectra(formats / "desi")
    assert_allclose(data.wavelength, np.linspace(3600, 9824, 7781))
    for path in (formats / "desi").iterdir():
        with fits.open(path) as hdus:
            for row, target in enumerate(hdus["FIBERMAP"].data["TARGETID"]):
                total, ivar = np.zeros((2, 7781))
                for arm, start in {"B": 0, "R": 2700, "Z": 4900}.items():
                    weight = hdus[f"{arm}_IVAR"].data[row] * (hdus[f"{arm}_MASK"].data[row] == 0)
                    total[start:][: weight.size] += (
                        hdus[f"{arm}_FLUX"].data[row].astype(float) * weight
                    )
                    ivar[start:][: weight.size] += weight
                flux = total / np.where(ivar > 0, ivar, 1)
                check(data.sel(spectrum=target), data.wavelength.values, flux, ivar)


def test_logarithmic_image_with_errors_apart(formats):
    path, errors = formats / "fits-1d/PH957_f.fits", formats / "fits-1d/PH957_e.fits"
    data = wp.read_spectra(path)
    assert data.wavelength[[0, -1]].round().values.tolist() == [3812, 10932]
    wavelength = 10 ** (3.58109715864 + 2.172975688579e-05 * np.arange(21059))
    check(data.squeeze(), wavelength, fits.getdata(path), inverse_square(fits.getdata(errors)))
    assert data.identical(wp.read_spectra(path, sigma=errors))
    assert data.identical(wp.read_spectra(formats / "fits-1d/PH957*"))


def test_sdss_image_with_unnamed_extensions(formats):
    path = formats / "fits-1d/SDSSJ220248.31+123656.3.fits"
    flux, ivar, loglam = (fits.getdata(path, n) for n in range(3))
    data = wp.read_spectra(path).squeeze()
    check(data, 10**loglam, flux, ivar)
    # The scatter between pixels shows that the extension is 1/σ² and not σ.
    assert 0.7 < (abs(data.flux - data.flux.shift(wavelength=2)) * data.ivar**0.5).median() < 1.3


@pytest.mark.parametrize(
    "name", ["J1646_diffskysub_norm1.dr5", "UM184.dat.gz", "spec-4231-55444-0035.dr9"]
)
def test_text_without_a_header(formats, name):
    wavelength, flux, sigma = np.loadtxt(formats / "text" / name, usecols=(0, 1, 2)).T
    with pytest.warns(wp.DataWarning, match="sigma=2"):
        data = wp.read_spectra(formats / "text" / name)
    check(data.squeeze(), wavelength, flux, inverse_square(sigma))


def test_best_fit_is_not_an_error(formats):
    data = wp.read_spectra(formats / "text/csvSpectrum.csv")
    assert list(data) == ["flux"]
    assert_allclose(data.flux[0], pd.read_csv(formats / "text/csvSpectrum.csv")["Flux"])


def test_wide_and_long_tables(formats):
    coffee = np.loadtxt(formats / "tables/coffee_spectra.csv", delimiter=",", skiprows=1)
    assert_array_equal(wp.read_spectra(formats / "tables/coffee_spectra.csv").flux, coffee)
    data = wp.read_spectra(formats / "tables/quasars-long.csv")
    for name, rows in pd.read_csv(formats / "tables/quasars-long.csv").groupby("id"):
        ours = data.sel(spectrum=name)
        check(ours, rows.wavelength.values, rows.flux.values, inverse_square(rows.error.values))
        assert ours.redshift == pytest.approx(rows.z.iloc[0])
    with pytest.raises(wp.io.ReadError, match="no table"):
        wp.read_spectra(formats / "tables/coffee_labels.csv")


def test_gridded_field(formats):
    path = formats / "tables/ostia_monthly.nc"
    data = wp.read_spectra(path)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        xr.testing.assert_equal(data.flux, plain.surface_temperature)
    model = wp.fit(data.isel(longitude=slice(200, 220)), dim=("latitude", "longitude"))
    assert model.n_spectra == 54


@pytest.fixture(scope="module")
def quasars(shared_data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WPCA_NB_SDSS", str(shared_data / "sdss-quasars"))
        return wp.datasets.sdss_quasars()


def prepared(spectra):
    return spectra.pipe(wp.prepare.rest_frame, step=1e-3).pipe(wp.prepare.normalize)


def test_every_quasar_is_listed_and_can_be_saved(quasars, shared_data, tmp_path):
    assert set(quasars.file.values) == {p.name for p in (shared_data / "sdss-quasars").iterdir()}
    quasars.to_netcdf(tmp_path / "quasars.nc", engine="h5netcdf")
    assert wp.read_spectra(tmp_path / "quasars.nc").identical(quasars)


def test_the_mean_quasar_peaks_on_its_lines(quasars):
    model = wp.fit(prepared(quasars))
    assert model.n_spectra == 186
    for line in (1549.0, 2799.0):
        peak = model.mean.sel(wavelength=slice(0.93 * line, 1.07 * line)).idxmax()
        assert abs(np.log10(peak / line)) <= 1e-3


def test_without_noisy_pixels_the_first_component_is_emission_lines(quasars):
    trimmed = prepared(quasars.sel(wavelength=slice(4000, 9000)))
    for spectra in (trimmed, wp.prepare.mask_noisy(prepared(quasars), 0.3)):
        first = wp.fit(wp.prepare.drop_sparse(spectra)).components[0]
        assert first.idxmax() == pytest.approx(1215.7, abs=4)
        assert first.sel(wavelength=slice(1300, None)).idxmax() == pytest.approx(1549, abs=5)
