"""`Model.predict` and `Model.scores`, and what `tune` learns for them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from wpca_nb.boundary import Axis, Table
from wpca_nb.boundary.grids import ascending_order, flat_places
from wpca_nb.core.blocks import BLOCK_CELLS, row_slices
from wpca_nb.core.polish import Polish
from wpca_nb.core.posterior import Prior, beyond_ends, posterior
from wpca_nb.core.types import Bools, Floats
from wpca_nb.model.projection import Basis, label_scores_and_errors
from wpca_nb.progress import progress


@dataclass(frozen=True, eq=False)
class Calibration:
    """What cross-validation chose.

    Attributes
    ----------
    shrinkage : divides the evidence of the pixels
    band, outer_band : multiply `sigma` within a spectrum's observed range, and beyond its ends
    polish : the EM refinement that replaces the components in `predict`, if it did better
    """

    shrinkage: float
    band: float
    outer_band: float
    polish: Polish | None = None

    def carried(
        self, fresh: Prior, old: Axis, new: Axis, batch: Table | None = None, forget: float = 1.0
    ) -> Calibration:
        """For a model of more spectra, whose own prior is `fresh`. A polish learns from `batch`."""
        if self.polish is None:
            return self
        polish = self.polish.faded(forget).completed(fresh, flat_places(new, old, "the model"))
        if batch is not None:
            polish = polish.absorb(measured(batch.on(new), polish.prior))
        return replace(self, polish=polish)


def measured(table: Table, prior: Prior) -> Iterator[tuple[Floats, Floats]]:
    """The values and measurement variances, a block of rows at a time."""
    width = max(table.grid.size, (len(prior.loadings) + 1) ** 2)
    for part in (chunk.compute() for chunk in table.chunks()) if table.lazy else [table]:
        with part.observations() as data:
            for rows in row_slices(data.shape[0], width, BLOCK_CELLS // 8):
                values, weights = data.read(rows)
                yield values, prior.measurement_variance(weights, weighted=table.weighted)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A prior with its shrinkage and band. Tables are on its grid."""

    prior: Prior
    shrinkage: float
    band: float = 1.0
    outer_band: float = 1.0

    def predict(self, table: Table) -> xr.Dataset:
        both = table.map_rows(self._flux_and_sigma, 2, table.grid.size)
        flux, sigma = table.like_data(both[:, 0], "flux"), table.like_data(both[:, 1], "sigma")
        sigma.attrs = {key: value for key, value in sigma.attrs.items() if key == "units"}
        parts = {"flux": flux, "sigma": sigma}  # an uncertainty may have come as a coordinate
        return xr.Dataset({k: v.drop_vars(list(parts), errors="ignore") for k, v in parts.items()})

    def scores(self, table: Table, basis: Basis) -> xr.Dataset:
        both = table.map_rows(partial(self._scores, basis=basis), 2, len(basis.vectors))
        return label_scores_and_errors(both, table)

    def _posteriors(self, table: Table) -> Iterator[tuple[slice, Floats, Floats, Bools]]:
        """Block by block: the rows, the mean and covariance of z, and the usable cells."""
        top = 0
        with progress("Predicting", len(table.values)) as advance:
            for values, variance in measured(table, self.prior):
                z, doubt = posterior(*self.prior.evidence(values, variance), self.shrinkage)
                yield slice(top, top := top + len(z)), z, doubt, np.isfinite(variance)
                advance(len(z))

    def _flux_and_sigma(self, table: Table) -> Floats:
        result = np.empty((len(table.values), 2, table.grid.size))
        order = ascending_order(table.grid)
        for rows, z, doubt, present in self._posteriors(table):
            band = np.where(np.logical_or(*beyond_ends(present, order)), self.outer_band, self.band)
            result[rows, 0] = self.prior.flux(z)
            result[rows, 1] = band * np.sqrt(self.prior.explained(doubt) + self.prior.leftover)
        result[:, 1, ~self.prior.known] = np.nan
        return result

    def _scores(self, table: Table, basis: Basis) -> Floats:
        """The posterior spectrum, projected on the model's components."""
        offset = basis.vectors @ np.nan_to_num(self.prior.mean - basis.mean)
        turn = self.prior.loadings @ basis.vectors.T
        result = np.empty((len(table.values), 2, len(basis.vectors)))
        for rows, z, doubt, _ in self._posteriors(table):
            result[rows, 0] = offset + z @ turn
            result[rows, 1] = self.band * np.sqrt(((doubt @ turn) * turn).sum(axis=1).clip(0))
        return result
