"""FITS files: which kind each is, whether it is whole, and its tables."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wpca_nb.errors import require
from wpca_nb.io import _names as names
from wpca_nb.io import _surveys as surveys
from wpca_nb.io._block import Block, ReadError
from wpca_nb.io._columns import Columns
from wpca_nb.io._images import read_image
from wpca_nb.io._named import read_named
from wpca_nb.io._options import Options
from wpca_nb.io._specutils import read_with_specutils, specific_loader
from wpca_nb.io._wcs import UnknownImageError

_MORE = "Only the first of several tables of spectra was read. For a survey's files, pass format=."


def read_fits(path: Path, options: Options) -> list[Block]:
    """The spectra in a FITS file."""
    if options.format is not None:
        return read_with_specutils(path, options.format, options)
    fits = require("astropy.io.fits", "fits", "Reading FITS files")
    with _quiet(), fits.open(path, memmap=False) as hdus:
        try:
            blocks = _read_known(hdus, path, options)
        except UnknownImageError:
            _refuse_truncated(hdus)
            if (loader := specific_loader(path)) is None:
                raise
            return read_with_specutils(path, loader, options)
        except Exception:
            _refuse_truncated(hdus)
            raise
        _refuse_truncated(hdus)
    return blocks


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide astropy's remarks on headers. Only the main thread may change the filters."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy|specutils")
        warnings.filterwarnings("ignore", "File may have been truncated|Error validating header")
        yield


def _refuse_truncated(hdus: Any) -> None:
    """Refuse a file that ends inside an HDU that was read, or inside the header after it."""
    last = list.__getitem__(hdus, -1)
    info = last.fileinfo()
    file = info["file"]
    if file.compression:
        return
    end = info["datLoc"] + info["datSpan"]
    short = file.size < info["datLoc"] + min(last.size, info["datSpan"])
    if short or (file.size > end and file.size % 2880 and _starts_header(file, end)):
        raise ReadError("It is cut short. Download or copy it again.")


def _starts_header(file: Any, offset: int) -> bool:
    file.seek(offset)
    return b"XTENSION".startswith(file.read(8))


def _read_known(hdus: Any, path: Path, options: Options) -> list[Block]:
    for number, hdu in enumerate(hdus):
        if hdu.name.upper() == "FIBERMAP" and surveys.desi_arms(hdus):
            return [surveys.read_desi(hdus, path, options)]
        if hdu.is_image:
            if hdu.size and number == 0 and options.wavelength is None:
                break
        elif _holds_spectra(hdu, options):
            return _read_table(hdus, hdu, options)
    return [read_image(hdus, options)]


def _holds_spectra(hdu: Any, options: Options) -> bool:
    count = hdu.header.get("TFIELDS", 0)
    found = [str(hdu.header.get(f"TTYPE{n + 1}", "")) for n in range(count)]
    if isinstance(options.wavelength, str):
        return any(names.same_name(options.wavelength, name) for name in found)
    return options.wavelength is not None or "wavelength" in map(names.role, found)


def _read_table(hdus: Any, hdu: Any, options: Options) -> list[Block]:
    """A table with a pixel in each row, or with a whole spectrum in each row."""
    data, titles = hdu.data, list(hdu.columns.names)
    units = [column.unit or None for column in hdu.columns]
    fields = [np.asarray(data.field(i)) for i in range(len(titles))]
    numeric = [field.dtype.kind not in "SU" for field in fields]

    def columns_of(cells: list[np.ndarray]) -> Columns:
        def text(i: int) -> np.ndarray:
            return np.char.strip(cells[i].astype(str))

        return Columns(titles, units, numeric, lambda i: _numbers(cells[i], titles[i]), text)

    wavelength = columns_of(fields).choose("wavelength", options.wavelength)
    assert wavelength is not None
    if fields[wavelength].ndim == 1 and fields[wavelength].dtype != object:
        blocks = read_named(columns_of(fields), wavelength, options)
    else:
        rows = ([field[row] for field in fields] for row in range(len(data)))
        tables = (columns_of(_spread(row, np.size(row[wavelength]))) for row in rows)
        blocks = [block for table in tables for block in read_named(table, wavelength, options)]
        if len(blocks) > 1 and blocks[0].labels is None and options.layout != "rows":
            note = 'Each row of the table was read as a spectrum. Confirm with layout="rows".'
            blocks = [block.noting(note) for block in blocks]
    if len(blocks) == 1 and surveys.is_sdss(hdus):
        units_of_flux = names.flux_unit(hdus[0].header.get("BUNIT", names.SDSS_UNITS))
        coords = surveys.sdss_coords(hdus) | blocks[0].coords
        return [replace(blocks[0], coords=coords, units=units_of_flux, axis=surveys.ANGSTROMS)]
    return blocks if _only_table(hdus, hdu, options) else [b.noting(_MORE) for b in blocks]


def _only_table(hdus: Any, table: Any, options: Options) -> bool:
    return not any(
        hdu is not table and not hdu.is_image and _holds_spectra(hdu, options) for hdu in hdus
    )


def _spread(row: list[Any], size: int) -> list[np.ndarray]:
    """One row's arrays as columns, with its scalars repeated down theirs."""
    cells = [np.ravel(cell) for cell in row]
    return [cell if cell.size == size else np.resize(cell[:1], size) for cell in cells]


def _numbers(cells: np.ndarray, title: str) -> np.ndarray:
    if cells.dtype.kind not in "biuf" or cells.ndim != 1:
        raise ReadError(f"Its column {title!r} does not hold one number for each wavelength.")
    return cells
