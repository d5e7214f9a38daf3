"""Images: the covariance matrix, and the maps of a gridded field."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.palettes import RdBu11, Viridis256, interp_palette

from wpca_nb.model import Model
from wpca_nb.plots.arguments import expect_model
from wpca_nb.plots.axis import Axis
from wpca_nb.plots.style import add_color_bar, padded

_DIVERGING = interp_palette(RdBu11, 101)
_NO_DATA = (133, 133, 133, 0.25)


class ImageChart:
    """Values on the grid of two axes. Signed values get a diverging scale about zero."""

    #: Along each side. A finer grid is sampled, which keeps a redraw quick.
    most_pixels = 240

    def __init__(self, across: Axis, up: Axis, name: str, *, signed: bool, **options: Any) -> None:
        self.figure = across.figure(
            name, y=up.label, y_axis_type=up.kind, y_range=up.range(), **options
        )
        across.set_ticks(self.figure.xaxis[0], self.figure.xgrid[0], 3)
        up.set_ticks(self.figure.yaxis[0], self.figure.ygrid[0], 3)
        self.figure.grid.visible = False
        #: The flat grid's indices that are drawn, along each side.
        self.columns, self.rows = (
            axis.order[axis.evenly(min(axis.x.size, self.most_pixels))] for axis in (across, up)
        )
        (left, right), (bottom, top) = across.edges(self.columns.size), up.edges(self.rows.size)
        self._signed = signed
        self._source = ColumnDataSource({"image": []}, name=f"{name}_image")
        self._mapper = LinearColorMapper(
            palette=_DIVERGING if signed else Viridis256, nan_color=_NO_DATA, low=0, high=1
        )
        place = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
        self.figure.image("image", source=self._source, color_mapper=self._mapper, **place)
        add_color_bar(self.figure, self._mapper)

    def draw_pixels(self, pixels: np.ndarray) -> None:
        """Draw values by (`rows`, `columns`)."""
        if self._signed:
            sizes = np.abs(pixels[np.isfinite(pixels) & (pixels != 0)])
            limit = float(np.quantile(sizes, 0.99)) if sizes.size else 1.0
            low, high = -limit, limit
        else:
            low, high = padded(pixels, 0)
        self._mapper.update(low=low, high=high)
        self._source.data = {"image": [np.ascontiguousarray(pixels, dtype=float)]}


class CovarianceChart(ImageChart):
    """The matrix that is diagonalised: the covariance after xi's damping."""

    def __init__(self, axis: Axis, **options: Any) -> None:
        super().__init__(axis, axis, "covariance", signed=True, title="Covariance", **options)

    def draw(self, model: Model) -> None:
        weight = model.summary.moments.weight
        relative = np.where(weight > 0, weight / weight.max(), np.nan)[self.rows]
        damping = np.where(relative > 0, relative**model.xi, np.nan)
        cells = np.ix_(self.rows, self.rows)
        together = model.summary.moments.d[cells] > 0
        sampled = np.where(together, model.summary.covariance[cells], np.nan)
        self.figure.title.text = "Covariance, damped by xi" if model.xi else "Covariance"
        self.draw_pixels(sampled * np.outer(damping, damping))


class MapChart(ImageChart):
    """The mean (component 0) or one component of a model with two variable dims."""

    most_pixels = 720

    def __init__(self, model: Model, name: str, *, signed: bool, **options: Any) -> None:
        if model.mean.ndim != 2:
            raise ValueError(
                f"A map needs two variable dims, but the model has {model.mean.dims}. "
                "Use wp.plots.components(model)."
            )
        up, across = (Axis(model.mean[dim]) for dim in model.mean.dims)
        super().__init__(across, up, name, signed=signed, title=name, **options)

    def draw(self, model: Model, component: int) -> None:
        count = model.n_components
        if component not in range(count + 1):
            raise ValueError(f"component must be from 1 to {count}, or 0 for the mean.")
        field: xr.DataArray = model.components.sel(component=component) if component else model.mean
        values = field.where(model.coverage > 0).transpose(*model.mean.dims).values
        self.figure.title.text = f"Component {component}" if component else "Mean"
        self.draw_pixels(values[np.ix_(self.rows, self.columns)])


def covariance(model: Model) -> Any:
    """The weighted covariance as an image, damped as the model's xi says.

    The colours saturate at the 99th percentile, and pairs that no spectrum covers are grey.
    A grid of more than 240 variables is sampled.
    """
    expect_model(model)
    chart = CovarianceChart(Axis(model.mean), height=420, max_width=520)
    chart.draw(model)
    return chart.figure


def component_map(model: Model, component: int = 1) -> Any:
    """One component of a model with two variable dims, as a map. Component 0 is the mean."""
    expect_model(model, or_rival=True)
    chart = MapChart(model, "component_map", signed=component != 0)
    chart.draw(model, component)
    return chart.figure
