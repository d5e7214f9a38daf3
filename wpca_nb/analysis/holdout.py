"""Which cells `compare` hides from the methods."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import xarray as xr

from wpca_nb.boundary import Table, uncertainty
from wpca_nb.core.types import Bools

#: The share of each spectrum that is hidden when nothing says which cells to hide.
DEFAULT_SHARE = 0.2


def hidden_cells(held_out: Any, data: Any, table: Table, present: Bools, seed: int | None) -> Bools:
    """The measured cells to hide, (n, p). `compare` describes the forms of `held_out`."""
    variables = data.variables if isinstance(data, xr.Dataset) else {}
    if held_out is None:
        held_out = "held_out" if "held_out" in variables else DEFAULT_SHARE
    if isinstance(held_out, numbers.Real):
        return _random_runs(present, float(held_out), seed)
    if isinstance(held_out, str):
        if held_out not in variables:
            raise ValueError(
                f"held_out={held_out!r} must name a variable of a Dataset: {list(variables)}."
            )
        held_out = data[held_out]
    marked = _laid_over(table, held_out)
    if marked.any() and not (marked & present).any():
        raise ValueError(
            "held_out marks only cells that are missing, so there is nothing to test against. "
            "Pass the data with those values and their uncertainties still in: compare hides them."
        )
    if marked.any() and not (present & ~marked).any():
        raise ValueError("held_out marks every measured cell. Leave some False, to fit on.")
    return marked & present


def _laid_over(table: Table, mask: Any) -> Bools:
    """A mask aligned and broadcast by the rules for an uncertainty."""
    samples, grid = table.samples, table.grid
    template = table.like_data(np.zeros((samples.size, grid.size), bool))
    name: Any = "held_out"
    variable = uncertainty.lay_over(template, mask, name)
    sizes = dict(zip(samples.dims + grid.dims, samples.shape + grid.shape, strict=True))
    flat = variable.set_dims(sizes).to_numpy().reshape(samples.size, grid.size)
    if not np.isin(flat, (0, 1)).all():
        raise ValueError(
            "held_out must hold only True and False. Build it with a comparison, such as "
            "data.wavelength > 5000."
        )
    return flat.astype(bool)


def _random_runs(present: Bools, share: float, seed: int | None) -> Bools:
    """In each spectrum, one run of consecutive measured cells."""
    if not 0 < share < 1:
        raise ValueError(
            f"held_out, as a share of each spectrum, must lie between 0 and 1; got {share:g}."
        )
    counts = present.sum(axis=1, keepdims=True)
    length = np.round(share * counts).astype(int)
    first = np.random.default_rng(seed).integers(0, counts - length + 1)
    place = present.cumsum(axis=1) - 1 - first
    return present & (place >= 0) & (place < length)
