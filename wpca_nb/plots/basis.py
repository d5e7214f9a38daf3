"""The mean and the components along the variable axis, over the coverage."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, FixedTicker, LinearAxis, Range1d

from wpca_nb.model import Model
from wpca_nb.model.start import start_vectors
from wpca_nb.plots.arguments import expect_model
from wpca_nb.plots.axis import Axis
from wpca_nb.plots.style import BLUE, GREY, colors, label, set_range, style_axis

#: How far a component's largest value reaches from its zero line, in rows.
_REACH = 0.62
#: Equal side borders line up the figures of one column.
_BORDERS = {"min_border_left": 58, "min_border_right": 58}


class _OverCoverage:
    """A figure with the number of spectra at each wavelength shaded behind it."""

    def __init__(self, axis: Axis, name: str, **options: Any) -> None:
        self.axis = axis
        self.figure = axis.figure(name, **options)
        self.figure.update(**_BORDERS)
        self._coverage = ColumnDataSource({"x": [], "count": []}, name=f"{name}_coverage")
        self._count_range = self.figure.extra_y_ranges["count"] = Range1d(start=0, end=1)
        self._shade = self.figure.varea(
            "x",
            0,
            "count",
            source=self._coverage,
            y_range_name="count",
            fill_color=GREY,
        )
        counts = LinearAxis(y_range_name="count", axis_label="spectra (shaded)")
        counts.ticker.update(desired_num_ticks=3, min_interval=1)
        style_axis(counts)
        self.figure.add_layout(counts, "right")

    def _draw_coverage(self, model: Model) -> np.ndarray:
        count = self.axis.take(model.coverage)
        if not np.array_equal(count, self._coverage.data["count"]):
            self._coverage.data = {"x": self.axis.x, "count": count.astype(np.float32)}
            self._shade.glyph.fill_alpha = 0.17 if np.ptp(count) else 0.06
            set_range(self._count_range, 0, 1.05 * max(float(count.max()), 1))
        return count


class MeanChart(_OverCoverage):
    """The weighted mean."""

    def __init__(self, axis: Axis, **options: Any) -> None:
        super().__init__(axis, "mean", **({"title": "Mean and coverage"} | options))
        self._source = ColumnDataSource({"x": [], "y": []}, name="mean_curve")
        line = self.figure.line(source=self._source, line_color=BLUE, line_width=1.5)
        self.figure.y_range.renderers = [line]
        self.figure.yaxis[0].ticker.desired_num_ticks = 4

    def draw(self, model: Model) -> None:
        self._draw_coverage(model)
        values = self.axis.take(model.mean)
        if not np.array_equal(values, self._source.data["y"], equal_nan=True):
            self._source.data = {"x": self.axis.x, "y": values}
            self.figure.yaxis[0].axis_label = label(model.mean.rename(model.summary.name), "flux")


class ComponentsChart(_OverCoverage):
    """The components, one to a row, with another set as ghosts behind them."""

    def __init__(self, axis: Axis, **options: Any) -> None:
        defaults = {"title": "Components", "y": "component (each scaled to its row)"}
        super().__init__(
            axis, "components", y_range=Range1d(start=0, end=1), **(defaults | options)
        )
        self._ghosts = ColumnDataSource({"xs": [], "ys": []}, name="ghost_curves")
        self._curves = ColumnDataSource({"xs": [], "ys": [], "color": []}, name="component_curves")
        # Browsers draw lines of one pixel many times faster than wider ones.
        width = 1.5 if axis.x.size <= 1000 else 1
        self.figure.multi_line(source=self._ghosts, line_color=GREY, line_alpha=0.85)
        self.figure.multi_line(source=self._curves, line_color="color", line_width=width)
        self._rows = self.figure.yaxis[0].ticker = self.figure.ygrid[0].ticker = FixedTicker()
        self.figure.ygrid[0].grid_line_alpha = 0.4

    def draw(self, model: Model, reference: Model | xr.DataArray | None = None) -> None:
        seen = self._draw_coverage(model) > 0
        vectors = self.axis.take(model.components)
        ghosts = self._aligned(reference, model, vectors)
        size = np.abs(vectors).max(axis=1, keepdims=True)
        size[: len(ghosts)] = np.maximum(size[: len(ghosts)], np.abs(ghosts).max(1, keepdims=True))

        def in_rows(curves: np.ndarray) -> dict[str, Any]:
            rows = np.arange(1, len(curves) + 1)[:, None]
            ys = np.where(seen, _REACH * curves / size[: len(curves)] - rows, np.nan)
            return {"xs": [self.axis.x] * len(curves), "ys": list(ys.astype(np.float32))}

        self._label_rows(len(vectors))
        self._curves.data = in_rows(vectors) | {"color": colors(len(vectors))}
        if len(ghosts) or self._ghosts.data["xs"]:
            self._ghosts.data = in_rows(ghosts)

    def _aligned(self, reference: Any, model: Model, vectors: np.ndarray) -> np.ndarray:
        """The reference's leading vectors on the model's grid, with the model's signs."""
        if reference is None:
            return vectors[:0]
        grid = model.summary.grid
        try:
            flat = start_vectors(reference, grid, np.ones(grid.size, bool))
        except ValueError as error:
            raise ValueError(str(error).replace("start", "reference")) from None
        ghosts = flat[: len(vectors), self.axis.order]
        overlap = (ghosts * vectors[: len(ghosts)]).sum(axis=1, keepdims=True)
        return np.where(overlap < 0, -ghosts, ghosts)

    def _label_rows(self, count: int) -> None:
        if count != len(self._curves.data["ys"]):
            numbers = range(1, count + 1, -(-count // 20))
            self._rows.ticks = [-number for number in numbers]
            self.figure.yaxis[0].major_label_overrides = {-n: str(n) for n in numbers}
            set_range(self.figure.y_range, -count - 0.7, -0.3)


def mean(model: Model) -> Any:
    """The weighted mean, over the number of spectra that cover each wavelength."""
    expect_model(model)
    chart = MeanChart(Axis(model.mean), height=250)
    chart.draw(model)
    return chart.figure


def components(model: Model, *, reference: Model | xr.DataArray | None = None) -> Any:
    """The components, one to a row, over the coverage.

    Parameters
    ----------
    model
        A fitted model.
    reference
        Another model, or vectors by (component, wavelength), drawn in grey with matching signs.
    """
    expect_model(model, or_rival=True)
    height = int(np.clip(100 + 55 * model.n_components, 250, 700))
    chart = ComponentsChart(Axis(model.mean), height=height)
    chart.draw(model, reference)
    return chart.figure
