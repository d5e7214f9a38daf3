"""The part of the Tune tab that shows a suggestion."""

from __future__ import annotations

from typing import Any

import ipywidgets as ipw
from bokeh.events import Tap

from wpca_nb.plots.surface import SurfaceChart
from wpca_nb.widgets import suggestions
from wpca_nb.widgets.controls import Bindings
from wpca_nb.widgets.host import BokehView
from wpca_nb.widgets.parts import Note, button, close_all, columns, descendants, row, set_visible


class SurfaceBox(ipw.VBox):
    """The error surface, once there is one. A click on a cell takes that model."""

    def __init__(self, bindings: Bindings) -> None:
        super().__init__()
        self._bindings, self._state = bindings, bindings.state
        self._drawn = None

    def request(self) -> None:
        """Ask for a suggestion, or bring back the one that was put away."""
        if self._state.tuning is None:
            suggestions.suggest(self._state)
        set_visible(self, True)

    def refresh(self) -> None:
        """Show the state's tuning, with the present model's cell outlined."""
        if (tuning := self._state.tuning) is None:
            return
        if tuning is not self._drawn:
            self._build(tuning)
        with self._view.batch():
            self._chart.outline(self._state.model)

    def _build(self, tuning: Any) -> None:
        self._drawn, self._chart = tuning, SurfaceChart(tuning, height=200)
        self._chart.figure.on_event(Tap, lambda event: self._bindings.guarded(self._tapped)(event))
        self._view = BokehView(self._chart.figure)
        take = self._bindings.guarded(lambda: suggestions.apply(self._state))
        buttons = row(
            button("Take the best", "Use the suggested model, calibrated for predict", take),
            button("Hide", "Put the table away until Suggest", lambda: set_visible(self, False)),
        )
        words = ipw.VBox([Note(_advice(tuning.best), "plain", margin="22px 2px 4px"), buttons])
        close_all(descendants(self))
        self.children = [columns((self._view, 3), (words, 2))]
        set_visible(self, True)

    def _tapped(self, event: Tap) -> None:
        if point := self._chart.point_at(float(event.x or 0), float(event.y or 0)):
            suggestions.apply(self._state, *point)


def _advice(best: dict[str, Any]) -> str:
    polish = " once polished, which the table leaves out" if best["polished"] else ""
    return (
        f"Suggested: n_components={best['n_components']}, xi={best['xi']:g}. Its error in gaps is "
        f"{best['error']:.2g} ± {best['standard_error']:.1g} of the mean spectrum's{polish}. "
        "Click a cell to take its model."
    )
