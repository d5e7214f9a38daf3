"""The gap tests, for the tests of the targets and for the benchmark that prints them."""

import numpy as np
import xarray as xr

import wpca_nb as wp


class GapTest:
    """`shown` is all that a fit may see. The held-out cells are only ever used to mark it."""

    def __init__(self, flux, weights, held_out):
        weights = weights.where(flux.notnull(), 0).astype(float)
        self.shown = xr.Dataset({"flux": flux.where(~held_out), "weights": weights * ~held_out})
        self._cells = (held_out & (weights > 0)).values
        self._flux, self._weights = flux.values[self._cells], weights.values[self._cells]

    @classmethod
    def real(cls, folder, name):
        data = xr.load_dataset(folder / "gap-test" / f"quasar-{name}.nc")
        return cls(data.flux, np.sqrt(data.ivar), data.held_out)

    @classmethod
    def from_files(cls, folder, name):
        """The 186 quasars, prepared by our recipe, without 1,000 Å at each observed end."""
        data = wp.read_spectra(folder / "sdss-quasars").sel(wavelength=slice(4000, 9000))
        data = wp.prepare.drop_sparse(wp.prepare.normalize(wp.prepare.rest_frame(data)))
        if name == "lines":
            data = wp.prepare.standardize(wp.prepare.subtract_continuum(data))
        observed = (1 + data.redshift) * data.wavelength
        held_out = (observed < 5000) | (observed > 8000)
        known = ((data.ivar > 0) & ~held_out).any("spectrum")
        return cls(data.flux, np.sqrt(data.ivar), held_out & known)

    @classmethod
    def simulated(cls):
        data = wp.datasets.sines(1000, sigma_in=0.1, n_bad=40)
        return cls(data.complete_flux, 1 / data.sigma, data.held_out)

    def chi2(self, guess):
        error = self._flux - np.broadcast_to(guess, self._cells.shape)[self._cells]
        return np.sum((self._weights * error) ** 2) / np.sum(self._weights**2)

    def inside_band(self, prediction):
        error = self._flux - prediction.flux.values[self._cells]
        sigma = np.hypot(prediction.sigma.values[self._cells], 1 / self._weights)
        return np.mean(np.abs(error) < 1.96 * sigma)
