"""The fitted model. Each method checks its arguments and hands the work to a neighbour."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from wpca_nb.boundary import Table
from wpca_nb.boundary.axis import labelled, numbered
from wpca_nb.core import signs
from wpca_nb.core.moments import ratio
from wpca_nb.core.posterior import Prior, default_shrinkage
from wpca_nb.core.types import Floats
from wpca_nb.model import convergence, display
from wpca_nb.model.prediction import Calibration, Predictor
from wpca_nb.model.projection import Basis
from wpca_nb.model.settings import Settings, real_number
from wpca_nb.model.solving import Monitor, Solved, solve
from wpca_nb.model.start import start_vectors
from wpca_nb.model.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A weighted PCA, made by `wpca_nb.fit`. It is immutable and does not hold the spectra.

    Every method that takes data takes the forms that `fit` does, and its `sigma`, `ivar`
    and `weights`. The data may be on the model's grid in any order, or on a part of it.
    Results are on the model's whole grid, and lazy if the data are.
    """

    summary: Summary
    settings: Settings
    solved: Solved
    calibration: Calibration | None = None

    @classmethod
    def solve(
        cls, summary: Summary, settings: Settings, start: Any = None, monitor: Monitor = None
    ) -> Model:
        """The model of data that are already summed."""
        weight = summary.moments.weight
        solved = solve(summary.covariance, weight, summary.grid, settings, start, monitor)
        convergence.warn_if_short(solved, settings)
        return cls(summary, settings, solved)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The variable dims."""
        return self.summary.grid.dims

    @property
    def n_components(self) -> int:
        return self.settings.n_components

    @property
    def xi(self) -> float:
        return self.settings.xi

    @property
    def updatable(self) -> bool:
        return self.summary.moments.b is not None

    @property
    def n_spectra(self) -> int:
        """The spectra fitted, not counting any that had no usable value."""
        return self.summary.moments.n_spectra

    @property
    def coverage(self) -> xr.DataArray:
        """The spectra seen at each wavelength."""
        return labelled(self.summary.moments.coverage.copy(), self.summary.grid, name="coverage")

    @property
    def mean(self) -> xr.DataArray:
        """Σwy / Σw; NaN at a wavelength never observed."""
        attrs = copy.deepcopy(self.summary.attrs)
        return labelled(self.summary.moments.mean, self.summary.grid, name="mean", attrs=attrs)

    @property
    def components(self) -> xr.DataArray:
        """(component, wavelength), orthonormal; 0 at a wavelength never observed."""
        axes = numbered("component", self.n_components), self.summary.grid
        return labelled(self.solved.solution.vectors.copy(), *axes, name="components")

    @property
    def covariance(self) -> xr.DataArray:
        """The weighted covariance at xi = 0, read-only. The second set of dims ends in "_2"."""
        matrix, grid = self.summary.covariance.view(), self.summary.grid
        matrix.flags.writeable = False
        return labelled(matrix, grid, grid.twin(), name="covariance", attrs=self._squared_units)

    @property
    def eigenvalues(self) -> xr.DataArray:
        """Those of the covariance scaled by xi, with Σw divided by its maximum."""
        return self._by_component(self.solved.solution.eigenvalues, "eigenvalues", squared=True)

    @property
    def explained_variance(self) -> xr.DataArray:
        """pᵀΣp, in the data's units at any xi."""
        return self._by_component(self._variances, "explained_variance", squared=True)

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """`explained_variance` over the covariance's trace."""
        share = ratio(self._variances, self.summary.covariance.trace())
        return self._by_component(share, "explained_variance_ratio")

    @property
    def moved(self) -> xr.DataArray:
        """Degrees that each component turned in the update, or from `start`; else NaN."""
        return self._by_component(self.solved.moved, "moved").assign_attrs(units="degrees")

    @property
    def convergence(self) -> xr.Dataset:
        """How the solve went, by component and by step. Each variable has a description."""
        return convergence.report(self.solved, self.settings)

    @property
    def verdict(self) -> str:
        """`convergence` in plain sentences, with any remedy."""
        return convergence.verdict(self.solved, self.settings)

    def transform(
        self, data: Any, *, sigma: Any = None, ivar: Any = None, weights: Any = None
    ) -> xr.DataArray:
        """The weighted least-squares scores, (spectrum, component).

        A spectrum with fewer usable pixels than components gets NaN, and a warning.
        """
        return self.basis.transform(self._read(data, sigma, ivar, weights))

    def inverse_transform(self, scores: Any) -> xr.DataArray:
        """mean + scores · components. Labelled scores may leave components out."""
        labels = {"name": self.summary.name, "attrs": copy.deepcopy(self.summary.attrs)}
        return self.basis.inverse_transform(scores, self.summary.grid, **labels)

    def reconstruct(
        self, data: Any, *, sigma: Any = None, ivar: Any = None, weights: Any = None
    ) -> xr.DataArray:
        """The paper's least-squares fit of each spectrum. To fill gaps, use `predict`."""
        return self.basis.reconstruct(self._read(data, sigma, ivar, weights))

    def predict(
        self, data: Any, *, sigma: Any = None, ivar: Any = None, weights: Any = None
    ) -> xr.Dataset:
        """Each spectrum at every wavelength, with error bars: `flux` and `sigma`.

        It is the posterior under a prior on the scores, so the less a spectrum shows, the
        nearer it stays to the mean. `sigma` includes the variance that the components leave
        out, but no measurement noise. `wpca_nb.tune` calibrates it. Both are NaN at a
        wavelength that the model never saw.
        """
        return self.predictor.predict(self._read(data, sigma, ivar, weights))

    def scores(
        self,
        data: Any,
        *,
        sigma: Any = None,
        ivar: Any = None,
        weights: Any = None,
        prior: bool = False,
    ) -> xr.Dataset:
        """`score` and its error `sigma`: those of `transform`, or with `prior`, of `predict`."""
        table = self._read(data, sigma, ivar, weights)
        if prior:
            return self.predictor.scores(table, self.basis)
        return self.basis.scores_and_errors(table)

    def chi2(
        self,
        data: Any,
        *,
        sigma: Any = None,
        ivar: Any = None,
        weights: Any = None,
        per_spectrum: bool = False,
        reduced: bool = False,
    ) -> xr.DataArray:
        """The paper's χ² of `reconstruct`: Σ(w·residual)² / Σw², in the data's units squared.

        With `reduced`, it is divided by the degrees of freedom instead, and is near 1 for a
        fit within the error bars. Spectra with NaN scores are left out.
        """
        table = self._read(data, sigma, ivar, weights)
        return self.basis.chi2(table, per_spectrum=per_spectrum, reduced=reduced)

    def refit(self, *, start: Any = None, monitor: Monitor = None, **changes: Any) -> Model:
        """Solve the kept covariance with other settings. Those not named stay as they are.

        What `wpca_nb.tune` learnt is dropped if `n_components`, `xi` or `smooth` changes.
        """
        settings = self.settings.changed(**changes)
        if start is None and settings.n_iter == 0 and self.solved.source.any():
            start = self  # refinement alone cannot do without a-priori vectors
        model = Model.solve(self.summary, settings, start, monitor)
        return replace(model, calibration=self.calibration) if self._same_fit(model) else model

    def update(
        self,
        batch: Any,
        *,
        sigma: Any = None,
        ivar: Any = None,
        weights: Any = None,
        forget: float = 1.0,
        monitor: Monitor = None,
    ) -> Model:
        """The model that one fit of the old spectra and `batch` together would give.

        The solver starts from these components and keeps their signs; see `moved`. The old
        spectra's weights are first multiplied by `forget`. A batch that shares this grid and
        runs past its ends extends it.
        """
        self.require_updatable("This model")
        if not 0 < real_number("forget", forget) <= 1:
            raise ValueError(f"forget must be above 0 and at most 1, such as 0.9; got {forget}.")
        table = self.summary.read(batch, sigma=sigma, ivar=ivar, weights=weights)
        model = Model.solve(self.summary.plus(table, forget), self.settings, self, monitor)
        return model.calibrated_like(self, table, forget)

    def calibrated_like(
        self, earlier: Model, batch: Table | None = None, forget: float = 1.0
    ) -> Model:
        """This model, with what `wpca_nb.tune` learnt on an earlier part of its data."""
        if earlier.calibration is None or not self._same_fit(earlier):
            return self
        grids = earlier.summary.grid, self.summary.grid
        carried = earlier.calibration.carried(self.prior, *grids, batch, forget)
        return replace(self, calibration=carried)

    def require_updatable(self, who: str) -> None:
        if not self.updatable:
            raise ValueError(
                f"{who} was fitted with updatable=False, so it lacks the sums that take in more "
                "spectra. Fit it again with updatable=True."
            )

    def flip(self, components: int | Iterable[int]) -> Model:
        """The same model with these components, numbered from 1, pointing the other way."""
        chosen = list(components) if isinstance(components, Iterable) else [components]
        labels = range(1, self.n_components + 1)
        if unknown := [label for label in chosen if label not in labels]:
            raise ValueError(f"components {unknown} are not among 1 to {self.n_components}.")
        solution = self.solved.solution
        vectors = np.where(np.isin(labels, chosen)[:, None], 0 - solution.vectors, solution.vectors)
        return replace(
            self, solved=replace(self.solved, solution=replace(solution, vectors=vectors))
        )

    def angles(self, other: Any) -> xr.DataArray:
        """Degrees between our components and the same-numbered ones of `other`; NaN if none."""
        everywhere = np.ones(self.summary.grid.size, bool)
        theirs = start_vectors(other, self.summary.grid, everywhere)[: self.n_components]
        degrees = np.full(self.n_components, np.nan)
        degrees[: len(theirs)] = signs.angles(self.basis.vectors[: len(theirs)], theirs)
        return self._by_component(degrees, "angle").assign_attrs(units="degrees")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, atomically. `wpca_nb.load` opens it."""
        from wpca_nb.model import storage

        storage.save(self, path)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    @property
    def basis(self) -> Basis:
        """The mean and components as plain arrays."""
        return Basis(self.summary.moments.mean, self.solved.solution.vectors.copy())

    @cached_property
    def prior(self) -> Prior:
        """What the covariance and components say that spectra look like."""
        summary, vectors = self.summary, self.solved.solution.vectors
        return Prior.of(summary.moments, summary.covariance, vectors, weighted=summary.weighted)

    @cached_property
    def predictor(self) -> Predictor:
        """What `predict` uses: the tuned choices if there are any, else estimates."""
        if (tuned := self.calibration) is None:
            sums = self.summary.moments, self.summary.covariance
            return Predictor(self.prior, default_shrinkage(self.prior, *sums))
        prior = self.prior if tuned.polish is None else tuned.polish.predictive
        return Predictor(prior, tuned.shrinkage, tuned.band, tuned.outer_band)

    def _same_fit(self, other: Model) -> bool:
        names = ("n_components", "xi", "smooth")
        return all(getattr(self.settings, name) == getattr(other.settings, name) for name in names)

    @cached_property
    def _variances(self) -> Floats:
        vectors = self.solved.solution.vectors
        return np.einsum("ij,ij->i", vectors @ self.summary.covariance, vectors)

    @property
    def _squared_units(self) -> dict[str, str]:
        units = self.summary.attrs.get("units")
        return {"units": f"({units})^2"} if isinstance(units, str) and units else {}

    def _by_component(self, values: Floats, name: str, *, squared: bool = False) -> xr.DataArray:
        attrs = self._squared_units if squared else {}
        return labelled(values.copy(), numbered("component", len(values)), name=name, attrs=attrs)

    def _read(self, data: Any, sigma: Any, ivar: Any, weights: Any) -> Table:
        return self.summary.read(data, sigma=sigma, ivar=ivar, weights=weights).on(
            self.summary.grid
        )
