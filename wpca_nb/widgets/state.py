"""The one object behind a panel's tabs: choices come in, and a model comes out."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import traitlets

from wpca_nb.errors import collect_warnings
from wpca_nb.model import Model, Settings, fit
from wpca_nb.plots.history import Record
from wpca_nb.plots.sample import Sample, sample_for
from wpca_nb.plots.trace import Trace
from wpca_nb.widgets.recipe import MODEL, Recipe, keywords, literal, name_of
from wpca_nb.widgets.traits import SETTINGS, XI_RANGE, Choices, Opaque
from wpca_nb.widgets.worker import Job, Outcome, Stopped, Worker

#: Seconds between redraws of a running solve. One that is outdated gives way after as long.
PULSE = 0.25


@dataclass(frozen=True, eq=False)
class Stage:
    """A model, and how it came about.

    Attributes
    ----------
    base
        The model whose covariance a new solve takes.
    start, trace
        What the solver began from, and its steps if it was the power solver.
    before
        The components before the last batch.
    log, queue
        A record for each batch so far, and the batches that wait as (data, code).
    """

    model: Model
    base: Model
    recipe: Recipe
    start: Any = None
    trace: Trace | None = None
    before: Any = None
    log: tuple[Record, ...] = ()
    queue: tuple[tuple[Any, str], ...] = ()

    def solved_again(
        self, model: Model, recipe: Recipe, start: Any = None, trace: Trace | None = None
    ) -> Stage:
        """With another model of the same spectra."""
        return replace(self, model=model, recipe=recipe, start=start, trace=trace, before=None)


class State(Choices):
    """Turn each change of a setting into a solve of the kept covariance, off the main thread.

    Attributes
    ----------
    stage
        The present `Stage`. Observers of it, and of `model`, run on a worker thread.
    running
        The curves of a long solve, set again as they grow; None between solves.
    activity, stops
        Counters for views to observe: of changes in the worker's busy state and messages, and
        of the times that work was stopped.
    """

    model = traitlets.Instance(Model, read_only=True)
    stage = traitlets.Instance(Stage)
    tuning = Opaque(read_only=True)
    running = Opaque()
    activity = traitlets.Int()
    stops = traitlets.Int()

    def __init__(
        self, data: Any, model: Model | None, reading: dict[str, Any], options: dict[str, Any]
    ) -> None:
        super().__init__()
        ticks = itertools.count(1)
        self.worker = Worker(lambda: setattr(self, "activity", next(ticks)))
        self.data, self.reading = data, reading
        self.data_arguments = (name_of(data, "data"), *keywords(reading))
        self._changing = threading.RLock()
        self._quiet = False
        self._pins, self._pinned_code = 0, ("", [""])
        self._sample: Sample | None = None
        self.observe(lambda change: self.set_trait("model", change.new.model), "stage")
        start = options.pop("start", None)
        with collect_warnings() as warnings:
            self.stage = (
                self._fit(start, options) if model is None else _given(model, start, options)
            )
        self.worker.record("solve", Outcome(warnings=warnings))
        self.xi_range = (min(XI_RANGE[0], self.model.xi), max(XI_RANGE[1], self.model.xi))
        self.set_quietly(**vars(self.model.settings), start=start, selected=[])
        self.observe(self._on_choice, [*SETTINGS, "start", "apriori", "pinned"])

    def _fit(self, start: Any, options: dict[str, Any]) -> Stage:
        trace = Trace()
        model = fit(self.data, **self.reading, **options, start=start, monitor=trace)
        recipe = Recipe("wp.fit", self.data_arguments)
        recipe = recipe.solved(model.settings, None if start is None else literal(start, "start"))
        return Stage(model, model, recipe, start, trace.if_used())

    @property
    def sample(self) -> Sample | None:  # type: ignore[override]
        """The spectra on the model's present grid, if the panel has any."""
        if self.data is not None and (self._sample is None or not self._sample.fits(self.model)):
            uncertainty = {name: value for name, value in self.reading.items() if name != "dim"}
            self._sample = sample_for(self.model, self.data, **uncertainty)
        return self._sample

    def set(self, **choices: Any) -> None:
        """Change several choices, with one solve. If one is refused, none changes."""
        self.set_quietly(**choices)
        self.request_solve()

    def set_quietly(self, **choices: Any) -> None:
        """Change choices without asking for a solve."""
        if unknown := sorted(set(choices) - set(Choices.class_trait_names())):
            raise TypeError(f"{unknown} cannot be set. The settings are {[*SETTINGS, 'start']}.")
        with self._changing:
            before = {name: getattr(self, name) for name in choices}
            self._quiet = True
            try:
                for name, value in choices.items():
                    setattr(self, name, value)
            except traitlets.TraitError:
                for name, value in before.items():
                    setattr(self, name, value)
                raise
            finally:
                self._quiet = False

    def _on_choice(self, change: Any) -> None:
        source = {"apriori": "a-priori", "pinned": "pinned"}.get(change.name)
        with self._changing:
            if source is not None and source != self.start:
                return
            if source is not None and change.new is None:
                self.start = "default"
            elif not self._quiet:
                self.request_solve()

    def request_solve(self) -> None:
        """Solve with the choices as they are now."""
        self.worker.forget("control", "stop")
        choices = {name: getattr(self, name) for name in SETTINGS}
        start = self._start()
        self.worker.submit("solve", lambda job: self._solve(job, choices, *start), "Solving")

    def _start(self) -> tuple[Any, str | None, list[str]]:
        """The solver's start, the expression for it, and the lines that define that."""
        if self.start == "pinned":
            return self.pinned, *self._pinned_code
        start = {"default": None, "random": "random", "a-priori": self.apriori}[self.start]
        return start, None if start is None else literal(start, "start"), []

    def _solve(
        self, job: Job, choices: dict[str, Any], start: Any, name: str | None, lines: list[str]
    ) -> None:
        stage, settings = self.stage, Settings(**choices)

        def solve(trace: Trace) -> Model:
            if stage.recipe.function == "wp.fit":  # unlike refit, it inherits no start
                return Model.solve(stage.base.summary, settings, start, trace)
            return stage.base.refit(**choices, start=start, monitor=trace)

        model, trace = self.watch(job, solve)
        recipe = stage.recipe.solved(settings, name, lines)
        self.publish(stage.solved_again(model, recipe, start, trace))

    def watch(self, job: Job, solve: Callable[[Trace], Model]) -> tuple[Model, Trace | None]:
        """Run ``solve(monitor)`` so that it shows in `running`, and can be stopped."""
        due = time.monotonic() + PULSE

        def after_step() -> None:
            nonlocal due
            job.check()
            if time.monotonic() > due:
                if job.superseded:
                    raise Stopped
                self.running = trace.curves()
                due = time.monotonic() + PULSE

        trace = Trace(after_step)
        try:
            model = solve(trace)
        finally:
            self.running = trace.after_step = None
        job.check()
        return model, trace.if_used()

    def publish(self, stage: Stage) -> None:
        """Make `stage` the present one, with each component pointing the way that it did."""
        new, old = stage.model.basis.vectors, self.model.basis.vectors
        overlaps = map(np.dot, new, old) if new.shape[1] == old.shape[1] else ()
        flips = [number for number, overlap in enumerate(overlaps, start=1) if overlap < 0]
        model = stage.model.flip(flips) if flips else stage.model
        self.stage = replace(stage, model=model, recipe=stage.recipe.flipped(flips))

    def pin(self) -> None:
        """Keep the present model to compare with, and to start from."""
        stage = self.stage
        self._pins += 1
        name = "pinned" if self._pins == 1 else f"pinned_{self._pins}"
        self._pinned_code = (name, stage.recipe.lines(name))
        self.set_trait("pinned", stage.model)

    def unpin(self) -> None:
        """Forget the pinned model."""
        self.set_trait("pinned", None)

    def stop(self) -> None:
        """Abandon all work, and put the settings back to those of the last good model."""
        if self.worker.activities:
            self.worker.stop()
            self.worker.submit("stop", self._after_stop, "Stopping")

    def _after_stop(self, _job: Job) -> None:
        self.follow_model()
        self.stops += 1

    def follow_model(self) -> None:
        """Make the settings say what the present model has."""
        used = self.stage.start
        names = {"default": None, "a-priori": self.apriori, "pinned": self.pinned}
        known = [name for name, start in names.items() if start is used]
        start = used if isinstance(used, str) else known[0] if known else self.start
        self.set_quietly(**vars(self.model.settings), start=start)


def _given(model: Model, start: Any, changes: dict[str, Any]) -> Stage:
    name = name_of(model, "model")
    recipe = Recipe(f"{name}.refit", inherited=model.settings, solve=(f"{MODEL} = {name}",))
    if start is None and not changes:
        return Stage(model, model, recipe)
    solved = model.refit(start=start, **changes)
    recipe = recipe.solved(solved.settings, None if start is None else literal(start, "start"))
    return Stage(solved, model, recipe, start)
