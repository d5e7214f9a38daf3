"""What a user can set on a panel, checked as it is set."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import traitlets
import xarray as xr
from traitlets import TraitError

from wpca_nb.model import Model, Settings
from wpca_nb.model.start import start_vectors
from wpca_nb.plots.sample import Sample

SETTINGS = tuple(vars(Settings()))
STARTS = ("default", "random", "a-priori", "pinned")
XI_RANGE = (-1.0, 3.0)


class Checked(traitlets.TraitType):
    """A trait for any value. Unlike `traitlets.Any`, it shows None to its validator too."""

    default_value = None


class Opaque(Checked):
    """A trait for arrays and other large values, which changes whenever it gets another object."""

    def set(self, obj: Any, value: Any) -> None:
        new, old = self._validate(obj, value), obj._trait_values.get(self.name)
        obj._trait_values[self.name] = new
        if new is not old:
            obj._notify_trait(self.name, old, new)


class Choices(traitlets.HasTraits):
    """The settings of `fit`, the start, and what is selected. `Panel` documents each."""

    n_components, xi, solver, n_iter, n_refine, tol, smooth = (Checked() for _ in SETTINGS)
    start = Checked("default")
    apriori = Opaque()
    pinned = traitlets.Instance(Model, allow_none=True, read_only=True)
    selected = Checked(())
    hidden = Checked()

    # A subclass provides these.
    model: Any
    sample: Sample | None
    xi_range = XI_RANGE

    @property
    def most_components(self) -> int:
        """The number of variables that were observed."""
        return int((self.model.coverage > 0).sum())

    @property
    def settings(self) -> Settings:
        """The settings together. It is an error if they conflict."""
        return Settings(**{name: getattr(self, name) for name in SETTINGS})

    @traitlets.validate(*SETTINGS)
    def _check_setting(self, proposal: Any) -> Any:
        name = proposal.trait.name
        try:
            value = getattr(Settings(**{name: proposal.value}), name)
        except (TypeError, ValueError) as error:
            raise TraitError(str(error)) from None
        if name == "xi" and not self.xi_range[0] <= value <= self.xi_range[1]:
            low, high = self.xi_range
            raise TraitError(
                f"xi must be from {low:g} to {high:g} in a panel; got {value:g}. "
                f"For another value, use panel.model.refit(xi={value:g})."
            )
        if name == "n_components" and value > self.most_components:
            raise TraitError(
                f"n_components must be at most {self.most_components}, the number of observed "
                f"variables; got {value}."
            )
        return value

    @traitlets.validate("start")
    def _check_start(self, proposal: Any) -> str:
        value = "default" if proposal.value is None else proposal.value
        if not isinstance(value, str):
            self.apriori = value
            return "a-priori"
        if value not in STARTS:
            raise TraitError(f"start must be one of {STARTS}, or a-priori vectors; got {value!r}.")
        if value == "pinned" and self.pinned is None:
            raise TraitError("Nothing is pinned to start from. Press Pin, or call panel.pin().")
        if value == "a-priori" and self.apriori is None:
            raise TraitError(
                "There are no a-priori vectors. Give a model or an array with "
                "wp.explore(data, start=...), or set panel.start to one."
            )
        return value

    @traitlets.validate("apriori")
    def _check_apriori(self, proposal: Any) -> Any:
        if proposal.value is not None:
            seen = self.model.coverage.values.ravel() > 0
            try:
                start_vectors(proposal.value, self.model.summary.grid, seen)
            except (TypeError, ValueError) as error:
                raise TraitError(str(error)) from None
        return proposal.value

    @traitlets.validate("selected")
    def _check_selected(self, proposal: Any) -> list[Any]:
        labels = proposal.value
        if isinstance(labels, xr.DataArray | np.ndarray | pd.Series):
            labels = pd.Index(np.ravel(labels), tupleize_cols=False).tolist()
        if labels is None or (isinstance(labels, list | tuple) and not labels):
            return []
        if self.sample is None:
            raise TraitError("This panel has no spectra to select. Use wp.explore(data).")
        one_tuple = isinstance(labels, tuple) and labels in self.sample.labels
        if one_tuple or isinstance(labels, str) or not isinstance(labels, Iterable):
            labels = [labels]
        try:
            return list(dict.fromkeys(self.sample.labels[self.sample.rows_of(labels)].tolist()))
        except (TypeError, ValueError) as error:
            raise TraitError(f"selected: {error}") from None

    @traitlets.validate("hidden")
    def _check_hidden(self, proposal: Any) -> tuple[float, float] | None:
        if proposal.value is None:
            return None
        try:
            low, high = sorted(float(end) for end in proposal.value)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low <= high:
            raise TraitError(f"hidden must be (from, to) or None; got {proposal.value!r}.")
        return low, high
