"""One wavelength grid for the spectra of many files."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpca_nb.io._block import Axis, Block, ReadError
from wpca_nb.io._names import LENGTHS
from wpca_nb.prepare.rebin import MAX_WAVELENGTHS, pixel_edges, rebin, regular_grid

#: Wavelengths closer than this share of a pixel are the same one, differently rounded.
SAME_PIXEL = 0.02
#: Ranges that do not meet, and whose centres differ by this factor, are taken for mixed units.
MIXED_UNITS = 5.0

_UNITS_ADVICE = (
    "Their units may differ. Give those of the files that state none with wavelength_units=, read "
    "each group apart, or choose the bins with grid=."
)


@dataclass(frozen=True)
class Grid:
    """The common wavelengths. Spectra are rebinned to them, or else already lie on them."""

    wavelength: np.ndarray
    axis: Axis
    rebinned: bool

    def place(self, block: Block, flux: np.ndarray, ivar: np.ndarray | None) -> None:
        """Write a block's spectra into rows that are all missing so far."""
        own = block.wavelength * conversion(block.axis, self.axis)
        if not self.rebinned:
            pixels = np.searchsorted((self.wavelength[1:] + self.wavelength[:-1]) / 2, own)
            flux[:, pixels] = block.flux
            if ivar is not None:
                ivar[:, pixels] = block.error
            return
        weight = np.ones(block.flux.shape) if block.error is None else block.error.astype(float)
        sigma = np.where(np.isnan(block.flux), np.nan, weight) ** -0.5
        flux[:], sigma = rebin(block.flux, sigma, pixel_edges(own), pixel_edges(self.wavelength))
        if ivar is not None:
            ivar[:] = np.nan_to_num(sigma**-2.0)


def conversion(axis: Axis, common: Axis) -> float:
    """The factor from one unit of length to another, or 1 if either is not known to be one."""
    if axis.units in LENGTHS and common.units in LENGTHS:
        return LENGTHS[axis.units] / LENGTHS[common.units]
    return 1.0


def common_axis(axes: dict[Axis, str]) -> Axis:
    """The first stated units, if the others convert to them. `axes` names a file for each."""
    common = next((axis for axis in axes if axis.units), next(iter(axes)))
    for axis, file in axes.items():
        convertible = axis.units in (None, common.units) or {axis.units, common.units} <= {*LENGTHS}
        if not convertible or (axis.name, axis.frame) != (common.name, common.frame):
            raise ReadError(
                f"{file} has {_describe(axis)}, but {axes[common]} has {_describe(common)}. Read "
                "them apart, and convert one before joining them."
            )
    return common


def _describe(axis: Axis) -> str:
    return f"{axis.frame or 'a'} {axis.name} axis" + (f" in {axis.units}" if axis.units else "")


def common_grid(grids: list[tuple[np.ndarray, str]], axis: Axis, *, units_known: bool) -> Grid:
    """The union of `grids` if their pixels coincide, or else a regular grid that spans them.

    Each comes with the name of a file that has it.
    """
    arrays = [array for array, _ in grids]
    if len(arrays) == 1:
        return Grid(arrays[0], axis, rebinned=False)
    if not units_known:
        _refuse_mixed_units(grids)
    if (union := _union(arrays)) is not None:
        return Grid(union, axis, rebinned=False)
    if short := [name for array, name in grids if array.size < 2]:
        raise ReadError(f"{short[0]} has a spectrum of one pixel, which cannot be rebinned.")
    low, high = min(a[0] for a in arrays), max(a[-1] for a in arrays)
    log = low > 0 and np.mean([_is_logarithmic(a) for a in arrays]) >= 0.5
    step = float(np.median([np.median(np.diff(np.log10(a) if log else a)) for a in arrays]))
    count = (np.log10(high / low) if log else high - low) / step
    if count > min(MAX_WAVELENGTHS, 20 * sum(a.size for a in arrays)):
        first, last = min(grids, key=lambda g: g[0][0]), max(grids, key=lambda g: g[0][-1])
        raise ReadError(
            f"One grid for {_span(*first)} and {_span(*last)} would have {count:,.0f} wavelengths, "
            f"over the limit of {MAX_WAVELENGTHS:,} or mostly empty. {_UNITS_ADVICE}"
        )
    return Grid(regular_grid(low, high, float(f"{step:.4g}"), log=bool(log)), axis, rebinned=True)


def _span(array: np.ndarray, name: str) -> str:
    return f"{name} ({array[0]:g} to {array[-1]:g})"


def _refuse_mixed_units(grids: list[tuple[np.ndarray, str]]) -> None:
    ordered = sorted(grids, key=lambda grid: grid[0][0])
    reach = ordered[0]
    for grid in ordered[1:]:
        below, above = reach[0], grid[0]
        if above[0] > below[-1] and above[[0, -1]].sum() > MIXED_UNITS * below[[0, -1]].sum():
            raise ReadError(f"{_span(*reach)} lies far from {_span(*grid)}. {_UNITS_ADVICE}")
        reach = max(reach, grid, key=lambda grid: grid[0][-1])


def _is_logarithmic(array: np.ndarray) -> bool:
    """Whether the steps are more even in the logarithm."""
    if array.size < 3:
        return False
    linear, log = (np.diff(x) / np.median(np.diff(x)) for x in (array, np.log(array)))
    return bool(np.median(np.abs(log - 1)) < np.median(np.abs(linear - 1)))


def _union(arrays: list[np.ndarray]) -> np.ndarray | None:
    """Every wavelength once, or None if the pixels of one grid fall between those of another."""
    steps = [np.diff(array) for array in arrays if array.size > 1] or [np.ones(1)]
    pixel = min(np.quantile(step, 0.05) for step in steps)
    same = min(SAME_PIXEL * pixel, 0.25 * min(step.min() for step in steps))
    crowded_anyway = max((step < 0.7 * pixel).sum() for step in steps)
    every = arrays[0]
    for start in range(0, len(arrays), 100):
        every = np.unique(np.concatenate([every, *arrays[start : start + 100]]))
        firsts = np.flatnonzero(np.diff(every, prepend=-np.inf) > same)
        lasts = np.append(firsts[1:], every.size) - 1
        crowded = (every[firsts[1:]] - every[lasts[:-1]] < 0.65 * pixel).sum() > crowded_anyway
        if crowded or (every[lasts] - every[firsts] > 2 * same).any():
            return None
    union = every[(firsts + lasts) // 2]
    return None if union.size > MAX_WAVELENGTHS or _interleaved(arrays, union, same) else union


def _interleaved(arrays: list[np.ndarray], union: np.ndarray, same: float) -> bool:
    """Whether some spectrum would hold only every second or third pixel, in a regular comb."""
    for array in arrays:
        strides = np.diff(np.searchsorted(union, array - 2 * same))
        regular = (strides[1:] == strides[:-1]) & (strides[1:] > 1)
        if regular.size >= 15 and sliding_window_view(regular, 15).all(axis=1).any():
            return True
    return False
