"""What every reader returns, and the checks that all of its spectra go through."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from wpca_nb.io._options import Options

#: Values this large, and far above the spectrum's own level, mark bad pixels (IDL's 1.6E38).
HUGE = 1e30
SUSPECT_MARKERS = (-999.0, -9999.0, -99999.0, -999.99, -9999.99)


class ReadError(ValueError):
    """A file cannot be read as spectra, or could be read in more than one way."""


class NoTableError(ReadError):
    """A file holds text, but no table of numbers."""


@dataclass(frozen=True)
class Axis:
    """What the wavelengths are: the dimension's name, and their units and frame if known."""

    name: str = "wavelength"
    units: str | None = None
    frame: str | None = None


@dataclass(frozen=True)
class Block:
    """Spectra from one file that share their wavelengths.

    `flux`, `error` and `rejected` have the shape (spectra, wavelengths), and `kind` says what
    `error` is. `labels` is None where the file gives none. `notes` become warnings.
    """

    wavelength: np.ndarray
    flux: np.ndarray
    error: np.ndarray | None = None
    kind: str | None = None
    rejected: np.ndarray | None = None
    labels: list[Any] | None = None
    coords: dict[str, list[Any]] = field(default_factory=dict)
    axis: Axis = field(default_factory=Axis)
    units: str | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> Block:
        """The same block with further notes."""
        return replace(self, notes=(*self.notes, *notes))


def flagged(mask: np.ndarray, options: Options, default_bits: int = -1) -> np.ndarray:
    """Where `mask` has a bad bit set. A mask of unknown meaning may not reject most pixels."""
    rejected = (np.nan_to_num(mask).astype(np.int64) & options.mask_bits(default_bits)) != 0
    if options.mask is True and default_bits == -1 and rejected.mean() > 0.5:
        raise ReadError(
            f"Its mask is not zero for {rejected.mean():.0%} of the pixels, so zero may not mean "
            "good. Pass mask=False to ignore it, or the bits that mean bad (mask=-1 for all)."
        )
    return rejected


def refuse_overlapping_runs(x: np.ndarray) -> None:
    """Sorting would weave two spectra, or two echelle orders, into one."""
    x = x[np.isfinite(x)]
    if x.size < 10:
        return
    x = x if np.median(np.diff(x)) >= 0 else -x
    runs = np.split(x, np.flatnonzero(np.diff(x) < 0) + 1)
    long = sorted((run for run in runs if run.size >= 5), key=lambda run: run[0])
    if sum(map(len, long)) > 0.8 * x.size and any(b[1] < a[-2] for a, b in pairwise(long)):
        raise ReadError(
            "Its wavelengths start again partway. If it holds several spectra, name the column "
            'that tells them apart with label=. If it is one, pass layout="single" to sort it.'
        )


def ascending(block: Block) -> Block:
    """Sort the pixels, drop those without a wavelength, and refuse repeated wavelengths."""
    wavelength = np.asarray(block.wavelength, dtype=float)
    known = np.isfinite(wavelength)
    if (lost := np.flatnonzero(~known & np.isfinite(block.flux).any(axis=0))).size:
        raise ReadError(
            f"Its row {lost[0] + 1} of data has a flux but no wavelength. Fill that cell in, or "
            "leave the line out with skip_lines=."
        )
    order = np.flatnonzero(known)[np.argsort(wavelength[known], kind="stable")]
    wavelength = wavelength[order]
    if not wavelength.size or not len(block.flux):
        raise ReadError("It holds no data.")
    if (repeated := wavelength[1:][np.diff(wavelength) == 0]).size:
        within = f" in {block.labels[0]!r}" if block.labels and len(block.labels) == 1 else ""
        raise ReadError(
            f"The wavelength {repeated[0]:.10g} comes more than once{within}. If the file holds "
            "several spectra, name the columns that tell them apart with label=. Otherwise "
            "remove the repeats, or save the wavelengths with more digits."
        )
    arrays = {name: getattr(block, name) for name in ("flux", "error", "rejected")}
    arrays = {name: array[:, order] for name, array in arrays.items() if array is not None}
    return replace(block, wavelength=wavelength, **arrays)


def clean(block: Block) -> Block:
    """Turn any uncertainty into ivar, and give every bad pixel NaN flux and zero ivar."""
    flux = block.flux.astype(np.result_type(block.flux.dtype.newbyteorder("="), np.float32))
    size = np.abs(flux[np.isfinite(flux) & (flux != 0)])
    limit = max(HUGE, 1e10 * float(np.quantile(size, 0.05))) if size.size else HUGE
    good = np.abs(flux.astype(float)) < limit
    if block.rejected is not None:
        good &= ~block.rejected
    ivar = None
    if block.error is not None and block.kind is not None:
        ivar = _as_ivar(block.error, block.kind, good, limit, block.wavelength)
        good &= ivar > 0
        ivar = np.where(good, ivar, 0)
    flux[~good] = np.nan
    notes = [
        f"The value {marker:g} was read as data. If it marks a gap, pass missing={marker:g}."
        for marker in SUSPECT_MARKERS
        if (flux == marker).any() and not ((flux < marker / 2) & (flux != marker)).any()
    ]
    kind = None if ivar is None else "ivar"
    return replace(block, flux=flux, error=ivar, kind=kind, rejected=None).noting(*notes)


def _as_ivar(
    error: np.ndarray, kind: str, good: np.ndarray, limit: float, wavelength: np.ndarray
) -> np.ndarray:
    """1/σ², or 0 where the error is missing, zero, huge or a negative marker such as −1."""
    negative = good & (error < 0)
    if np.unique(error[negative]).size > 1:
        raise ReadError(
            f"Its {kind} has {negative.sum():,} negative values, the first at "
            f"{wavelength[negative.any(axis=0)][0]:.10g}. Name the right errors with sigma= or "
            "ivar=, list gap markers in missing=, or pass sigma=False to read without errors."
        )
    usable = np.isfinite(error) & (error > 0)
    if good.any() and not usable.any() and (kind != "ivar" or np.isnan(error).all()):
        raise ReadError(f"Its {kind} is empty or zero throughout. Pass sigma=False to do without.")
    if kind == "ivar":
        return np.where(usable, error, 0).astype(np.result_type(error.dtype, np.float32))
    power = {"sigma": -2.0, "variance": -1.0, "weights": 2.0}[kind]
    values = np.where(usable, error, 1).astype(float)
    if kind != "weights":
        usable &= values < (limit if kind == "sigma" or limit == HUGE else limit**2)
    return np.where(usable, values**power, 0.0)
