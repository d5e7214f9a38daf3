"""The Spectra tab: a scatter of the scores, linked to a viewer of one spectrum."""

from __future__ import annotations

from typing import Any

import ipywidgets as ipw
import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import BoxSelectTool, LassoSelectTool, TapTool

from wpca_nb.errors import collect_warnings, warn
from wpca_nb.model import Model
from wpca_nb.plots.scatter import ScoresChart
from wpca_nb.plots.viewer import Z95, Account, SpectrumChart, account_of, flux_label
from wpca_nb.widgets.host import DRAWING, BokehView
from wpca_nb.widgets.parts import Note, captioned, columns, row
from wpca_nb.widgets.tabs.base import Tab
from wpca_nb.widgets.tabs.morph import ScoreSliders
from wpca_nb.widgets.worker import Job

_WORST = 10
_NOTHING, _CHI2 = 0, 1  # the colour menu's first entries; the coordinates follow


class SpectraTab(Tab):
    """Pick spectra by click, lasso, label or χ², and see what the model makes of each."""

    follows = ("model", "selected", "hidden", "stops")

    def build(self, model: Model) -> list[ipw.Widget]:
        assert self.state.sample is not None
        self._sample, self._row = self.state.sample, 0
        self._scored: tuple[Model, np.ndarray] | None = None
        self._selection: list[Any] = []
        self._rows = np.empty(0, int)
        self._marking = False
        self._scatter = ScoresChart(self._sample, height=385, tools="box_zoom,pan,reset,save")
        self._viewer = SpectrumChart(self.axis, flux_label(self._sample), height=260)
        self._add_tools()
        self._left, self._right = BokehView(self._scatter.figure), BokehView(self._viewer.figure)
        self._facts, self._sliders = Note(), ScoreSliders(self.bindings, self._morph)
        views = columns((self._left, 2), (self._right, 3))
        return [self._controls(), views, self._facts, self._sliders]

    def _add_tools(self) -> None:
        points, scatter, viewer = [self._scatter.points], self._scatter.figure, self._viewer.top
        lasso = LassoSelectTool(renderers=points, continuous=False)
        scatter.add_tools(lasso, TapTool(renderers=points, mode="replace", visible=False))
        scatter.toolbar.active_drag = lasso
        picked = self.bindings.guarded(self._picked)
        self._scatter.source.selected.on_change("indices", lambda attr, old, new: picked(new))
        window = BoxSelectTool(dimensions="width", renderers=[], description="Hide a window")
        viewer.add_tools(window)
        viewer.toolbar.active_drag = window
        viewer.on_event(SelectionGeometry, lambda event: self._dragged(event.geometry))

    def _controls(self) -> ipw.HBox:
        self._x, self._y = (
            self.menu(name, f"The score along {name}", lambda _: self.refresh(), 58)
            for name in "xy"
        )
        names = self._sample.coordinate_names
        self._colour = self.menu("colour", "What colours the points", lambda _: self.refresh(), 140)
        options = [(str(name), i) for i, name in enumerate(["nothing", "reduced χ²", *names])]
        default = 2 + names.index("redshift") if "redshift" in names else _NOTHING
        self.bindings.show(self._colour, options=options, value=default)
        self._label = ipw.Text(
            **captioned("label", "Type a spectrum's label to select it"),
            continuous_update=False,
            layout={"flex": "1 1 100px", "width": "100px"},
        )
        self.bindings.on_input(self._label, self._typed)
        self._unhide = self.button(
            "Unhide", "Give the hidden window back", lambda: setattr(self.state, "hidden", None)
        )
        return row(
            *(self._x, self._y, self._colour, self._label),
            self.button("‹", "The previous spectrum of the selection", lambda: self._turn(-1)),
            self.button("›", "The next spectrum of the selection", lambda: self._turn(1)),
            self.button("Worst χ²", f"Select the {_WORST} worst fits, worst first", self._worst),
            self._unhide,
        )

    # What the user does

    def _select(self, rows: Any) -> None:
        self.state.selected = self._sample.labels[rows].tolist()

    def _picked(self, indices: list[int]) -> None:
        if not self._marking:
            self._select(self._sample.drawn[sorted(indices)])

    def _typed(self, text: str) -> None:
        self.state.selected = [self._sample.find(text)] if text.strip() else []

    def _dragged(self, geometry: dict[str, Any]) -> None:
        if geometry["type"] == "rect":
            self.state.hidden = (geometry["x0"], geometry["x1"])

    def _turn(self, by: int) -> None:
        """Step through the selection, or through all the spectra if it has under two."""
        if self._rows.size > 1:
            self._row = self._rows[(self._rows.tolist().index(self._row) + by) % self._rows.size]
            self.refresh()
        else:
            self._select([(self._row + by) % self._sample.size])

    def _worst(self) -> None:
        def rank(_job: Job) -> None:
            chi2 = np.nan_to_num(self._chi2(self.state.model, slice(None)).values, nan=-1)
            self._select(np.argsort(-chi2, kind="stable")[:_WORST])

        self.later(rank, "Ranking", part="worst")

    def _chi2(self, model: Model, rows: Any) -> Any:
        with collect_warnings():  # scoring has given the same ones
            chi2 = model.chi2(self._sample.take(rows), per_spectrum=True, reduced=True)
        return chi2.compute().drop_attrs().rename("reduced χ²")

    def _morph(self, scores: np.ndarray | None) -> None:
        assert self._scored is not None
        model = self._scored[0]
        shown = self._own_scores if scores is None else scores
        with self._left.batch(), self._right.batch():
            self._scatter.ring(shown[self._x.value - 1], shown[self._y.value - 1])
            curve = None if scores is None else self.axis.take(model.inverse_transform(scores))
            self._viewer.morph(None if curve is None else curve.ravel())

    # What is drawn

    def refresh(self) -> None:
        if self.state.selected != self._selection:
            self._selection = self.state.selected
            self._rows = self._sample.rows_of(self._selection)
            self._row = self._rows[0] if self._rows.size else self._row
        self.later(self._draw, "Scoring")

    def _draw(self, _job: Job) -> None:
        model, sample, number = self.state.model, self._sample, int(self._row)
        if self._scored is None or self._scored[0] is not model:
            with collect_warnings() as self._warnings:
                scored = (model, model.transform(sample.take(sample.drawn)).values)
            self._plotted: tuple[Any, ...] = ()
        else:
            scored = self._scored
        for warning in self._warnings:
            warn(str(warning), type(warning))
        account = account_of(model, self.axis, sample, number, self.state.hidden)
        colour = self._colour.value
        recolour = self._plotted[2:] != (colour,)
        shades = self._shades(model, colour) if recolour else None
        with DRAWING, self._left.batch(), self._right.batch():
            self._scored, self._own_scores = scored, account.scores
            x, y = self.offer_components(self._x, model), self.offer_components(self._y, model, 2)
            if self._plotted[:2] != (x, y):
                self._scatter.draw(scored[1], x, y)
            if recolour:
                self._scatter.shade(shades)
            self._plotted = (x, y, colour)
            self._mark_selection()
            self._viewer.draw(account)
            self._sliders.show(model, account.scores)
        self.bindings.show(self._label, value=account.name)
        self._unhide.disabled = self.state.hidden is None
        self._facts.say_all([(self._describe(account), "plain"), (_window(account), "quiet")])

    def _shades(self, model: Model, choice: int) -> Any:
        sample = self._sample
        if choice in (_NOTHING, _CHI2):
            return self._chi2(model, sample.drawn) if choice == _CHI2 else None
        return sample.coordinate(sample.coordinate_names[choice - 2], sample.drawn)

    def _mark_selection(self) -> None:
        self._marking = True
        try:
            marked = np.flatnonzero(np.isin(self._sample.drawn, self._rows)).tolist()
            self._scatter.source.selected.indices = marked
        finally:
            self._marking = False

    def _describe(self, account: Account) -> str:
        used = np.isfinite(account.flux) & ~account.hidden
        freedom = int(used.sum()) - account.scores.size
        text = "Too few pixels for a least-squares fit."
        if freedom > 0 and np.isfinite(account.scores).all():
            chi2 = (account.residual[used] ** 2).sum() / freedom
            name = "Reduced χ²" if account.weighted else "Mean squared residual"
            text = f"{name} {chi2:.3g} over {used.sum():,} pixels."
        if self._rows.size < 2:
            return f"{text} Click a point, or draw a loop around several."
        return f"{self._rows.tolist().index(self._row) + 1} of {self._rows.size:,} selected. {text}"


def _window(account: Account) -> str:
    """How well the hidden data were predicted."""
    tested = account.hidden & np.isfinite(account.flux)
    if not tested.any():
        return "Drag across the spectrum's data to hide a window, and see it predicted."
    flux, noise = account.flux[tested], account.sigma[tested] * account.weighted
    misses = [flux - curve[tested] for curve in (account.predicted, account.fitted)]
    inside = np.abs(misses[0]) <= Z95 * np.hypot(account.predicted_sigma[tested], noise)
    predicted, fitted = (np.sqrt(np.mean(miss**2)) for miss in misses)
    return (
        f"In the {tested.sum():,} hidden pixels, the rms error is {predicted:.3g} for predict and "
        f"{fitted:.3g} for reconstruct; {inside.mean():.0%} lie within the band plus their noise."
    )
