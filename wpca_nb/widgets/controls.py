"""The controls above the tabs, and the lines that say what the worker is doing."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import numpy as np

from wpca_nb.model.settings import SOLVERS
from wpca_nb.widgets.parts import Note, Slider, button, captioned, row
from wpca_nb.widgets.state import State
from wpca_nb.widgets.traits import STARTS

#: The components slider's end, unless more are asked for from Python.
_SLIDER_COMPONENTS = 20

# Setting: label, type, what an empty box means, width, tooltip.
_BOXES: dict[str, tuple[str, type, str, int, str]] = {
    "n_iter": ("iterations", int, "auto", 102, "Most power steps for each component (n_iter)"),
    "n_refine": ("refinements", int, "auto", 114, "Most Rayleigh steps after those (n_refine)"),
    "tol": ("tolerance", float, "auto", 108, "Residual at which to stop, such as 1e-10 (tol)"),
    "smooth": ("smoothing", int, "none", 110, "Odd Savitzky–Golay window, such as 11 (smooth)"),
}


class Bindings:
    """Observers of a state that can be removed together, and controls tied to its traits."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._observers: list[tuple[Any, Callable[[Any], None], tuple[str, ...]]] = []
        self._echo = threading.local()
        #: Whether the panel has been displayed.
        self.displayed = False

    def watch(self, function: Callable[[], object], *names: str, on: Any = None) -> None:
        """Call `function` when one of these traits of the state, or of `on`, changes."""

        def observer(_change: Any) -> None:
            function()

        source = self.state if on is None else on
        source.observe(observer, names)
        self._observers.append((source, observer, names))

    def guarded(self, action: Callable[..., object]) -> Callable[..., None]:
        """`action`, with its error shown in the panel instead of lost in a log."""

        def run(*arguments: Any) -> None:
            with self.state.worker.reporting("control"):
                action(*arguments)

        return run

    def on_input(self, control: ipw.Widget, action: Callable[[Any], object]) -> Any:
        """Call `action` with the control's value when the user, and not `show`, changes it."""

        def changed(change: Any) -> None:
            if not getattr(self._echo, "on", False):
                self.guarded(action)(change.new)

        control.observe(changed, "value")
        return control

    def show(self, control: ipw.Widget, **traits: Any) -> None:
        """Set a control's traits in order, without taking that for the user's input."""
        before, self._echo.on = getattr(self._echo, "on", False), True
        try:
            for name, value in traits.items():
                setattr(control, name, value)
        finally:
            self._echo.on = before

    def release(self) -> None:
        """Stop observing."""
        for source, observer, names in self._observers:
            source.unobserve(observer, names)
        self._observers.clear()


class Controls(ipw.VBox):
    """Sliders for xi and the components, the status, and optionally the solver's settings."""

    def __init__(self, bindings: Bindings, *, solver: bool) -> None:
        self._bindings, self._state = bindings, bindings.state
        self._drawing = threading.Lock()
        self._status = Note(width="96px")
        self._messages = Note()
        self._stop = button("Stop", "Stop, and keep the last good model", self._state.stop)
        rows = [row(*self._xi(), self._components(), self._status, self._stop)]
        if solver:
            choices = (
                self._choice("solver", SOLVERS, "power is the paper's method; auto is the fastest"),
                self._choice("start", STARTS, "The vectors that the solver begins from"),
            )
            rows.append(row(choices[0], *map(self._box, _BOXES), choices[1]))
            rows[-1].add_class("wpca-tight")
        super().__init__([*rows, self._messages])
        bindings.watch(self._show_status, "activity")
        self._show_status()

    def _tie(
        self,
        name: str,
        control: Any,
        shown: Callable[[Any], dict[str, Any]] = lambda value: {"value": value},
        parse: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        def show() -> None:
            self._bindings.show(control, **shown(getattr(self._state, name)))

        def apply(value: Any) -> None:
            try:
                setattr(self._state, name, parse(value))
            finally:
                show()  # a refused value does not stay in the control

        self._bindings.watch(show, name)
        show()
        return self._bindings.on_input(control, apply)

    def _xi(self) -> tuple[Slider, ipw.FloatText]:
        low, high = self._state.xi_range
        slider = Slider(
            np.arange(np.ceil(20 * low), np.floor(20 * high) + 1) / 20,
            description="xi",
            tooltip="Damps the rarely observed wavelengths: 0 not at all, 2 strongly",
            readout=False,
            layout={"flex": "3 1 170px", "width": "170px"},
        )
        box = ipw.FloatText(step=0.05, **captioned("=", "Type any xi"), layout={"width": "80px"})
        box.add_class("wpca-xi")
        return self._tie("xi", slider, lambda xi: {"value": slider.nearest(xi)}), self._tie(
            "xi", box
        )

    def _components(self) -> ipw.IntSlider:
        slider = ipw.IntSlider(
            min=1,
            description="components",
            tooltip="How many components to find (n_components)",
            layout={"flex": "2 1 220px", "width": "220px"},
        )
        most = min(self._state.most_components, _SLIDER_COMPONENTS)
        slider.max = most
        return self._tie("n_components", slider, lambda n: {"max": max(slider.max, n), "value": n})

    def _choice(self, name: str, options: tuple[str, ...], tooltip: str) -> ipw.Dropdown:
        layout = {"flex": "1 1 114px", "width": "114px"}
        menu = ipw.Dropdown(options=options, **captioned(name, tooltip), layout=layout)
        return self._tie(name, menu)

    def _box(self, name: str) -> ipw.Text:
        label, kind, empty, width, tooltip = _BOXES[name]
        box = ipw.Text(
            **captioned(label, tooltip),
            placeholder=empty,
            continuous_update=False,
            layout={"flex": f"1 1 {width}px", "width": f"{width}px"},
        )

        def shown(value: Any) -> dict[str, str]:
            return {"value": "" if value is None else "function" if callable(value) else str(value)}

        def parse(text: str) -> Any:
            try:
                return None if text.strip().lower() in ("", empty) else kind(text)
            except ValueError:
                wanted = "a whole number" if kind is int else "a number"
                raise ValueError(f"{label} must be {wanted}, or empty; got {text!r}.") from None

        return self._tie(name, box, shown, parse)

    def _show_status(self) -> None:
        with self._drawing:
            activities, messages = self._state.worker.activities, self._state.worker.messages
            self._stop.disabled = not activities
            self._status.say(*((activities[0], "busy") if activities else ("Ready", "quiet")))
            if any(kind == "error" for _, kind in messages):
                messages.append(("The panel keeps its last good model.", "quiet"))
            self._messages.say_all(messages)
