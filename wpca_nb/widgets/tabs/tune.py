"""The Tune tab: what the settings do to the components."""

from __future__ import annotations

from typing import Any

import ipywidgets as ipw
import numpy as np
from bokeh.layouts import column

from wpca_nb.model import Model
from wpca_nb.plots.basis import ComponentsChart, MeanChart
from wpca_nb.plots.images import CovarianceChart, MapChart
from wpca_nb.plots.variance import ScreeChart
from wpca_nb.widgets.host import BokehView
from wpca_nb.widgets.parts import Note, columns, row, set_visible
from wpca_nb.widgets.tabs.base import Tab
from wpca_nb.widgets.tabs.surface import SurfaceBox


class TuneTab(Tab):
    """The mean and components over the coverage, the scree plot and the covariance."""

    follows = ("stage", "pinned", "tuning")

    def build(self, model: Model) -> list[ipw.Widget]:
        self._maps = len(model.dims) == 2
        if self._maps:
            self._mean: Any = MapChart(model, "mean", signed=False, height=235)
            self._components: Any = MapChart(model, "components", signed=True, height=235)
        else:
            self._mean = MeanChart(self.axis, height=140)
            shared = self._mean.figure.x_range
            self._components = ComponentsChart(self.axis, height=330, x_range=shared)
            self._mean.figure.xaxis.visible = False
        self._scree = ScreeChart(height=190)
        self._covariance = CovarianceChart(self.axis, height=280)
        self._left, self._right = (
            BokehView(column(top.figure, bottom.figure, sizing_mode="stretch_width"))
            for top, bottom in ((self._mean, self._components), (self._scree, self._covariance))
        )
        self._surface = SurfaceBox(self.bindings)
        return [self._buttons(), self._surface, columns((self._left, 3), (self._right, 2))]

    def _buttons(self) -> ipw.HBox:
        state = self.state
        pin = self.button("Pin", "Keep this model as grey curves, to compare with", state.pin)
        self._unpin = self.button("Unpin", "Forget the pinned model", state.unpin)
        suggest = self.button(
            "Suggest",
            "Choose the components and xi by cross-validation (needs the spectra)",
            self._surface.request,
            disabled=state.data is None,
        )
        self._map = self.menu("map", "The component to draw", lambda _: self.refresh(), 90)
        set_visible(self._map, self._maps)
        self._summary = Note(flex="1 1 300px")
        return row(pin, self._unpin, suggest, self._map, self._summary)

    def refresh(self) -> None:
        model, pinned = self.state.model, self.state.pinned
        with self._left.batch():
            if self._maps:
                self._mean.draw(model, 0)
                self._components.draw(model, self.offer_components(self._map, model))
            else:
                self._mean.draw(model)
                self._components.draw(model, pinned)
        with self._right.batch():
            self._scree.draw(model, pinned)
            self._covariance.draw(model)
        self._surface.refresh()
        set_visible(self._unpin, pinned is not None)
        if pinned is None:
            self._summary.say(_summary(model), "quiet")
        else:
            self._summary.say(_angles(model, pinned))


def _summary(model: Model) -> str:
    share = float(model.explained_variance_ratio.sum())
    return (
        f"{model.n_spectra:,} spectra × {model.summary.grid.size:,} variables. "
        f"The components explain {share:.1%} of the variance"
        + (": over 100%, since gaps make the covariance indefinite." if share > 1.001 else ".")
    )


def _angles(model: Model, pinned: Model) -> str:
    degrees = model.angles(pinned).values
    listed = ", ".join(f"{angle:.1f}°" for angle in degrees[np.isfinite(degrees)])
    return f"Angles to the pinned model (xi = {pinned.xi:g}, grey): {listed}"
