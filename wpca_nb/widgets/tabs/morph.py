"""Sliders that change the scores of one spectrum."""

from __future__ import annotations

from collections.abc import Callable

import ipywidgets as ipw
import numpy as np

from wpca_nb.model import Model
from wpca_nb.widgets.controls import Bindings
from wpca_nb.widgets.parts import button, set_visible

_REACH = 4.0


class ScoreSliders(ipw.HBox):
    """One slider for each score, in standard deviations of its component.

    `on_move` gets the scores in the data's units, or None when they are the spectrum's own.
    """

    def __init__(self, bindings: Bindings, on_move: Callable[[np.ndarray | None], None]) -> None:
        self._bindings, self._on_move = bindings, on_move
        self._sliders: list[ipw.FloatSlider] = []
        self._own = self._spread = np.empty(0)
        self._reset = button("Reset", "Return to this spectrum's own scores", self.reset)
        super().__init__()
        self.add_class("wpca-row")

    def show(self, model: Model, scores: np.ndarray) -> None:
        """Move the sliders to a spectrum's scores."""
        spread = np.sqrt(np.abs(model.explained_variance.values))
        self._spread = np.where(spread > 0, spread, 1.0)
        self._own = np.nan_to_num(scores) / self._spread
        while len(self._sliders) < scores.size:
            self._sliders.append(self._slider(len(self._sliders) + 1))
        for index, slider in enumerate(self._sliders):
            set_visible(slider, index < scores.size)
        self.children = [*self._sliders, self._reset]
        self.reset()

    def reset(self) -> None:
        """Return to the spectrum's own scores."""
        for slider, value in zip(self._sliders, self._own, strict=False):
            reach = max(_REACH, float(np.ceil(abs(value))))
            self._bindings.show(slider, min=-reach, max=reach, value=float(value))
        self._reset.disabled = True
        self._on_move(None)

    def _slider(self, number: int) -> ipw.FloatSlider:
        slider = ipw.FloatSlider(
            min=-_REACH,
            max=_REACH,
            description=f"score {number}",
            tooltip=f"Morph the spectrum along component {number}, in standard deviations",
            readout_format="+.1f",
            layout={"width": "222px"},
        )
        return self._bindings.on_input(slider, lambda _: self._moved())

    def _moved(self) -> None:
        self._reset.disabled = False
        values = [slider.value for slider in self._sliders[: self._spread.size]]
        self._on_move(values * self._spread)
