"""The Convergence tab: how the paper's solver reaches each component."""

from __future__ import annotations

from typing import Any

import ipywidgets as ipw

from wpca_nb.core.power import Step
from wpca_nb.errors import collect_warnings
from wpca_nb.model import Model
from wpca_nb.plots.solver import ConvergenceChart, VectorChart
from wpca_nb.plots.trace import Trace, count_steps, exact_solution
from wpca_nb.widgets.host import DRAWING, BokehView
from wpca_nb.widgets.parts import Note, columns, row
from wpca_nb.widgets.state import Stage
from wpca_nb.widgets.tabs.base import Tab
from wpca_nb.widgets.worker import Job


class ConvergenceTab(Tab):
    """Residuals by step, the vector at any step, and the verdict.

    A model from another solver has no steps, so the tab then runs the power solver on the same
    matrix for show.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.bindings.watch(self._show_progress, "running")
        self.bindings.watch(self._show_stopped, "stops")

    def build(self, model: Model) -> list[ipw.Widget]:
        self._residuals = ConvergenceChart("cold start", height=350)
        self._vector = VectorChart(self.axis, height=350)
        self._left, self._right = BokehView(self._residuals.figure), BokehView(self._vector.figure)
        self._verdict, self._facts = Note(), Note()
        self._shown: tuple[Model, Trace, Model] | None = None
        self._steps: list[Step] = []
        self._finished: Stage | None = None
        views = columns((self._left, 5), (self._right, 4))
        return [self._verdict, views, self._player(), self._facts]

    def _player(self) -> ipw.HBox:
        self._component = self.menu(
            "component", "The component whose steps are played", lambda _: self._load_steps(), 125
        )
        self._slider = ipw.IntSlider(
            description="step",
            tooltip="The solver's step; the figure's title gives its number",
            readout=False,
            layout={"flex": "1 1 200px"},
        )
        self.bindings.on_input(self._slider, lambda _: self._show_step())
        self._play = ipw.Play(interval=250, show_repeat=False, tooltip="Play the steps in turn")
        self._link = ipw.jslink((self._play, "value"), (self._slider, "value"))

        def move(by: int) -> None:
            self._slider.value += by

        back = self.button("Back", "One step back", lambda: move(-1))
        forward = self.button("Next", "One step on", lambda: move(1))
        return row(self._component, self._play, back, forward, self._slider)

    def show(self, step: int, *, component: int = 1) -> None:
        """Move the player of the open tab to a step of one component."""
        self._component.value = component
        self._slider.value = sum(kept.index < step for kept in self._steps)

    def refresh(self) -> None:
        stage = self.state.stage
        self.later(lambda job: self._study(job, stage), "Tracing")

    def _study(self, job: Job, stage: Stage) -> None:
        model, trace, cold = stage.model, stage.trace, None

        def solve(start: Any) -> tuple[Model, Any]:
            return self.state.watch(
                job, lambda monitor: Model.solve(model.summary, settings, start, monitor)
            )

        settings = model.settings.changed(solver="power")
        with collect_warnings():  # the verdict says the same
            if trace is None:
                model, trace = solve(stage.start)
            if stage.start is not None:
                cold, _ = solve(None)
            exact = exact_solution(model)
        with self._left.batch():
            self._shown, self._finished = (model, trace, exact), stage
            self._residuals.draw_model(model, cold)
            self.offer_components(self._component, model)
            self._load_steps()
        converged = bool(model.convergence["converged"].all())
        self._verdict.say(model.verdict, "good" if converged else "warning")
        self._facts.say_all((text, "quiet") for text in _facts(stage, model, cold))

    def _show_progress(self) -> None:
        with DRAWING:
            if self.is_open and self.children and (curves := self.state.running):
                with self._left.batch():
                    self._residuals.draw(curves)
                self._finished = None
                self._verdict.say(f"Seeking component {len(curves)}…", "warning")
                self._facts.say("")

    def _show_stopped(self) -> None:
        if self.children and self._finished is not self.state.stage:
            text = (
                "Stopped. The curves show how far the solver got; the model is the last good one."
            )
            self._verdict.say(text, "warning")

    def _load_steps(self) -> None:
        with DRAWING:
            if self._shown is None:
                return
            model, trace, exact = self._shown
            index = self._component.value - 1
            self._steps = trace.steps_towards(model.components.values[index].ravel())
            self._target = exact.components.values[index].ravel()
            self._play.max = len(self._steps) - 1
            self.bindings.show(self._slider, max=self._play.max)
            self._show_step()

    def _show_step(self) -> None:
        with self._left.batch(), self._right.batch():
            if self._steps:
                step = self._steps[min(self._slider.value, len(self._steps) - 1)]
                self._vector.draw(step, self._target, self._component.value)
                self._residuals.point_at(step)

    def close(self) -> None:
        if hasattr(self, "_link"):
            self._play.playing = False  # or its timer in the page outlives it
            self._link.close()
        super().close()


def _facts(stage: Stage, model: Model, cold: Model | None) -> list[str]:
    errors, steps = model.convergence.attrs, f"{count_steps(model):,} steps in all"
    if cold is not None:
        origin = "a random start" if isinstance(stage.start, str) else "the given vectors"
        steps += f" from {origin}, against {count_steps(cold):,} from a cold start"
    facts = [
        f"{steps}. Orthogonality error {errors['orthogonality']:.0e}, "
        f"off-diagonal error {errors['off_diagonal']:.0e}."
    ]
    if stage.trace is None:
        solver = stage.model.convergence.attrs["solver"]
        facts.append(f"The model came from {solver}; this is the power solver run on its matrix.")
    return facts
