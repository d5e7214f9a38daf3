"""Flux-conserving rebinning and regular grids, on plain arrays."""

from __future__ import annotations

import numpy as np
import psutil
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

#: The longest grid that is ever built.
MAX_WAVELENGTHS = 1_000_000

Edges = tuple[np.ndarray, np.ndarray]


def pixel_edges(centres: np.ndarray) -> Edges:
    """The lower and upper edge of each pixel, for ascending `centres`.

    Pixels meet halfway, except across a jump of more than 1.5 times the spacing on both sides of
    it. That is a gap, and the pixels beside it keep their own width.
    """
    if centres.size < 2:
        raise ValueError("Resampling needs at least two wavelengths, to give the pixels a width.")
    steps = np.diff(centres)
    reach = 5
    padded = np.concatenate([steps[1 : reach + 1], steps, steps[-reach - 1 : -1]])
    if steps.size > reach:
        typical = np.median(sliding_window_view(padded, reach), axis=1)
        before, after = typical[: steps.size], typical[reach + 1 :]
    else:
        before = after = np.full(steps.size, np.median(steps))
    gap = steps > 1.5 * np.maximum(before, after)
    middle = centres[:-1] + steps / 2
    upper = np.where(gap, centres[:-1] + before / 2, middle)
    lower = np.where(gap, centres[1:] - after / 2, middle)
    first, last = 2 * centres[0] - upper[0], 2 * centres[-1] - lower[-1]
    return np.append(first, lower), np.append(upper, last)


def rebin(
    flux: np.ndarray, sigma: np.ndarray, old: Edges, new: Edges, min_fraction: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """Average pixels into bins by the length o that they share.

    f = Σ o f / Σ o and σ² = Σ o² σ² / (Σ o)², over the pixels that are not NaN. A bin with less
    than `min_fraction` of its width covered by those is NaN.

    Parameters
    ----------
    flux, sigma
        Shape (spectra, old pixels), NaN in the same places.
    old, new
        Edges from `pixel_edges`.
    """
    overlap = _overlaps(old, new)
    good = ~np.isnan(flux)
    covered = (overlap @ good.T.astype(float)).T
    enough = covered >= max(min_fraction - 1e-6, 1e-6) * (new[1] - new[0])
    covered = np.where(enough, covered, np.nan)
    total = (overlap @ np.where(good, flux, 0.0).T).T
    overlap.data **= 2
    variance = (overlap @ np.where(good, sigma, 0.0).T ** 2).T
    return total / covered, np.sqrt(variance) / covered


def _overlaps(old: Edges, new: Edges) -> sparse.csr_array:
    """The length that each new bin (row) shares with each old pixel (column)."""
    first = np.searchsorted(old[1], new[0], side="right")
    counts = np.maximum(np.searchsorted(old[0], new[1], side="left") - first, 0)
    starts = np.append(0, np.cumsum(counts))
    bins = np.repeat(np.arange(counts.size), counts)
    pixels = np.arange(starts[-1]) - starts[bins] + first[bins]
    lengths = np.minimum(old[1][pixels], new[1][bins]) - np.maximum(old[0][pixels], new[0][bins])
    return sparse.csr_array((lengths, pixels, starts), shape=(counts.size, old[0].size))


def regular_grid(low: float, high: float, step: float, *, log: bool) -> np.ndarray:
    """The multiples of `step` from `low` to `high`, in log10(wavelength) if `log`.

    Being multiples, grids made for separate batches are parts of one lattice.
    """
    if not 0 < step < np.inf:
        raise ValueError(f"step must be finite and above 0, not {step!r}.")
    if log and low <= 0:
        raise ValueError(f"A logarithmic grid cannot start at {low:g}. Pass log=False or limits=.")
    ends = np.log10([low, high]) if log else np.array([low, high])
    first, last = np.ceil(ends[0] / step - 1e-6), np.floor(ends[1] / step + 1e-6)
    count = max(last - first + 1, 0)
    if not 2 <= count <= MAX_WAVELENGTHS:
        unit = "log10(wavelength)" if log else "the wavelengths' own unit"
        raise ValueError(
            f"A step of {step:g} in {unit} from {low:g} to {high:g} gives {count:,.0f} bins, and "
            f"a grid must have 2 to {MAX_WAVELENGTHS:,}. Check step= and the wavelengths' units."
        )
    multiples = np.round(np.arange(first, last + 1) * step, 12 - int(np.log10(step)))
    return 10**multiples if log else multiples


def check_memory(n_spectra: int, n_wavelengths: int, remedy: str) -> None:
    """Refuse flux and uncertainty arrays that would take over half of the free memory."""
    needed, free = 16 * n_spectra * n_wavelengths, psutil.virtual_memory().available
    if needed > free / 2:
        raise MemoryError(
            f"{n_spectra:,} spectra × {n_wavelengths:,} wavelengths need {needed / 1e9:,.1f} GB, "
            f"more than half of the {free / 1e9:,.1f} GB free. {remedy}"
        )


def as_grid(grid: object) -> np.ndarray:
    """A user's bin centres, ascending."""
    centres = np.asarray(grid, dtype=float)
    distinct = centres.ndim == 1 and np.unique(centres).size == centres.size
    if not distinct or not 2 <= centres.size <= MAX_WAVELENGTHS or not np.isfinite(centres).all():
        raise ValueError(
            f"grid must be a 1-D array of 2 to {MAX_WAVELENGTHS:,} distinct, finite bin centres, "
            "such as np.arange(4000, 9000, 2.0) or model.mean.wavelength."
        )
    return np.sort(centres)
