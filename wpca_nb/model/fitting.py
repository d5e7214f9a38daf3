"""The ways to get a model: fit one, merge several, or load one."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from wpca_nb.boundary import read
from wpca_nb.boundary.forms import Dims
from wpca_nb.model.model import Model
from wpca_nb.model.settings import Settings, Smooth
from wpca_nb.model.solving import Monitor, check_before_summing
from wpca_nb.model.summary import Summary


def fit(
    data: Any,
    *,
    sigma: Any = None,
    ivar: Any = None,
    weights: Any = None,
    dim: Dims = None,
    n_components: int = 5,
    xi: float = 0.0,
    solver: str = "auto",
    n_iter: int | None = None,
    n_refine: int | None = None,
    tol: float | None = None,
    start: Any = None,
    smooth: Smooth = None,
    updatable: bool = True,
    monitor: Monitor = None,
) -> Model:
    """Find the principal components of spectra with error bars and gaps.

    Parameters
    ----------
    data : Dataset, DataArray, DataFrame, 2-D array or specutils spectra
        A Dataset holds `flux` and at most one of `sigma`, `ivar` and `weights`. The rows of
        an array are spectra. NaN and masked cells are missing. Dask arrays are read once.
    sigma, ivar, weights : array-like or the name of a variable, at most one
        The error σ, the inverse variance 1/σ², or the paper's W = 1/σ. Labelled ones align
        and broadcast by name. Zero weight, and NaN or infinite σ, mean missing.
    dim : str or sequence of str
        The variable dims; all others are samples. By default, the dim with a spectral name.
    n_components : int
    xi : float
        Scales the covariance by [Σwᵢ Σwⱼ]^xi. From 0 up to about 2 it damps rarely seen
        wavelengths; below 0 it brings them out.
    solver : {"auto", "power", "eigh", "lanczos"}
        "power" is the paper's, with its history. "auto" is the fastest, and means "power"
        once `n_iter`, `n_refine` or `smooth` is given.
    n_iter, n_refine : int
        The most power and Rayleigh steps for each component. Left out, they are as many as
        it takes, except that a positive `n_iter` alone means no refinement.
    tol : float
        The residual ‖Ap − λp‖/‖A‖ to stop at. By default the solver goes on to rounding
        level, and counts 1e-10 as converged.
    start : Model, DataArray, array or "random"
        A-priori vectors, which the signs then follow. There may be fewer than
        `n_components`, and labelled ones may be on another grid.
    smooth : int or callable
        An odd Savitzky–Golay window, or a function of a vector, applied before deflation.
    updatable : bool
        False halves the matrix products, and gives up `Model.update` and `merge`.
    monitor : callable
        Called with each `wpca_nb.core.power.Step` of the power solver.

    Warns
    -----
    ConvergenceWarning
        If the solver stops short. `Model.verdict` gives the remedy.
    """
    settings = Settings(n_components, xi, solver, n_iter, n_refine, tol, smooth)
    table = read(data, sigma=sigma, ivar=ivar, weights=weights, dim=dim)
    check_before_summing(table.grid, settings, start)
    return Model.solve(Summary.of(table, updatable=updatable), settings, start, monitor)


def merge(models: Iterable[Model], **changes: Any) -> Model:
    """The model of all the spectra that went into `models`, as if fitted together.

    It takes its settings, signs and tuning from the first. `changes` are settings, as in
    `Model.refit`.
    """
    models = [models] if isinstance(models, Model) else list(models)
    if not models:
        raise ValueError("models is empty. Pass a list of at least one fitted model.")
    for i, model in enumerate(models):
        if not isinstance(model, Model):
            raise TypeError(
                f"models[{i}] is a {type(model).__name__}, not a Model. Make each with wp.fit or "
                "wp.load."
            )
        model.require_updatable(f"models[{i}]")
    first = models[0]
    summary = first.summary.merged([model.summary for model in models[1:]])
    return Model.solve(summary, first.settings.changed(**changes), first).calibrated_like(first)


def load(path: str | os.PathLike[str]) -> Model:
    """Open a file that `Model.save` wrote. No code is run from it."""
    from wpca_nb.model import storage

    return storage.load(path)
