"""`read_spectra`: from files to the Dataset that `fit` takes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from wpca_nb.errors import first_labels, require, warn
from wpca_nb.io._assemble import Scanned, assemble, scan, short_names
from wpca_nb.io._block import NoTableError, ReadError
from wpca_nb.io._file import format_of
from wpca_nb.io._options import Options, as_tuple, one_uncertainty
from wpca_nb.io._sources import DATA_SUFFIXES, Source, find_sources, suffix
from wpca_nb.io._stores import open_store
from wpca_nb.prepare import resample
from wpca_nb.prepare.rebin import as_grid
from wpca_nb.progress import track

File = str | os.PathLike[str]
Column = str | int
Uncertainty = Column | File | Sequence[File] | Callable[[Path], File] | None


def read_spectra(
    source: File | Iterable[File],
    *,
    layout: Literal["single", "long", "rows", "columns"] | None = None,
    wavelength: Column | None = None,
    flux: Column | None = None,
    sigma: Uncertainty = None,
    ivar: Uncertainty = None,
    variance: Uncertainty = None,
    weights: Uncertainty = None,
    label: Column | Sequence[Column] | None = None,
    redshift: Column | None = None,
    mask: bool | int = True,
    grid: ArrayLike | None = None,
    wavelength_units: str | None = None,
    log_wavelength: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    skip_lines: int | Iterable[int] | None = None,
    sheet: str | int | None = None,
    format: str | None = None,
    errors: Literal["raise", "skip"] = "raise",
    chunks: int | str | dict[str, int] | None = None,
) -> xr.Dataset:
    """Read spectra from FITS, text, xlsx, netCDF or zarr files onto one wavelength grid.

    Most files need no option. One that could be read in two ways is refused, with a message that
    names the option to settle it.

    Parameters
    ----------
    source
        A file, a folder, a glob pattern, or a list of them.
    layout
        How a table holds spectra: a "single" one, several stacked in a "long" table, or one in
        each of its "rows" or "columns".
    wavelength, flux, label, redshift
        A column, extension or variable, by name or by position from 0. `label` tells a table's
        spectra apart, and may be several columns.
    sigma, ivar, variance, weights
        At most one, saying what the errors are (σ, 1/σ², σ² or 1/σ) and where: a column,
        extension or variable, a file, a list of files, or a function from each file's path to
        that of its errors. ``sigma=False`` reads no errors.
    mask
        True rejects what the survey's mask calls bad, False ignores masks, and a number gives
        the bits to reject. A pixel with no valid error is always missing.
    grid
        Bin centres to rebin to. By default pixels are kept as they are if all files share them,
        and otherwise rebinned at the typical pixel size, with a warning.
    wavelength_units
        Units for files that state none, such as "nm".
    log_wavelength
        Whether the file holds log10(wavelength), if it does not say.
    header
        Whether a table's first row holds names (or wavelengths) rather than data.
    delimiter, decimal, encoding
        How a text file is written. ``delimiter=" "`` means any run of blanks.
    missing
        Further words or numbers that mark a gap, such as -999.
    skip_lines
        Numbers of lines to leave out, counted from 1.
    sheet
        The worksheet's name, or its position from 0.
    format
        The name of a specutils loader to read with.
    errors
        "skip" carries on past files that cannot be read. It warns, and lists each with its reason
        in ``attrs["skipped"]``, a line for each.
    chunks
        Spectra in each dask chunk, or "auto". Every file is checked once, and then read again
        only when its chunk is needed.

    Returns
    -------
    xarray.Dataset
        `flux` (NaN where missing) and, if the files have errors, `ivar` (0 there), by (spectrum,
        wavelength), with coordinates such as `file` and `redshift`. A single netCDF file or zarr
        store keeps its own dimensions, variables and kind of uncertainty.

    Raises
    ------
    wpca_nb.io.ReadError
        A ValueError that names the file, the cause and the remedy.
    """
    kind, uncertainty = one_uncertainty(sigma=sigma, ivar=ivar, variance=variance, weights=weights)
    options = Options(
        layout=layout,
        wavelength=wavelength,
        flux=flux,
        label=label,
        redshift=redshift,
        kind=kind,
        uncertainty=uncertainty,
        mask=mask,
        wavelength_units=wavelength_units,
        log_wavelength=log_wavelength,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        missing=as_tuple(missing),
        skip_lines=as_tuple(skip_lines),
        sheet=sheet,
        format=format,
    )
    _check(errors, chunks)
    centres = None if grid is None else as_grid(grid)
    sources = find_sources(source, kind, uncertainty)
    if len(sources) == 1 and sources[0].errors is None and _is_store(sources[0].path):
        dataset = _read_one_store(sources[0].path, options, chunks)
        return dataset if centres is None else resample(dataset, centres)
    files, skipped = _scan_all(sources, options, skip=errors == "skip", lazy=chunks is not None)
    dataset = assemble(files, options, centres, chunks)
    if skipped:
        dataset.attrs["skipped"] = "\n".join(f"{name}: {why}" for name, why in skipped.items())
        warn(
            f"Skipped {len(skipped):,} of {len(sources):,} files: "
            f'{first_labels(skipped, len(skipped))}. The reasons are in attrs["skipped"].'
        )
    return dataset


def _check(errors: Any, chunks: Any) -> None:
    if errors not in ("raise", "skip"):
        raise ValueError(
            f'errors must be "raise" or "skip", not {errors!r}. Error bars are named with sigma=.'
        )
    if chunks is None:
        return
    require("dask.array", "dask", "Reading with chunks=")
    for size in chunks.values() if isinstance(chunks, dict) else [chunks]:
        if size != "auto" and not (isinstance(size, int | np.integer) and (size > 0 or size == -1)):
            raise ValueError(f'chunks must be a number of spectra or "auto", not {chunks!r}.')


def _is_store(path: Path) -> bool:
    try:
        return format_of(path) == "store"
    except Exception:  # Reading it will say what is wrong.
        return False


def _read_one_store(path: Path, options: Options, chunks: Any) -> xr.Dataset:
    try:
        return open_store(path, options, chunks)
    except (OSError, ValueError) as error:
        raise ReadError(f"Cannot read {path}. {_reason(error)}") from error


def _scan_all(
    sources: list[Source], options: Options, *, skip: bool, lazy: bool
) -> tuple[list[Scanned], dict[str, str]]:
    """The files that were read, and the reason for each that was not."""
    files: list[Scanned] = []
    skipped, prose = {}, {}
    grids: dict[int, np.ndarray] = {}

    def fail(source: Source, name: str, error: Exception) -> None:
        if not skip:
            others = ' To read the others, pass errors="skip".' if len(sources) > 1 else ""
            cause = None if isinstance(error, ReadError) else error
            raise ReadError(f"Cannot read {source.path}. {_reason(error)}{others}") from cause
        skipped[name] = _reason(error)

    named = list(zip(sources, short_names([source.path for source in sources]), strict=True))
    for source, name in track(named, "Reading"):
        try:
            files.append(scan(source, name, options, grids, lazy=lazy))
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # A damaged file can fail in any way inside another library.
            unpromising = not source.named and suffix(source.path) not in DATA_SUFFIXES
            if isinstance(error, NoTableError) and unpromising:
                prose[name] = source, error
            else:
                fail(source, name, error)
    # Prose is a stray note, unless it is named like the spectra around it.
    patterns = {_pattern(file.source.path) for file in files}
    for name, (source, fault) in prose.items():
        if not files or _pattern(source.path) in patterns:
            fail(source, name, fault)
    if not files:
        name, reason = next(iter(skipped.items()))
        raise ReadError(f"None of the {len(sources):,} files can be read. {name}: {reason}")
    return files, skipped


def _pattern(path: Path) -> str:
    """The file's ending, or something no spectrum has if its name says that it is a note."""
    is_note = path.name.lower().startswith(("note", "info", "about", "log", "todo", "credit"))
    return "note" if is_note else suffix(path)


def _reason(error: Exception) -> str:
    if isinstance(error, ReadError):
        return " ".join(str(error).split())
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    return " ".join(f"It may be damaged ({type(error).__name__}: {error}).".split())
