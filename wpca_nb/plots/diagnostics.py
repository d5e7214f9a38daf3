"""Figures for the results of `bootstrap`, `split_half`, `outliers` and `sigma_clip`."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, Range1d
from bokeh.models.annotations.geometry import Span

from wpca_nb.boundary.axis import Axis as Labels
from wpca_nb.plots.arguments import expect
from wpca_nb.plots.axis import Axis
from wpca_nb.plots.sample import MOST_DRAWN
from wpca_nb.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    add_legend,
    colors,
    label,
    new_figure,
    whole_number_ticks,
)

#: How far the largest value of a row reaches from its zero line, in rows.
_REACH = 0.55


def bands(result: xr.Dataset) -> Any:
    """The components, one to a row, inside the bands of `wpca_nb.analysis.bootstrap`."""
    expect(result, "components_low", "wp.analysis.bootstrap(model, data)")
    axis = Axis(result["components"].isel(component=0, drop=True))
    curves = np.array([axis.take(result[f"components{end}"]) for end in ("", "_low", "_high")])
    curves = _in_rows(np.where(curves.any(axis=(0, 1)), curves, np.nan))
    title = f"Components with their {100 * result.attrs['level']:g}% bootstrap bands"
    notes = np.where(result["resolved"], "", "*")
    if any(notes):
        title += " (* mixes with a neighbour)"
    plot = _stacked(axis, "bands", title, notes.tolist())
    for row, (y, low, high) in enumerate(curves.swapaxes(0, 1)):
        source = ColumnDataSource(
            {"x": axis.x, "y": y, "low": low, "high": high}, name=f"band_{row + 1}"
        )
        color = colors(row + 1)[row]
        _shade(plot, axis.x, low, high, color, 0.3)
        plot.line(source=source, line_color=color)
    return plot


def eigenvalue_bands(result: xr.Dataset) -> Any:
    """The eigenvalues with the intervals of `wpca_nb.analysis.bootstrap`."""
    expect(result, "eigenvalues_low", "wp.analysis.bootstrap(model, data)")
    y, low, high = (result[f"eigenvalues{end}"].values for end in ("", "_low", "_high"))
    plot = new_figure(
        "eigenvalue_bands",
        x="component",
        y=label(result["eigenvalues"].rename("eigenvalue")),
        title=f"Eigenvalues with their {100 * result.attrs['level']:g}% bootstrap intervals",
        y_axis_type="log" if min(low.min(), y.min()) > 0 else "linear",
        max_width=560,
    )
    x, entries = result["component"].values, []
    source = ColumnDataSource({"x": x, "low": low, "high": high}, name="eigenvalue_intervals")
    plot.segment("x", "low", "x", "high", source=source, color=GREY, line_width=2)
    kinds = [
        ("stands alone", True, BLUE, "circle"),
        ("mixes with a neighbour", False, ORANGE, "square"),
    ]
    for text, resolved, color, marker in kinds:
        if (chosen := result["resolved"].values == resolved).any():
            dots = plot.scatter(x[chosen], y[chosen], color=color, marker=marker, size=7)
            entries.append((text, [dots]))
    add_legend(plot, entries)
    whole_number_ticks(plot.xaxis[0])
    return plot


def split_half(result: xr.Dataset) -> Any:
    """The components of the two halves of `wpca_nb.analysis.split_half`, with their angles."""
    expect(result, "subspace_angle", "wp.analysis.split_half(model, data)")
    axis = Axis(result["components"].isel(half=0, component=0, drop=True))
    curves = _in_rows(axis.take(result["components"].transpose("half", "component", ...)))
    notes = [f" ({angle:.{int(angle < 10)}f}°)" for angle in result["angle"].values]
    plot = _stacked(axis, "split_half", "Two halves of the sample, and the angles between", notes)
    entries = []
    for half, color in enumerate((BLUE, ORANGE)):
        columns = {"xs": [axis.x] * curves.shape[1], "ys": list(curves[half])}
        source = ColumnDataSource(columns, name=f"half_{half + 1}")
        entries.append((f"half {half + 1}", [plot.multi_line(source=source, line_color=color)]))
    add_legend(plot, entries)
    return plot


def outliers(result: xr.Dataset) -> Any:
    """The two scores of `wpca_nb.analysis.outliers`, with their limits. Hover for a label."""
    expect(result, "score_distance", "wp.analysis.outliers(model, data)")
    distance, chi2 = result["score_distance"], result["reduced_chi2"]
    x, y, flagged = distance.values.ravel(), chi2.values.ravel(), result["outlier"].values.ravel()
    title = f"{flagged.sum():,} of {flagged.size:,} spectra are over a limit"
    if max(flagged.sum(), (~flagged).sum()) > MOST_DRAWN:
        title += f" (at most {MOST_DRAWN:,} of each kind are drawn)"
    plot = new_figure(
        "outliers",
        x="score distance (extreme →)",
        y="reduced χ² (badly fitted →)",
        title=title,
        y_axis_type="linear" if (y <= 0).any() else "log",
        height=360,
        max_width=640,
    )
    labels, random, entries = Labels.of(chi2, chi2.dims), np.random.default_rng(0), []
    kinds = [("ordinary", ~flagged, BLUE, "circle"), ("outlier", flagged, VERMILION, "diamond")]
    for text, chosen, color, marker in kinds:
        rows = np.sort(random.permutation(np.flatnonzero(chosen))[:MOST_DRAWN])
        columns: Any = {"x": x[rows], "y": y[rows], "label": [labels.name(row) for row in rows]}
        source = ColumnDataSource(columns, name=f"{text}_points")
        size = 10 if text == "outlier" else 5
        dots = plot.scatter(source=source, color=color, marker=marker, size=size, alpha=0.7)
        entries.append((text, [dots]))
    corner = [distance.attrs["limit"]], [chi2.attrs["limit"]]
    plot.scatter(*corner, alpha=0)  # brings both limits into view
    for score, dimension in ((distance, "height"), (chi2, "width")):
        if np.isfinite(limit := score.attrs["limit"]):
            line: Any = {"dimension": dimension, "line_color": GREY, "line_dash": "dashed"}
            plot.add_layout(Span(location=limit, **line))
    tips = [("label", "@label"), ("distance", "@x"), ("reduced χ²", "@y")]
    plot.add_tools(
        HoverTool(renderers=[dots for _, (dots,) in entries], tooltips=tips, visible=False)
    )
    add_legend(plot, entries)
    return plot


def clipping(result: xr.Dataset) -> Any:
    """The range that `wpca_nb.analysis.sigma_clip` kept, and the values that it removed."""
    expect(result, "clipped_flux", "wp.analysis.sigma_clip(data)")
    axis = Axis(result["clip_low"])
    low, high = axis.take(result["clip_low"]), axis.take(result["clip_high"])
    removed = axis.take(result["clipped_flux"]).reshape(-1, axis.x.size)
    rows, columns = np.nonzero(np.isfinite(removed))
    measured = rows.size + int(result["flux"].count())
    title = f"{rows.size:,} of {measured:,} values clipped"
    drawn = np.random.default_rng(0).permutation(rows.size)[:MOST_DRAWN]
    if drawn.size < rows.size:
        title += f" ({MOST_DRAWN:,} of them drawn)"
    y = removed[rows, columns][drawn]
    plot = axis.figure("clipping", title=title, y=label(result["flux"]), height=340)
    band = _shade(plot, axis.x, low, high, BLUE, 0.25)
    median = plot.line(axis.x, (low + high) / 2, line_color=BLUE)
    source = ColumnDataSource({"x": axis.x[columns[drawn]], "y": y}, name="clipped_points")
    dots = plot.scatter(source=source, color=VERMILION, size=3, alpha=0.6)
    add_legend(plot, [("median", [median]), ("range kept", [band]), ("clipped", [dots])])
    return plot


def _in_rows(curves: np.ndarray) -> np.ndarray:
    """Curves by (set, component, x), each component scaled into its own row."""
    size = np.abs(np.nan_to_num(curves)).max(axis=(0, 2))[:, None]
    return _REACH * curves / np.where(size > 0, size, 1) - np.arange(1, len(size) + 1)[:, None]


def _stacked(axis: Axis, name: str, title: str, notes: list[str]) -> Any:
    """An empty figure with a row for each component, labelled with its number and a note."""
    count = len(notes)
    plot = axis.figure(
        name,
        title=title,
        y="component (each scaled to its row)",
        y_range=Range1d(start=-count - 0.65, end=-0.35),
        height=int(np.clip(110 + 75 * count, 280, 800)),
    )
    ticks = {-row: f"{row}{note}" for row, note in enumerate(notes, start=1)}
    plot.yaxis[0].ticker = plot.ygrid[0].ticker = FixedTicker(ticks=list(ticks))
    plot.yaxis[0].major_label_overrides = ticks
    plot.ygrid[0].grid_line_alpha = 0.4
    return plot


def _shade(
    plot: Any, x: np.ndarray, low: np.ndarray, high: np.ndarray, color: str, alpha: float
) -> Any:
    """A band in one piece for each run of finite values, since an area cannot hold a gap."""
    known = np.flatnonzero(np.isfinite(low + high))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    xs = [np.append(x[run], x[run][::-1]) for run in runs]
    ys = [np.append(low[run], high[run][::-1]) for run in runs]
    return plot.patches(xs, ys, fill_color=color, fill_alpha=alpha, line_color=None)
