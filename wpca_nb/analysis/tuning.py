"""Choose the rank, xi and the shrinkage, and calibrate `sigma`, by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from wpca_nb.analysis.tuning_search import Search
from wpca_nb.analysis.validation import relative_error
from wpca_nb.boundary import Table, read
from wpca_nb.boundary.forms import Dims
from wpca_nb.core.types import Floats
from wpca_nb.model import Model, Settings
from wpca_nb.model.prediction import Calibration, measured
from wpca_nb.model.settings import real_number, whole_number
from wpca_nb.model.solving import check_before_summing
from wpca_nb.model.summary import Summary
from wpca_nb.progress import progress

RANKS = (1, 2, 3, 5, 7, 10, 14, 20)
XIS = (0.0, 0.25, 0.5, 1.0, 2.0)
SHRINKAGES = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0)
FEWEST_SPECTRA = 10
#: The polish is slower, so it is tried at every other rank from the top, with these E-steps.
POLISHED_RANKS, POLISH_SHRINKAGES = 3, (1.0, 10.0)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune`. Errors are held-out χ², as a multiple of the mean spectrum's.

    Attributes
    ----------
    model : fitted to all the data at `best`, with `predict` calibrated
    best : n_components, xi, shrinkage, polished, band, outer_band, error, standard_error
    surface : `error` and `standard_error` over n_components, xi and shrinkage
    polish : the same for the polished candidates, or None if none was tried
    """

    model: Model
    best: dict[str, Any]
    surface: xr.Dataset
    polish: xr.Dataset | None
    _search: Search = field(kw_only=True)

    def model_at(self, *, n_components: int, xi: float) -> Model:
        """A calibrated model at a point of `surface`. At the best point it is `model`."""
        if (n_components, xi) == (self.model.n_components, self.model.xi):
            return self.model
        for name, value in {"n_components": n_components, "xi": xi}.items():
            if value not in self.surface[name]:
                raise ValueError(
                    f"{name}={value} was not validated. Choose from "
                    f"{self.surface[name].values.tolist()}, or tune with {name}=[{value}]."
                )
        point = _lowest(self.surface.sel(n_components=[n_components], xi=[xi]))
        bands = self._search.bands(self._search.priors(n_components, xi), point["shrinkage"])
        model = self.model.refit(n_components=n_components, xi=xi)
        return replace(model, calibration=Calibration(point["shrinkage"], *bands))

    def __repr__(self) -> str:
        b = self.best
        return (
            f"<wpca_nb.Tuning: n_components={b['n_components']}, xi={b['xi']:g}, "
            f"shrinkage={b['shrinkage']:g}, {'polished' if b['polished'] else 'not polished'}; "
            f"error {b['error']:.2f} ± {b['standard_error']:.2f} of the mean spectrum's>"
        )


def tune(
    data: Any,
    *,
    sigma: Any = None,
    ivar: Any = None,
    weights: Any = None,
    dim: Dims = None,
    n_components: int | Iterable[int] | None = None,
    xi: float | Iterable[float] = XIS,
    shrinkage: float | Iterable[float] = SHRINKAGES,
    polish: bool = True,
    folds: int = 3,
    max_spectra: int = 1000,
    seed: int = 0,
    monitor: Callable[[float], None] | None = None,
) -> Tuning:
    """Find the settings that fill gaps best, and calibrate the error bars of `Model.predict`.

    Each fold hides a window of 10–40% of every spectrum, fits what is left and predicts the
    windows. Three folds give each spectrum a window at its start, inside and at its end.

    Parameters
    ----------
    data, sigma, ivar, weights, dim
        As for `wpca_nb.fit`.
    n_components, xi, shrinkage : a value or several
        The candidates. By default the ranks run from 1 to 20, as far as the data allow.
    polish : bool
        Also try probabilistic-PCA EM from the components, and keep it if it validates better.
    folds : int
        Best a multiple of 3. More give a steadier choice.
    max_spectra : int
        More spectra than this are validated on a random sample. The model is fitted to all.
    seed : int
        Draws the sample and the windows.
    monitor : callable
        Told the share done, from 0 to 1. An exception in it ends the tuning.
    """
    xis = _candidates("xi", xi, lambda value: real_number("xi", value))
    shrinkages = np.array(_candidates("shrinkage", shrinkage, _positive))
    whole_number("folds", folds, 1)
    whole_number("max_spectra", max_spectra, FEWEST_SPECTRA)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    table = read(data, sigma=sigma, ivar=ivar, weights=weights, dim=dim)
    check_before_summing(table.grid, Settings(1), None)
    summary = Summary.of(table, updatable=True)
    search, rest = _sample(table, max_spectra, random)
    ranks = _ranks(n_components, search)
    polished_ranks = ranks[::-2][:POLISHED_RANKS][::-1] if polish else []

    steps = 3 * folds + len(ranks) * len(xis) + 10 * len(polished_ranks)
    with progress("Tuning", steps, monitor) as advance:
        for _ in range(folds):
            search.add_fold(ranks, xis, random)
            advance(3)
        baseline = search.baseline(search.priors(ranks[0], xis[0]))
        if not baseline.sum() > 0:
            raise ValueError(
                "data has nothing to validate: its spectra are alike, or never overlap."
            )
        losses = {}
        for point in product(ranks, xis):
            losses[point] = search.losses(search.priors(*point), shrinkages)
            advance(1)
        surface = _surface(losses, baseline, n_components=ranks, xi=xis, shrinkage=shrinkages)
        best = _lowest(surface)
        priors = search.priors(best["n_components"], best["xi"])
        tried, e_step = None, None
        if polished_ranks:
            starts = {k: _lowest(surface.sel(n_components=[k]))["xi"] for k in polished_ranks}
            tried, candidates = _try_polish(search, starts, shrinkages, baseline, advance)
            if (rival := _lowest(tried))["error"] < best["error"]:
                e_step = rival.pop("em_shrinkage")
                best = rival | {"xi": starts[rival["n_components"]]}
                priors = candidates[best["n_components"], e_step]

    model = Model.solve(summary, Settings(best["n_components"], best["xi"]))
    refined = None
    if e_step is not None:
        refined = search.polish(model.prior, e_step, search.weights)
        refined = refined.absorb(measured(rest, refined.prior)) if rest else refined
    band, outer_band = search.bands(priors, best["shrinkage"])
    best |= {"polished": refined is not None, "band": band, "outer_band": outer_band}
    model = replace(model, calibration=Calibration(best["shrinkage"], band, outer_band, refined))
    return Tuning(model, best, surface, tried, _search=search)


def _try_polish(
    search: Search,
    starts: dict[int, float],
    shrinkages: Floats,
    baseline: Floats,
    advance: Callable[[int], None],
) -> tuple[xr.Dataset, dict[tuple[int, float], Any]]:
    """Polish each rank from its xi in `starts`. Returns the errors and each fold's priors."""
    priors, losses = {}, {}
    for k, e_step in product(starts, POLISH_SHRINKAGES):
        priors[k, e_step] = search.polished(k, starts[k], e_step)
        losses[k, e_step] = search.losses(priors[k, e_step], shrinkages)
        advance(5)
    axes = {"n_components": list(starts), "em_shrinkage": list(POLISH_SHRINKAGES)}
    errors = _surface(losses, baseline, **axes, shrinkage=shrinkages)
    return errors.assign_coords(start_xi=("n_components", list(starts.values()))), priors


def _surface(losses: dict[Any, Floats], baseline: Floats, **axes: Any) -> xr.Dataset:
    shape = [len(values) for values in axes.values()]
    stacked = np.reshape(list(losses.values()), (*shape, len(baseline)))
    error, standard_error = relative_error(stacked, baseline)
    meaning = {"long_name": "held-out χ² / that of the mean spectrum"}
    return xr.Dataset(
        {"error": (list(axes), error, meaning), "standard_error": (list(axes), standard_error)},
        coords=axes,
    )


def _lowest(surface: xr.Dataset) -> dict[str, Any]:
    dims = surface["error"].dims
    place = np.unravel_index(np.nanargmin(surface["error"].values), surface["error"].shape)
    point = surface.isel(dict(zip(dims, place, strict=True)))
    return {str(name): point[name].item() for name in (*dims, *surface.data_vars)}


def _sample(table: Table, most: int, random: np.random.Generator) -> tuple[Search, Table | None]:
    """The usable spectra to validate on, and a table of any that the sample leaves out."""
    rows, rest = random.permutation(table.samples.size), None
    if len(rows) > most:
        table, rest = table.take(np.sort(rows[:most])), table.take(np.sort(rows[most:]))
    values, weights = table.arrays()
    usable = (weights > 0).sum(axis=1) >= 2
    if usable.sum() < FEWEST_SPECTRA:
        raise ValueError(
            f"data has {usable.sum()} spectra with two or more usable pixels, but tuning "
            f"needs {FEWEST_SPECTRA}. Use wp.fit, whose predict needs no tuning."
        )
    return Search(values[usable], weights[usable], table.grid, weighted=table.weighted), rest


def _ranks(asked: Any, search: Search) -> list[int]:
    seen = int(search.weights.any(axis=0).sum())
    if asked is None:
        limit = min(seen - 1, len(search.values) // 2)
        return [k for k in RANKS if k <= max(1, limit)]
    ranks = _candidates("n_components", asked, lambda k: whole_number("n_components", k, 1))
    if ranks[-1] > seen:
        raise ValueError(f"n_components={ranks[-1]} is more than the {seen} observed wavelengths.")
    return ranks


def _candidates(name: str, given: Any, check: Callable[[Any], Any]) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = sorted({check(value) for value in (given if several else [given])})
    if not values:
        raise ValueError(f"{name} is empty. Give at least one candidate.")
    return values


def _positive(value: Any) -> float:
    if real_number("shrinkage", value) <= 0:
        raise ValueError(f"shrinkage must be positive, and 1 means none; got {value}.")
    return float(value)
