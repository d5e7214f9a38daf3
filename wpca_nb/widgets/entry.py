"""`explore`, and each of its tabs alone."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from wpca_nb.model import Model
from wpca_nb.widgets.panel import Panel
from wpca_nb.widgets.recipe import name_of
from wpca_nb.widgets.state import State
from wpca_nb.widgets.tabs import TABS
from wpca_nb.widgets.traits import SETTINGS


def explore(
    data: Any,
    *,
    sigma: Any = None,
    ivar: Any = None,
    weights: Any = None,
    dim: Any = None,
    model: Model | None = None,
    batches: int | Iterable[Any] | None = None,
    tabs: Sequence[str] | None = None,
    **settings: Any,
) -> Panel:
    """Fit spectra, and open a live panel on the result.

    Parameters
    ----------
    data
        Spectra in any form that `fit` takes; or a `Model`, for the tabs that need no data; or
        another `Panel`, for a second view of the same state.
    sigma, ivar, weights, dim
        As for `fit`.
    model
        A model to begin from instead of fitting, such as a loaded or a tuned one.
    batches
        For the Updates tab: a list of batches to queue, or a number of parts to replay the
        data in, in which case the model begins with the first part alone.
    tabs
        Some of "tune", "convergence", "spectra", "updates" and "playground". The first opens.
    **settings
        `n_components`, `xi`, `solver`, `n_iter`, `n_refine`, `tol`, `smooth` and `start`, as
        for `fit`.

    Returns
    -------
    Panel
        Make it the last line of a cell to see it.
    """
    given = {"sigma": sigma, "ivar": ivar, "weights": weights, "dim": dim}
    reading = {name: value for name, value in given.items() if value is not None}
    if unknown := sorted(set(settings) - {*SETTINGS, "start"}):
        raise TypeError(f"explore has no setting {unknown}. It has {[*SETTINGS, 'start']}.")
    if isinstance(data, Model | Panel) and (reading or model is not None):
        raise TypeError(
            f"{', '.join(reading) or 'model'} describes spectra, but a {type(data).__name__} was "
            "passed. To see a model with its spectra, use wp.explore(spectra, model=model)."
        )
    if not isinstance(model, Model | None):
        raise TypeError(f"model must be a Model, not {type(model).__name__}. wp.fit makes one.")
    if isinstance(data, Panel):
        panel = Panel(data.state, _tab_names(tabs, data.state.data is not None), owner=data)
        if settings:
            panel.set(**settings)
    else:
        data, model = (None, data) if isinstance(data, Model) else (data, model)
        names = _tab_names(tabs, data is not None)
        panel = Panel(State(data, model, reading, settings), names)
    if batches is not None:
        _load(panel, batches)
    if not isinstance(data, Panel):
        panel.state.worker.join()  # so that it appears complete
    return panel


def _load(panel: Panel, batches: Any) -> None:
    if isinstance(batches, numbers.Integral):
        panel.replay(int(batches))
    else:
        name = name_of(batches, "") if isinstance(batches, list | tuple) else ""
        panel.feeder.enqueue(batches, name or None)


def _tab_names(tabs: Sequence[str] | None, has_data: bool) -> list[str]:
    if tabs is None:
        return [name for name in TABS if has_data or name != "spectra"]
    names = list(dict.fromkeys(map(str.lower, [tabs] if isinstance(tabs, str) else tabs)))
    if not names or not set(names) <= set(TABS):
        raise ValueError(f"tabs must name some of {list(TABS)}; got {tabs!r}.")
    if "spectra" in names and not has_data:
        raise ValueError("The Spectra tab needs spectra. Pass them, with model=model.")
    return names


def tune(data: Any, **options: Any) -> Panel:
    """The Tune tab alone. It takes what `explore` does; given a panel, it shares its state."""
    return explore(data, tabs=["tune"], **options)


def convergence(data: Any, **options: Any) -> Panel:
    """The Convergence tab alone. It takes what `explore` does; given a panel, it shares its state.

    Given spectra, it uses the power solver unless told otherwise.
    """
    if not isinstance(data, Model | Panel) and options.get("model") is None:
        options.setdefault("solver", "power")
    return explore(data, tabs=["convergence"], **options)


def spectra(data: Any, **options: Any) -> Panel:
    """The Spectra tab alone. It takes what `explore` does; given a panel, it shares its state."""
    return explore(data, tabs=["spectra"], **options)


def updates(data: Any, **options: Any) -> Panel:
    """The Updates tab alone. It takes what `explore` does; given a panel, it shares its state."""
    return explore(data, tabs=["updates"], **options)
