"""Points with error bars in a plane, and the axes that the two kinds of PCA find in them."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from bokeh.core.properties import value
from bokeh.models import ColumnDataSource

from wpca_nb.boundary import as_dataset
from wpca_nb.model import Model, fit
from wpca_nb.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    add_legend,
    new_figure,
    padded,
    plain,
)

_AXES = {"classical": (ORANGE, [10, 5]), "weighted": (BLUE, []), "truth": (GREEN, [3, 4])}


class PlaneChart:
    """The paper's two-dimensional picture, on equal scales so that angles are true.

    `points` has the columns x, y, sigma_x and sigma_y.
    """

    def __init__(
        self,
        x_range: tuple[float, float],
        y_range: tuple[float, float],
        names: tuple[str, str] = ("x", "y"),
        **options: Any,
    ) -> None:
        height = 400
        self.figure = new_figure(
            "plane",
            x=plain(names[0]),
            y=plain(names[1]),
            x_range=x_range,
            y_range=y_range,
            frame_height=height,
            frame_width=round(height * np.ptp(x_range) / np.ptp(y_range)),
            height=None,
            width=None,
            sizing_mode=None,
            **options,
        )
        columns = ("x", "y", "sigma_x", "sigma_y")
        self.points = ColumnDataSource({name: [] for name in columns}, name="points")
        self._add_error_bars()
        self.axes = {name: self._add_axes(name, *look) for name, look in _AXES.items()}
        self.dots = self.figure.scatter(
            source=self.points,
            size=9,
            fill_color=GREY,
            line_color=None,
            selection_fill_color=PINK,
            selection_line_color=PINK,
            selection_line_width=3,
            nonselection_fill_alpha=1,
        )
        self._legend = add_legend(self.figure, [(k, [v]) for k, v in self.axes.items()])

    def _add_error_bars(self) -> None:
        # Rays start at the point itself, so that they follow it while it is dragged.
        for quarter, length in enumerate(["sigma_x", "sigma_y"] * 2):
            self.figure.ray(
                "x",
                "y",
                length=length,
                angle=quarter * np.pi / 2,
                source=self.points,
                line_color=GREY,
                line_alpha=0.55,
                nonselection_line_alpha=0.55,
            )

    def _add_axes(self, name: str, color: str, dash: list[int]) -> Any:
        source = ColumnDataSource({"xs": [], "ys": [], "width": []}, name=f"{name}_axes")
        return self.figure.multi_line(
            source=source, line_color=color, line_dash=value(dash), line_width="width"
        )

    def draw_axes(self, name: str, centre: Any, vectors: Any, variances: Any) -> None:
        """Draw the rows of `vectors` through `centre`, 2.5 standard deviations each way."""
        reach = 2.5 * np.sqrt(np.clip(variances, 0, None))[:, None] * np.asarray(vectors)
        ends = np.stack([centre - reach, centre + reach], axis=-1)
        widths = [3.5, 2.0][: len(ends)]
        data = {"xs": ends[:, 0].tolist(), "ys": ends[:, 1].tolist(), "width": widths}
        self.axes[name].data_source.data = data
        self._legend.items[list(self.axes).index(name)].visible = True

    def draw_model(self, name: str, model: Model) -> None:
        """Draw a model's components as the axes called `name`."""
        variances = model.explained_variance.values
        self.draw_axes(name, model.mean.values, model.components.values, variances)

    def clear_axes(self, name: str) -> None:
        """Remove the axes called `name`, and their legend entry."""
        self.axes[name].data_source.data = {"xs": [], "ys": [], "width": []}
        self._legend.items[list(self.axes).index(name)].visible = False


def fit_both(points: xr.Dataset, dim: Any) -> dict[str, Model]:
    """Classical and weighted PCA of the same points."""
    return {
        "classical": fit(points["flux"], dim=dim, n_components=2),
        "weighted": fit(points, dim=dim, n_components=2),
    }


def plane(data: Any, **reading: Any) -> Any:
    """Points in two variables with their error bars, and the classical and weighted axes.

    Parameters
    ----------
    data
        Two variables, in any form that `fit` takes.
    **reading
        `sigma`, `ivar`, `weights` and `dim`, as for `fit`.
    """
    points = as_dataset(data, **reading)
    *samples, dim = points["flux"].dims
    if points.sizes[dim] != 2:
        raise ValueError(
            f"plane draws two variables, but {dim!r} has {points.sizes[dim]}. Select two of them."
        )
    weights = points["weights"].transpose(*samples, dim).values.reshape(-1, 2)
    seen = (weights > 0).all(axis=1)
    values, sigma = points["flux"].values.reshape(-1, 2)[seen], 1 / weights[seen]
    ranges = np.array([padded(column, 0.15) for column in values.T])
    square = ranges.mean(axis=1, keepdims=True) + np.ptp(ranges, axis=1).max() * np.r_[-0.5, 0.5]
    first, second = map(str, points[dim].values)
    chart = PlaneChart(tuple(square[0]), tuple(square[1]), (first, second))
    chart.points.data = dict(zip(chart.points.data, [*values.T, *sigma.T], strict=True))
    for name, model in fit_both(points, dim).items():
        chart.draw_model(name, model)
    chart.clear_axes("truth")
    return chart.figure
