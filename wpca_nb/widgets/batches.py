"""Batches of new spectra for a panel: the queue, the feeding, and undo."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import traitlets
import xarray as xr

from wpca_nb.boundary import read
from wpca_nb.model import fit
from wpca_nb.model.settings import whole_number
from wpca_nb.plots.history import record
from wpca_nb.plots.sample import Sample
from wpca_nb.widgets.recipe import Recipe
from wpca_nb.widgets.state import Stage, State
from wpca_nb.widgets.worker import Job

#: Bytes of earlier models that are kept for undo. At least three always are.
UNDO_BUDGET = 400e6
#: Seconds that play lingers on each batch.
DWELL = 0.7


def split(data: Any, n_batches: int, **reading: Any) -> list[xr.Dataset]:
    """Cut spectra into consecutive batches of nearly equal size.

    Parameters
    ----------
    data
        Spectra in any form that `fit` takes.
    n_batches
        From 1 to the number of spectra.
    **reading
        `sigma`, `ivar`, `weights` and `dim`, as for `fit`. Each batch carries its uncertainty.
    """
    sample = Sample(read(data, **reading))
    if whole_number("n_batches", n_batches, 1) > sample.size:
        raise ValueError(f"{sample.size} spectra cannot make {n_batches} batches. Ask for fewer.")
    edges = np.linspace(0, sample.size, n_batches + 1).round().astype(int)
    return [sample.take(slice(*ends)) for ends in pairwise(edges)]


class Feeder(traitlets.HasTraits):
    """Add batches to a state's model, one job each, in the order asked.

    Attributes
    ----------
    batches
        Every batch that was handed in, which is how the code names them.
    playing
        Whether the queue is being fed on its own.
    """

    playing = traitlets.Bool(False)

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self.batches: list[Any] = []
        self.panel_name = lambda: "panel"
        self._earlier: list[Stage] = []
        state.observe(lambda _: setattr(self, "playing", False), "stops")

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def feed(self, batch: Any = None, **uncertainty: Any) -> None:
        """Add `batch`, or the next one in the queue."""
        entry = None if batch is None else self._register(batch, uncertainty)
        self._submit(lambda job: self._feed(job, entry))

    def enqueue(self, batches: Iterable[Any], name: str | None = None) -> None:
        """Let batches wait for the Feed button. `name` is the notebook's name for their list."""
        if isinstance(batches, xr.Dataset | xr.DataArray | pd.DataFrame | str):
            raise TypeError("batches must be a list of batches. Put a single one in brackets.")
        entries = [self._register(batch, {}) for batch in batches]
        if name is not None:
            entries = [(batch, f"{name}[{i}]") for i, (batch, _) in enumerate(entries)]

        def extend(_job: Job) -> None:
            self.state.stage = replace(self.state.stage, queue=(*self.state.stage.queue, *entries))

        self._submit(extend)

    def replay(self, n_batches: int) -> None:
        """Start again from the first of `n_batches` parts of the data, and queue the others."""
        state = self.state
        if state.data is None:
            raise ValueError("This panel has no spectra to replay. Use wp.explore(data).")
        parts = split(state.data, n_batches, **state.reading)
        name, *reading = state.data_arguments
        line = f"replayed = wp.widgets.split({', '.join([name, str(n_batches), *reading])})"

        def restart(job: Job) -> None:
            settings, dims = state.model.settings, state.model.dims
            model, trace = state.watch(
                job, lambda trace: fit(parts[0], dim=dims, **vars(settings), monitor=trace)
            )
            first = ("replayed[0]", *(text for text in reading if text.startswith("dim=")))
            recipe = Recipe("wp.fit", first, history=(line,)).solved(settings)
            queue = tuple((part, f"replayed[{i}]") for i, part in enumerate(parts))[1:]
            self._remember(state.stage)
            state.publish(Stage(model, model, recipe, trace=trace, queue=queue))

        self._submit(restart)

    def undo(self) -> None:
        """Go back to the model, and the settings, from before the last batch or replay."""

        def go_back(_job: Job) -> None:
            if not self._earlier:
                raise ValueError("There is no batch to undo.")
            self.state.stage = self._earlier.pop()
            self.state.follow_model()

        self.playing = False
        self.state.worker.forget("update")
        self._submit(go_back)

    @traitlets.observe("playing")
    def _start_playing(self, change: Any) -> None:
        if change.new:
            self._submit(self._play)

    def _submit(self, function: Any) -> None:
        self.state.worker.submit("update", function, "Updating", replaceable=False)

    def _register(self, batch: Any, uncertainty: dict[str, Any]) -> tuple[Any, str]:
        if any(value is not None for value in uncertainty.values()):
            batch = Sample(self.state.model.summary.read(batch, **uncertainty)).take(slice(None))
        self.batches.append(batch)
        return batch, f"{self.panel_name()}.batches[{len(self.batches) - 1}]"

    def _remember(self, stage: Stage) -> None:
        bytes_each = 4 * 8 * stage.model.summary.grid.size**2
        self._earlier = [*self._earlier, stage][-max(3, int(UNDO_BUDGET / bytes_each)) :]

    def _feed(self, job: Job, entry: tuple[Any, str] | None) -> None:
        state, before = self.state, self.state.stage
        queue = before.queue
        if entry is None:
            if not queue:
                raise ValueError("No batch is waiting. Pass one, as in panel.feed(batch).")
            entry, queue = queue[0], queue[1:]
        batch, code = entry
        try:
            model, trace = state.watch(job, lambda trace: before.model.update(batch, monitor=trace))
        except (TypeError, ValueError) as error:
            state.stage = replace(before, queue=queue)  # or it would block those behind it
            raise type(error)(f"{code} was not added. {error}") from error
        log = before.log or (record(before.model),)
        log = (*log, record(model, before.model, lambda _: job.check()))
        recipe = before.recipe.updated(code, model.settings)
        self._remember(before)
        old = before.model.components
        state.stage = Stage(model, model, recipe, old, trace, old, log, queue)

    def _play(self, job: Job) -> None:
        more = False
        try:
            if self.playing and self.state.stage.queue:
                until = time.monotonic() + DWELL
                self._feed(job, None)
                while self.playing and self.state.stage.queue and time.monotonic() < until:
                    job.check()
                    time.sleep(0.02)
                more = self.playing and bool(self.state.stage.queue) and not job.stopped
        finally:
            if more:
                self._submit(self._play)
            else:
                self.playing = False
