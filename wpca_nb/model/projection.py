"""Fit labelled spectra with a mean and components: scores, reconstructions and χ²."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wpca_nb.boundary import Axis, Table
from wpca_nb.boundary.axis import labelled, numbered
from wpca_nb.boundary.forms import as_numbers, from_pandas
from wpca_nb.boundary.grids import show_labels
from wpca_nb.core import scores as core
from wpca_nb.core.blocks import BLOCK_CELLS, row_slices
from wpca_nb.core.types import Floats
from wpca_nb.errors import ExtrapolationWarning, warn
from wpca_nb.progress import progress

#: Below this visible share, least squares can magnify errors tenfold into a gap.
BARELY_VISIBLE = 0.01


@dataclass(frozen=True, eq=False)
class Basis:
    """A mean (p,), NaN where never observed, and components (k, p). Tables are on its grid."""

    mean: Floats
    vectors: Floats

    def transform(self, table: Table) -> xr.DataArray:
        return label_scores(table.map_rows(self.scores, len(self.vectors)), table)

    def scores_and_errors(self, table: Table) -> xr.Dataset:
        if not table.weighted:
            raise ValueError(
                "Least-squares scores have errors only if the data do. Pass sigma=, ivar= or "
                "weights=, or use prior=True."
            )
        both = table.map_rows(self._scores_and_errors, 2, len(self.vectors))
        return label_scores_and_errors(both, table)

    def reconstruct(self, table: Table) -> xr.DataArray:
        return table.like_data(table.map_rows(self._reconstruct, len(self.mean)))

    def chi2(self, table: Table, *, per_spectrum: bool, reduced: bool) -> xr.DataArray:
        sums = table.map_rows(partial(self._chi2_sums, reduced=reduced), 2)
        top, bottom = (labelled(sums[:, i], table.samples, name="chi2") for i in range(2))
        if not per_spectrum:
            top, bottom = top.sum(), bottom.where(top.notnull()).sum()
        return top / bottom.where(bottom > 0)

    def scores(self, table: Table) -> Floats:
        """(n, k) for a table in memory, with one warning for all the rows left NaN."""
        with table.observations() as data, progress("Scores", data.shape[0]) as advance:
            scores = core.least_squares(data, self.mean, self.vectors, advance)
        if (lacking := np.flatnonzero(np.isnan(scores[:, 0]))).size:
            warn(
                f"{_count(len(lacking))} fewer usable pixels than the {len(self.vectors)} "
                f"components, so the scores are NaN: {table.row_names(lacking)}. Use fewer "
                "components, or model.predict, which needs no least number."
            )
        return scores

    def _scores_and_errors(self, table: Table) -> Floats:
        scores = self.scores(table)
        with table.observations() as data:
            errors = core.standard_errors(data, self.vectors)
        return np.stack([scores, np.where(np.isnan(scores), np.nan, errors)], axis=1)

    def _reconstruct(self, table: Table) -> Floats:
        scores = self.scores(table)
        self._warn_of_extrapolation(table, np.isfinite(scores[:, 0]))
        result = scores @ self.vectors
        result += self.mean
        return result

    def _warn_of_extrapolation(self, table: Table, solved: Any) -> None:
        share, known = np.ones(len(solved)), np.isfinite(self.mean)
        with table.observations() as data:
            width = max(len(self.mean), len(self.vectors) ** 2)
            for rows in row_slices(len(solved), width, BLOCK_CELLS // 8):
                present = data.present(rows)[:, known]
                gappy = ~present.all(axis=1)
                if gappy.any():
                    share[rows][gappy] = core.visible_share(present[gappy], self.vectors[:, known])
        if (risky := np.flatnonzero(solved & (share < BARELY_VISIBLE))).size:
            warn(
                f"{_count(len(risky))} gaps that hide nearly all of some mix of components: "
                f"{table.row_names(risky)}. The least-squares system is ill-conditioned, and "
                "reconstruct can be far off inside those gaps. Use model.predict to fill gaps.",
                ExtrapolationWarning,
            )

    def _chi2_sums(self, table: Table, *, reduced: bool) -> Floats:
        """Σ(w·residual)², and Σw² or the degrees of freedom, for each row."""
        scores, known = self.scores(table), np.isfinite(self.mean)
        sums = np.empty((len(scores), 2))
        with table.observations() as data:
            for rows in row_slices(*data.shape):
                values, weights = (part[:, known] for part in data.read(rows))
                residual = values - self.mean[known] - scores[rows] @ self.vectors[:, known]
                sums[rows, 0] = ((weights * residual) ** 2).sum(axis=1)
                freedom = (weights > 0).sum(axis=1) - len(self.vectors)
                sums[rows, 1] = freedom if reduced else (weights**2).sum(axis=1)
        return sums

    def inverse_transform(self, scores: Any, grid: Axis, **labels: Any) -> xr.DataArray:
        """mean + scores · components. Labelled scores may leave components out."""
        scores = _labelled_scores(scores, len(self.vectors))
        samples = Axis.of(scores, (d for d in scores.dims if d != "component"), scalars=True)
        flat = scores.transpose(..., "component").data.reshape(
            samples.size, scores.sizes["component"]
        )
        vectors = self.vectors[scores["component"].to_numpy().astype(int) - 1]
        return labelled(flat @ vectors + self.mean, samples, grid, **labels)


def label_scores(array: Any, table: Table, name: str = "score") -> xr.DataArray:
    if "component" in table.samples.dims or "component" in table.samples.labels.variables:
        raise ValueError(
            "The data have a dim or coordinate called 'component', which the scores need. "
            "Rename it, as in data.rename(component='sample')."
        )
    units = {"units": table.attrs["units"]} if "units" in table.attrs else {}
    return labelled(
        array, table.samples, numbered("component", array.shape[1]), name=name, attrs=units
    )


def label_scores_and_errors(both: Any, table: Table) -> xr.Dataset:
    """From an array (n, 2, k)."""
    names = ("score", "sigma")
    return xr.Dataset({name: label_scores(both[:, i], table, name) for i, name in enumerate(names)})


def _labelled_scores(scores: Any, k: int) -> xr.DataArray:
    if isinstance(scores, xr.Dataset) and "score" in scores:
        scores = scores["score"]
    elif isinstance(scores, pd.DataFrame | pd.Series):
        scores = from_pandas(scores, "scores", "component")
    if not isinstance(scores, xr.DataArray):
        values = as_numbers(scores, "scores")
        dims = ["spectrum", "component"][-values.ndim :] if values.ndim in (1, 2) else None
        scores = xr.DataArray(values, dims=dims)
    elif "component" in scores.coords and "component" not in scores.dims:
        scores = scores.expand_dims("component")
    if "component" not in scores.indexes:
        if scores.sizes.get("component") != k:
            raise ValueError(
                f"scores must have {k} values for each spectrum, along a last axis or a dim "
                f"called 'component'; got {dict(scores.sizes)}. Pass what model.transform returns."
            )
        return scores.assign_coords(component=np.arange(1, k + 1))
    labels = scores.indexes["component"]
    if (unknown := ~labels.isin(range(1, k + 1))).any():
        raise ValueError(
            f"scores has the components {show_labels(labels[unknown])}, but the model's are 1 to "
            f"{k}. Select those, or refit with more."
        )
    return scores


def _count(n: int) -> str:
    return "1 spectrum has" if n == 1 else f"{n:,} spectra have"
