"""Folders, common grids, bad files, lazy reading, netCDF and zarr."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import wpca_nb as wp
from wpca_nb.io import ReadError

WAVE = 4000 + 2.0 * np.arange(40)
FLUX = np.random.default_rng(0).normal(10, 1, (12, 40))


def write(path, wave, flux, header="wavelength flux error"):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.c_[wave, flux, np.full(len(wave), 0.5)], header=header)
    return path


@pytest.fixture
def folder(tmp_path):
    for n, flux in enumerate(FLUX):
        write(tmp_path / f"s{n}.txt", WAVE, flux)
    return tmp_path


def test_folder_glob_and_list_agree(folder):
    for stray in ("README", "readme.txt", "notes.txt", "sources.list", "plot.png", ".hidden"):
        (folder / stray).write_text("Spectra from 2020.\nTaken with care, over 3 nights.\n")
    data = wp.read_spectra(folder)
    assert_array_equal(data.flux, FLUX)
    assert data.spectrum.values.tolist() == [f"s{n}" for n in range(12)]
    assert data.identical(wp.read_spectra(f"{folder}/*.txt"))
    assert data.identical(wp.read_spectra(folder / f"s{n}.txt" for n in range(12)))
    assert wp.fit(data, n_components=2).n_spectra == 12


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s5b.txt", b"404 Not Found"),
        ("s5b.txt", b""),
        ("s5b.fits", b"<html>"),
        ("s5b.txt.gz", b"\x1f\x8b\x08 cut"),
        ("s5b.xlsx", b"PK\x03\x04 cut"),
        ("s5b.nc", b"\x89HDF cut"),
    ],
)
def test_one_bad_file_is_named_or_skipped(folder, name, content):
    (folder / name).write_bytes(content)
    with pytest.raises(ReadError, match=rf'{name}.*errors="skip"'):
        wp.read_spectra(folder)
    with pytest.warns(wp.DataWarning, match=f"Skipped 1 of 13 files: {name}"):
        data = wp.read_spectra(folder, errors="skip")
    assert_array_equal(data.flux, FLUX)
    assert data.skipped.startswith(f"{name}: ")


def test_nothing_to_read(tmp_path):
    for source in (tmp_path, tmp_path / "absent.csv", f"{tmp_path}/*.fits", []):
        with pytest.raises(FileNotFoundError):
            wp.read_spectra(source)
    with pytest.raises(TypeError, match=r"wp\.fit"):
        wp.read_spectra(FLUX)


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "wide"},
        {"errors": "err.csv"},
        {"chunks": 0},
        {"sigma": 2, "ivar": 2},
        {"grid": 5},
    ],
)
def test_bad_arguments_are_named(folder, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        wp.read_spectra(folder, **options)


def test_equal_names_in_two_folders_stay_apart(tmp_path):
    for n, night in enumerate(("mon", "tue")):
        write(tmp_path / night / "star.txt", WAVE, FLUX[n])
    data = wp.read_spectra(f"{tmp_path}/**/*")
    assert_array_equal(data.flux.sel(spectrum="tue/star.txt"), FLUX[1])


def test_shared_pixels_are_kept_across_ranges_units_and_rounding(tmp_path):
    write(tmp_path / "a.txt", WAVE[:30], FLUX[0, :30], "wave(A) flux err")
    write(tmp_path / "b.txt", (WAVE[10:] + 0.004) / 10, FLUX[1, 10:], "wave(nm) flux err")
    data = wp.read_spectra(tmp_path)
    assert_allclose(data.wavelength, WAVE, atol=0.005)
    assert_array_equal(data.flux[0], [*FLUX[0, :30], *[np.nan] * 10])
    assert_array_equal(data.flux[1], [*[np.nan] * 10, *FLUX[1, 10:]])


@pytest.mark.parametrize("other", [WAVE + 0.6, WAVE + 1, 4000 + 4.0 * np.arange(40)])
def test_other_pixels_are_rebinned(tmp_path, other):
    for name, wave in {"a.txt": WAVE, "b.txt": other}.items():
        write(tmp_path / name, wave, wave / 100)
    with pytest.warns(wp.DataWarning, match="rebinned"):
        data = wp.read_spectra(tmp_path).sel(wavelength=slice(4005, 4070))
    assert_allclose(data.flux, [data.wavelength / 100] * 2, atol=0.015)
    chosen = wp.read_spectra(tmp_path, grid=[4013, 4033])
    assert_allclose(chosen.ivar[0], 10 / 0.5**2)


@pytest.mark.parametrize("factor", [0.1, 1e-10, 1e6])
def test_mixed_units_are_refused(folder, factor):
    write(folder / "odd.txt", WAVE * factor, FLUX[0])
    with pytest.raises(ReadError, match=r"odd\.txt.*wavelength_units="):
        wp.read_spectra(folder)


def test_an_absurd_grid_is_refused(tmp_path):
    write(tmp_path / "a.txt", 4000 + 1e-5 * np.arange(40), FLUX[0])
    write(tmp_path / "b.txt", 4000 + 1.3e-5 * np.arange(40), FLUX[0])
    write(tmp_path / "c.txt", 9000 + 1e-5 * np.arange(40), FLUX[0])
    with pytest.raises(ReadError, match=r"500,000,0.* wavelengths"):
        wp.read_spectra(tmp_path)


def test_files_that_do_not_belong_together(folder):
    odd = write(folder / "odd.txt", WAVE, FLUX[0], "wavenumber flux err")
    with pytest.raises(ReadError, match="wavenumber axis"):
        wp.read_spectra(folder)
    write(odd, WAVE, FLUX[0], "wavelength flux model")
    with pytest.raises(ReadError, match=r"none in odd\.txt.*sigma=False"):
        wp.read_spectra(folder)
    assert list(wp.read_spectra(folder, sigma=False)) == ["flux"]


def test_chunks_read_only_what_is_asked_for(folder):
    eager, lazy = wp.read_spectra(folder), wp.read_spectra(folder, chunks=5)
    assert lazy.flux.chunks == ((5, 5, 2), (40,))
    assert lazy.compute().identical(eager)
    assert_allclose(wp.fit(lazy).components, wp.fit(eager).components, atol=1e-9)
    (folder / "s0.txt").unlink()
    assert_array_equal(lazy.flux[5:], FLUX[5:])
    with pytest.raises(FileNotFoundError):
        lazy.compute()


@pytest.mark.parametrize("chunks", [None, 5])
@pytest.mark.parametrize("name", ["a.nc", "classic.nc", "a.zarr"])
@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_round_trip(folder, name, chunks):
    data = wp.read_spectra(folder, wavelength_units="Å")
    if name.endswith("zarr"):
        data.to_zarr(folder / name)
    else:
        data.to_netcdf(folder / name, engine="scipy" if "classic" in name else "h5netcdf")
    again = wp.read_spectra(folder / name, chunks=chunks)
    assert (again.flux.chunks is None) == (chunks is None)
    xr.testing.assert_identical(again.compute(), data)


def test_a_store_with_other_names(tmp_path):
    cells = ("pixel", "star")
    variables = {
        "counts": (cells, FLUX.T),
        "counts_var": (cells, FLUX.T**2),
        "lam": ("pixel", WAVE),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    data = wp.read_spectra(tmp_path / "a.nc")
    assert_allclose(data.sigma, FLUX.T)
    assert_array_equal(wp.fit(data).mean["lam"], WAVE)


def test_stores_are_joined_and_remember_their_frame(tmp_path):
    data = wp.datasets.quasars(20, n_wavelengths=50)
    for name, part in {"a.nc": slice(0, 8), "b.nc": slice(8, 20)}.items():
        data.isel(spectrum=part).to_netcdf(tmp_path / name, engine="h5netcdf")
    joined = wp.read_spectra(tmp_path)
    xr.testing.assert_equal(joined.drop_vars("file"), data[["flux", "ivar"]])
    assert joined.wavelength.frame == "rest"
