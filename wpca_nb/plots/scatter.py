"""The spectra as points in the plane of two scores."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import (
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    LinearColorMapper,
    NoOverlap,
    Range1d,
)
from bokeh.palettes import Viridis256
from bokeh.transform import transform

from wpca_nb.model import Model
from wpca_nb.plots.arguments import expect_model
from wpca_nb.plots.sample import Sample, sample_for
from wpca_nb.plots.style import (
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    add_color_bar,
    label,
    new_figure,
    padded,
    plain,
    set_range,
)

# Without its ends, which vanish on a dark or on a light page.
_RAMP = Viridis256[28:244]


def _main_cloud(values: np.ndarray) -> tuple[float, float]:
    """A range for all the points but those so far out that they would flatten the rest."""
    finite = values[np.isfinite(values)]
    if finite.size >= 20:
        low, high = np.quantile(finite, [0.1, 0.9])
        if high > low:
            finite = finite[np.abs(finite - (low + high) / 2) <= 3.5 * (high - low)]
    return padded(finite)


class ScoresChart:
    """A scatter plot of the rows in `sample.drawn`."""

    def __init__(self, sample: Sample, **options: Any) -> None:
        self.sample, count = sample, sample.drawn.size
        self.figure = plot = new_figure(
            "scores",
            title="Scores",
            x_range=Range1d(start=0, end=1),
            y_range=Range1d(start=0, end=1),
            **options,
        )
        columns = {name: np.full(count, np.nan) for name in ("x", "y", "shade")}
        names = [sample.text(row) for row in sample.drawn]
        self.source = ColumnDataSource(columns | {"label": names}, name="score_points")
        self._mapper = LinearColorMapper(palette=_RAMP, low=0, high=1, nan_color=BLUE)
        self.points = plot.scatter(
            source=self.source,
            fill_color=transform("shade", self._mapper),
            line_color=None,
            size=7 if count <= 600 else 4,
            fill_alpha=0.85,
            selection_line_color=VERMILION,
            nonselection_fill_alpha=0.6,
        )
        self._ring = ColumnDataSource({"x": [], "y": []}, name="score_ring")
        plot.scatter(source=self._ring, size=15, fill_color=None, color=VERMILION, line_width=2.5)
        tips = [("label", "@label")]  # Bokeh escapes a column's values
        plot.add_tools(HoverTool(renderers=[self.points], tooltips=tips, visible=False))
        self._bar = add_color_bar(plot, self._mapper, visible=False)
        self._number_ticks = self._bar.ticker
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 4
        plot.xaxis.major_label_policy = NoOverlap()

    def draw(self, scores: np.ndarray, x: int, y: int) -> None:
        """Draw components `x` and `y`, counted from 1, of `scores` by (drawn row, component)."""
        across, up = scores[:, x - 1].copy(), scores[:, y - 1].copy()
        self.source.data.update(x=across, y=up)
        self.figure.xaxis[0].axis_label = f"score {x}"
        self.figure.yaxis[0].axis_label = f"score {y}"
        self._cloud = np.array([_main_cloud(across), _main_cloud(up)])
        self._set_frame(self._cloud)

    def _set_frame(self, frame: np.ndarray) -> None:
        """Show x and y over the two rows of `frame`, and say what that leaves out."""
        set_range(self.figure.x_range, *frame[0].tolist())
        set_range(self.figure.y_range, *frame[1].tolist())
        points = np.array([self.source.data["x"], self.source.data["y"]])
        outside = ((points < frame[:, :1]) | (points > frame[:, 1:])).any(axis=0)
        title = "Scores"
        if outside.size < self.sample.size:
            title = f"Random {outside.size:,} of {self.sample.size:,}"
        self.figure.title.text = title + f", {outside.sum():,} outside" * bool(outside.any())

    def shade(self, values: xr.DataArray | None) -> None:
        """Colour the points by numbers, dates or names, one for each drawn row."""
        self._bar.visible = values is not None
        if values is None:
            self._mapper.nan_color = BLUE
            self.source.data.update(shade=np.full(self.sample.drawn.size, np.nan))
            return
        self._bar.title, self._mapper.nan_color = label(values), GREY
        if values.dtype.kind in "iuf":
            shades = values.values.astype(float)
            finite = shades[np.isfinite(shades)]
            low, high = padded(np.quantile(finite, [0.01, 0.99]) if finite.size else finite, 0)
            self._mapper.update(palette=_RAMP, low=low, high=high)
            self._bar.update(ticker=self._number_ticks, major_label_overrides={})
        else:
            shades = self._shade_by_name(values.values)
        self.source.data.update(shade=shades)

    def _shade_by_name(self, values: np.ndarray) -> np.ndarray:
        text = [str(value) for value in values]
        if values.dtype.kind == "M":  # the date alone, or the time alone within a day
            within_a_day = len({stamp[:10] for stamp in text}) == 1
            text = [stamp[11:19] if within_a_day else stamp for stamp in text]
        codes, names = pd.factorize(np.array(text, dtype=object), sort=True)
        few = len(names) <= len(PALETTE)
        palette = PALETTE[: len(names)] if few else _RAMP
        self._mapper.update(palette=palette, low=-0.5, high=len(names) - 0.5)
        ticks = np.unique(np.linspace(0, len(names) - 1, len(PALETTE)).round()).astype(int).tolist()
        overrides = {tick: plain(names[tick][:10]) for tick in ticks}
        self._bar.update(ticker=FixedTicker(ticks=ticks), major_label_overrides=overrides)
        return codes.astype(float)

    def ring(self, x: float, y: float) -> None:
        """Mark one place, and widen the frame if it lies outside."""
        place = np.array([x, y])
        room = 0.06 * np.ptp(np.column_stack([self._cloud, place]), axis=1)
        low, high = self._cloud.T
        ends = [
            np.where(place < low, place - room, low),
            np.where(place > high, place + room, high),
        ]
        self._set_frame(np.transpose(ends))
        self._ring.data = {"x": [x], "y": [y]}


def scores(
    model: Model, data: Any, *, x: int = 1, y: int = 2, color: Hashable = None, **reading: Any
) -> Any:
    """A scatter plot of two scores. Of more than 5,000 spectra, it draws that many and says so.

    Parameters
    ----------
    model, data
        A fitted model, and spectra in any form that it takes.
    x, y
        The components along each axis, counted from 1.
    color
        The name of a coordinate to colour by, such as ``"redshift"``.
    **reading
        `sigma`, `ivar` or `weights`, as for `fit`.
    """
    expect_model(model)
    count = model.n_components
    if not (1 <= x <= count and 1 <= y <= count):
        raise ValueError(f"x and y must be components from 1 to {count}, not {x} and {y}.")
    sample = sample_for(model, data, **reading)
    chart = ScoresChart(sample, height=400, max_width=560)
    chart.draw(model.transform(sample.take(sample.drawn)).values, x, y)
    chart.shade(None if color is None else sample.coordinate(color, sample.drawn))
    return chart.figure
