"""The variable axis of a model, as a figure draws it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import FixedTicker, Range1d

from wpca_nb.plots.style import label, log_ticks, new_figure, plain

_MOST_NAMED_TICKS = 12


class Axis:
    """Where each variable lies along a figure, whatever its labels are.

    Numbers and dates keep their values: a geometric grid gets a logarithmic axis, and a
    descending one runs from high to low. Other labels, and grids of several dims, are counted.

    Parameters
    ----------
    template
        Any array with the variable dims alone, such as ``model.mean``.

    Attributes
    ----------
    x
        Positions, ascending.
    order
        For each position, its index on the flattened grid.
    """

    def __init__(self, template: xr.DataArray) -> None:
        self.dims: tuple[Hashable, ...] = template.dims
        self.kind, self.descending = "linear", False
        self._names: list[str] = []
        positions = self._positions(template)
        self.order = np.argsort(positions, kind="stable")
        self.x = positions[self.order]

    def _positions(self, template: xr.DataArray) -> np.ndarray:
        count = np.arange(template.size, dtype=float)
        if template.ndim > 1:
            self.label = plain(f"cell of ({', '.join(map(str, self.dims))}), row by row")
            return count
        coordinate = template[self.dims[0]]
        self.label, values = label(coordinate), coordinate.values
        if values.dtype.kind == "M" and not np.isnat(values).any():
            self.kind = "datetime"
            return (values - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            self._names = [plain(value) for value in values]
            return count
        values = values.astype(float)
        self.descending = values.size > 1 and bool((np.diff(values) < 0).all())
        self.kind = "log" if _is_geometric(np.sort(values)) else "linear"
        return values

    def take(self, array: xr.DataArray) -> np.ndarray:
        """An array's values with the variable dims last and flat, in the order of `x`."""
        values = array.transpose(..., *self.dims).values
        return values.reshape(*values.shape[: -len(self.dims)], -1)[..., self.order]

    def evenly(self, count: int) -> np.ndarray:
        """Indices into `x` of the variables nearest to `count` even steps across the figure."""
        along = np.log(self.x) if self.kind == "log" else self.x
        wanted = np.linspace(along[0], along[-1], count)
        return np.interp(wanted, along, np.arange(along.size)).round().astype(int)

    def edges(self, count: int) -> tuple[float, float]:
        """The outer edges of `count` even pixels whose centres span the axis."""
        along = np.log(self.x) if self.kind == "log" else self.x
        half = 0.5 * (along[-1] - along[0]) / max(count - 1, 1) or 0.5
        ends = np.array([along[0] - half, along[-1] + half])
        low, high = np.exp(ends) if self.kind == "log" else ends
        return float(low), float(high)

    def range(self) -> Range1d:
        """A new range that spans the axis, in its own direction."""
        low, high = self.edges(self.x.size)
        return Range1d(start=high, end=low) if self.descending else Range1d(start=low, end=high)

    def figure(self, name: str, **options: Any) -> Any:
        """An empty figure with this axis along the bottom."""
        options.setdefault("x_range", self.range())
        plot = new_figure(name, x=self.label, x_axis_type=self.kind, **options)
        self.set_ticks(plot.xaxis[0], plot.xgrid[0])
        return plot

    def set_ticks(self, axis: Any, grid: Any, count: int = 6) -> None:
        """Give a Bokeh axis the ticks that suit this one."""
        if self._names:
            stride = -(-len(self._names) // _MOST_NAMED_TICKS)
            shown = {index: self._names[index] for index in range(0, len(self._names), stride)}
            axis.update(ticker=FixedTicker(ticks=list(shown)), major_label_overrides=shown)
            if axis.major_label_orientation == "horizontal" and max(map(len, self._names)) > 4:
                axis.major_label_orientation = 0.6
        elif self.kind == "log":
            log_ticks(axis, grid, count)
        else:
            axis.ticker.desired_num_ticks = count
        grid.ticker = axis.ticker


def _is_geometric(ascending: np.ndarray) -> bool:
    """Whether the steps are even in the logarithm, and clearly uneven without it."""
    if ascending.size < 4 or ascending[0] <= 0 or ascending[-1] < 1.2 * ascending[0]:
        return False

    def unevenness(values: np.ndarray) -> float:
        steps = np.diff(values)
        typical = np.median(steps)
        return float(np.median(np.abs(steps - typical)) / typical) if typical else np.inf

    in_logs = unevenness(np.log(ascending))
    return in_logs < 0.02 and in_logs < 0.5 * unevenness(ascending)
