"""Reading one file of any format, with its file of errors."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from wpca_nb.errors import first_labels
from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, ReadError, ascending, clean
from wpca_nb.io._cells import open_bytes, sheet_rows, text_rows
from wpca_nb.io._fits import read_fits
from wpca_nb.io._layouts import read_table
from wpca_nb.io._options import Options
from wpca_nb.io._sources import Source, suffix
from wpca_nb.io._stores import read_store
from wpca_nb.io._table import find_table

_FORMATS = {b"SIMPLE": "fits", b"PK\x03\x04": "xlsx", b"CDF\x01": "store", b"CDF\x02": "store"}
_FORMATS |= {b"CDF\x05": "store", b"\x89HDF": "store", b"\xd0\xcf\x11\xe0": "xls"}
_BINARY_SUFFIXES = {".fits": "FITS", ".fit": "FITS", ".fts": "FITS", ".nc": "netCDF"}


def format_of(path: Path) -> str:
    """One of fits, xlsx, xls, store and text, by the file's first bytes rather than its name."""
    if path.is_dir():
        return "store"
    with open_bytes(path) as file:
        start = file.read(8)
    return next((name for magic, name in _FORMATS.items() if start.startswith(magic)), "text")


def read_source(source: Source, options: Options) -> list[Block]:
    """The file's spectra, in ascending order of wavelength and with ivar as their uncertainty."""
    if source.errors is None or options.uncertainty is False:
        blocks = _read_file(source.path, options)
    else:
        blocks = _read_with_errors(source.path, *source.errors, options)
    return [clean(_with_units(block, options.wavelength_units)) for block in blocks]


def _read_file(path: Path, options: Options) -> list[Block]:
    kind = "fits" if options.format is not None else format_of(path)
    if kind == "xls":
        raise ReadError("It is in Excel's old format. Save it as xlsx or CSV.")
    if kind == "text" and suffix(path) in _BINARY_SUFFIXES:
        raise ReadError(
            f"It is not a {_BINARY_SUFFIXES[suffix(path)]} file, though named as one. Download or "
            "copy it again."
        )
    if kind in ("fits", "store"):
        blocks = (read_fits if kind == "fits" else read_store)(path, options)
    else:
        rows = (sheet_rows if kind == "xlsx" else text_rows)(path, options)
        blocks = read_table(find_table(rows, options), options)
    if not blocks:
        raise ReadError("It holds no data.")
    markers = [marker for marker in options.missing if not isinstance(marker, str)]
    return [ascending(_without(block, markers)) for block in blocks]


def _without(block: Block, markers: list[float]) -> Block:
    if not markers:
        return block
    marked = np.isin(block.flux, np.array(markers).astype(np.result_type(block.flux, np.float32)))
    return replace(block, flux=np.where(marked, np.nan, block.flux))


def _with_units(block: Block, units: str | None) -> Block:
    """Give the user's units to wavelengths that have none, and turn metres into ångströms."""
    axis = block.axis
    if axis.units is None and units is not None:
        axis = replace(names.axis_of(axis.name, units), frame=axis.frame)
    if axis.units == "m" and units is None and block.wavelength[-1] < 1e-4:
        return replace(block, wavelength=block.wavelength * 1e10, axis=replace(axis, units="Å"))
    return replace(block, axis=axis)


def _read_with_errors(path: Path, kind: str, other: Path, options: Options) -> list[Block]:
    plain = replace(options, kind="sigma", uncertainty=False)
    blocks = _read_file(path, plain)
    try:
        errors = _read_file(other, replace(options, kind=None, uncertainty=None, companion=True))
    except (OSError, ReadError) as error:
        raise ReadError(f"Its errors cannot be read from {other.name}: {error}") from None
    if len(blocks) > 1:
        by_label = {tuple(block.labels or [n]): block for n, block in enumerate(errors)}
        keys = [tuple(block.labels or [n]) for n, block in enumerate(blocks)]
        errors = [by_label[key] for key in keys if key in by_label]
    if len(errors) != len(blocks):
        raise ReadError(f"It does not hold the same spectra as {other.name}, its errors.")
    return [
        replace(block, error=_matched(block, error, other.name), kind=kind)
        for block, error in zip(blocks, errors, strict=True)
    ]


def _matched(block: Block, errors: Block, name: str) -> np.ndarray:
    """The errors in the order of the fluxes, matched by label where both have labels."""
    same = block.flux.shape == errors.flux.shape
    if not same or not np.allclose(block.wavelength, errors.wavelength, rtol=1e-6, atol=0):
        n, p = errors.flux.shape
        raise ReadError(
            f"It does not match {name}, its errors, which has {n:,} spectra at {p:,} wavelengths "
            f"from {errors.wavelength[0]:g} to {errors.wavelength[-1]:g}. Name the right file with "
            "sigma=, or pass sigma=False."
        )
    if block.labels is None or errors.labels is None:
        return errors.flux
    row_of = {label: row for row, label in enumerate(errors.labels)}
    stripped = {names.split_error(str(label))[1]: row for label, row in row_of.items()}
    rows = [row_of.get(label, stripped.get(names.subject(str(label)))) for label in block.labels]
    if absent := [label for label, row in zip(block.labels, rows, strict=True) if row is None]:
        raise ReadError(f"{name} has no errors for {first_labels(absent, len(absent))}.")
    if len(set(rows)) < len(rows):
        raise ReadError(f"Its labels do not match those of {name} one to one. Make them the same.")
    return errors.flux[np.array(rows)]
