"""One spectrum with its error band, its gaps, the model's account of it, and the residuals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, Range1d

from wpca_nb.boundary import read
from wpca_nb.errors import collect_warnings
from wpca_nb.model import Model
from wpca_nb.plots.arguments import expect_model
from wpca_nb.plots.axis import Axis
from wpca_nb.plots.sample import Sample, sample_for
from wpca_nb.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    add_legend,
    label,
    padded,
    plain,
    set_range,
)

#: Standard deviations to each side that hold 95% of a Gaussian.
Z95 = 1.96


@dataclass(frozen=True)
class Account:
    """One spectrum and what a model makes of it. Curves are in the order of `Axis.x`."""

    name: str
    flux: np.ndarray  #: NaN in the gaps
    sigma: np.ndarray  #: NaN in the gaps; 1 if the data came with no uncertainty
    weighted: bool
    hidden: np.ndarray  #: True where data were kept from the model
    scores: np.ndarray
    fitted: np.ndarray  #: from `reconstruct`
    predicted: np.ndarray
    predicted_sigma: np.ndarray

    @property
    def residual(self) -> np.ndarray:
        return (self.flux - self.fitted) / self.sigma


def account_of(
    model: Model, axis: Axis, sample: Sample, row: int, hide: tuple[float, float] | None = None
) -> Account:
    """Fit and predict one row, as if the positions within `hide` had not been observed."""
    one = sample.take([row]).compute()
    values, weights = (array[0, axis.order] for array in read(one, dim=axis.dims).arrays())
    seen = weights > 0
    hidden = np.zeros_like(seen) if hide is None else (axis.x >= min(hide)) & (axis.x <= max(hide))
    on_grid = hidden[np.argsort(axis.order)].reshape(model.mean.shape)
    one["flux"].values = np.where(on_grid, np.nan, one["flux"].values)
    with collect_warnings():  # the figure itself shows a wild or a missing fit
        scores, prediction = model.transform(one), model.predict(one)
        fitted = model.inverse_transform(scores)
    return Account(
        name=sample.text(row),
        flux=np.where(seen, values, np.nan),
        sigma=1 / np.where(seen, weights, np.nan),
        weighted=sample.table.weighted,
        hidden=hidden,
        scores=scores.values[0],
        fitted=axis.take(fitted)[0],
        predicted=axis.take(prediction["flux"])[0],
        predicted_sigma=axis.take(prediction["sigma"])[0],
    )


def _runs(mask: np.ndarray) -> np.ndarray:
    """The (first, one past the last) index of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _band(x: np.ndarray, centre: np.ndarray, half_width: np.ndarray) -> dict[str, list[np.ndarray]]:
    """One outline for each unbroken stretch, since a filled area cannot skip a gap."""
    low, high = centre - half_width, centre + half_width
    parts = [slice(*run) for run in _runs(np.isfinite(low))]
    return {
        "xs": [np.concatenate([x[part], x[part][::-1]]) for part in parts],
        "ys": [np.concatenate([low[part], high[part][::-1]]) for part in parts],
    }


def _strips(x: np.ndarray, mask: np.ndarray) -> dict[str, np.ndarray]:
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])[_runs(mask)]
    return {"x0": edges[:, 0].copy(), "x1": edges[:, 1].copy()}


class SpectrumChart:
    """The spectrum in `top`, and its residuals below. `figure` holds both."""

    def __init__(self, axis: Axis, flux_label: str, *, height: int = 300) -> None:
        self.axis = axis
        self.top = axis.figure(
            "spectrum",
            y=flux_label,
            title="Spectrum",
            y_range=Range1d(start=0, end=1),
            height=height,
        )
        self._bottom = axis.figure(
            "residual",
            x_range=self.top.x_range,
            y_range=Range1d(start=-1, end=1),
            height=None,
            frame_height=75,
            tools="",
        )
        self.top.xaxis.visible = False
        self._bottom.yaxis[0].ticker.desired_num_ticks = 3
        self.top.min_border_left = self._bottom.min_border_left = 58
        self.figure = column(self.top, self._bottom, sizing_mode="stretch_width")
        curves = ("x", "flux", "fitted", "predicted", "residual")
        columns = {"curves": curves, "morph": ("x", "y")}
        columns |= dict.fromkeys(["gaps", "hidden"], ("x0", "x1"))
        columns |= dict.fromkeys(["errors", "band"], ("xs", "ys"))
        self._sources = {
            name: ColumnDataSource({key: [] for key in keys}, name=f"spectrum_{name}")
            for name, keys in columns.items()
        }
        self._add_glyphs()

    def _add_glyphs(self) -> None:
        top, sources, curves = self.top, self._sources, self._sources["curves"]
        for plot in (top, self._bottom):
            plot.vstrip(source=sources["gaps"], fill_color=GREY, fill_alpha=0.1, line_color=None)
            plot.vstrip(source=sources["hidden"], fill_color=PINK, fill_alpha=0.2, line_color=None)
        errors = top.patches(source=sources["errors"], color=GREY, fill_alpha=0.3, line_color=None)
        band = top.patches(source=sources["band"], color=BLUE, fill_alpha=0.22, line_color=None)
        data = top.line("x", "flux", source=curves, color=GREY)
        fitted = top.line("x", "fitted", source=curves, color=ORANGE, line_width=1.8)
        predicted = top.line("x", "predicted", source=curves, color=BLUE, line_width=1.2)
        morph = top.line(source=sources["morph"], color=GREEN, line_width=2)
        self._bottom.hspan(y=[0], color=ORANGE)
        self._bottom.line("x", "residual", source=curves, color=GREY)
        entries = {
            "data ±σ": [errors, data],
            "reconstruct": [fitted],
            "predict, 95%": [band, predicted],
            "sliders": [morph],
        }
        self._legend = add_legend(top, entries.items(), spacing=6)

    def draw(self, account: Account) -> None:
        x, residual = self.axis.x, account.residual
        curves = {name: getattr(account, name) for name in ("flux", "fitted", "predicted")}
        data: dict[str, Any] = {
            "curves": {"x": x, "residual": residual} | curves,
            "errors": _band(x, account.flux, account.sigma if account.weighted else x * np.nan),
            "band": _band(x, account.predicted, Z95 * account.predicted_sigma),
            "gaps": _strips(x, np.isnan(account.flux)),
            "hidden": _strips(x, account.hidden),
        }
        for name, columns in data.items():
            self._sources[name].data = columns
        self._flux_range = _flux_range(account)
        self.morph(None)
        self.top.title.text = plain(f"Spectrum {account.name}")
        self._bottom.yaxis[0].axis_label = "residual / σ" if account.weighted else "residual"
        sizes = np.abs(residual[np.isfinite(residual) & ~account.hidden])
        reach = max(1.1 * sizes.max(initial=0), 3.5 * account.weighted) or 1.0
        set_range(self._bottom.y_range, -reach, reach)

    def morph(self, curve: np.ndarray | None) -> None:
        """Draw one more curve, in the order of `Axis.x`, or remove it."""
        self._legend.items[-1].visible = curve is not None
        low, high = self._flux_range
        if curve is not None:
            low, high = min(low, padded(curve)[0]), max(high, padded(curve)[1])
        set_range(self.top.y_range, low, high)
        x = self.axis.x
        self._sources["morph"].data = {"x": [], "y": []} if curve is None else {"x": x, "y": curve}


def _flux_range(account: Account) -> tuple[float, float]:
    """Fit the data and the prediction, but not the noisiest pixels or a wild least squares."""
    seen = np.isfinite(account.flux)
    sound = account.sigma <= 4 * np.median(account.sigma[seen]) if seen.any() else seen
    return padded(np.concatenate([account.flux[sound], account.predicted]), 0.1)


def spectrum(
    model: Model,
    data: Any,
    which: Any = None,
    *,
    hide: tuple[float, float] | None = None,
    **reading: Any,
) -> Any:
    """One spectrum with `reconstruct`, `predict` and its 95% band, above its residuals in σ.

    Parameters
    ----------
    model, data
        A fitted model, and spectra in any form that it takes.
    which
        The spectrum's label. By default the first is drawn.
    hide
        A window (from, to) along the axis. It is kept from the model, to see it predicted.
    **reading
        `sigma`, `ivar` or `weights`, as for `fit`.
    """
    expect_model(model)
    sample, axis = sample_for(model, data, **reading), Axis(model.mean)
    row = 0 if which is None else int(sample.rows_of([which])[0])
    chart = SpectrumChart(axis, flux_label(sample))
    chart.draw(account_of(model, axis, sample, row, hide))
    return chart.figure


def flux_label(sample: Sample) -> str:
    """The data's name and units."""
    return label(xr.DataArray(name=sample.table.name, attrs=sample.table.attrs), "flux")
