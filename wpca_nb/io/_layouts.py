"""Deciding how a text table holds its spectra, and refusing to when it could be two ways."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, ReadError
from wpca_nb.io._columns import Columns, read_named
from wpca_nb.io._options import Options
from wpca_nb.io._table import Table
from wpca_nb.io._wide import header_axis, read_columns, read_rows

_CHOICES = (
    'Pass layout="rows" if each row is a spectrum, layout="columns" if each column is, or name '
    "the columns of a single spectrum or long table, as with wavelength=0, flux=1, sigma=2."
)


def read_table(table: Table, options: Options) -> list[Block]:
    """The spectra in a table."""
    layout = options.layout or _find_layout(table, options)
    if layout == "rows":
        blocks = [read_rows(table, options)]
    elif layout == "columns":
        table = _with_names(table, options)
        blocks = [read_columns(table, _wavelength_column(table.columns(), options), options)]
    elif any(table.header):
        blocks = read_named(table.columns(), _wavelength_column(table.columns(), options), options)
    else:
        blocks = _read_unnamed(table, options)
    return [block.noting(*table.notes) for block in blocks]


def _wavelength_column(columns: Columns, options: Options) -> int:
    found = columns.choose("wavelength", options.wavelength)
    if found is not None:
        return found
    numeric = [i for i, is_numeric in enumerate(columns.numeric) if is_numeric]
    return next((i for i in numeric if names.role(columns.names[i]) is None), 0)


def _with_names(table: Table, options: Options) -> Table:
    """Numbers as names look like data, but for the empty corner above the wavelengths."""
    blank_corner = not any(table.header) and not table.cells[0, 0] and options.header is None
    return table.promoted() if blank_corner else table


def _find_layout(table: Table, options: Options) -> str:
    columns = table.columns()
    if options.flux is not None:
        return "named"
    wavelength = columns.choose("wavelength", options.wavelength)
    if wavelength is not None and columns.numeric[wavelength] and any(table.header):
        return _layout_by_names(columns, wavelength, options)
    if options.wavelength is not None:
        return "named"

    with_header = table if any(table.header) or options.header is False else table.promoted()
    across = header_axis(with_header).values
    corner = with_header.header[0]
    down = (table if not np.isnan(with_header.header_values[0]) else with_header).values[:, 0]
    down = table.values[:, 0] if with_header is table else down
    is_across, is_down = _is_axis(across), _is_axis(down, shortest=2)
    if is_across and is_down:
        is_across, is_down = _prefer(across, down, corner)
    if is_across and not is_down:
        return "rows"
    if is_down and not is_across:
        if any(table.header) and len(table.header) > 2 and corner:
            return _layout_of_unknown_names(columns)
        return (
            "columns"
            if not corner and len(table.header) > 2 and options.header is None
            else "named"
        )
    fault = "could both be" if is_across else "are neither of them"
    raise ReadError(f"Its first row and its first column {fault} the wavelengths. {_CHOICES}")


def _layout_by_names(columns: Columns, wavelength: int, options: Options) -> str:
    """With a column of wavelengths: one of flux, or one for each spectrum."""
    unknown = [i for i in columns.with_role(None) if i != wavelength and columns.names[i]]
    measured = [i for i in unknown if columns.numeric[i]]
    paired = [i for i in measured if names.split_error(columns.names[i])[0]]
    if columns.with_role("flux") or len(measured) < 2:
        return "named"
    # Among spectra named by letters, one called Z is not a redshift.
    telling = columns.with_role("label", "mask", "other", *names.UNCERTAINTIES)
    telling = [i for i in telling if columns.names[i].casefold() not in ("index", "unnamed: 0")]
    if (
        telling
        or len(measured) < len(unknown)
        or (options.kind and options.uncertainty and not paired)
    ):
        raise ReadError(
            f"Its flux could be {columns.listing(measured)}. Choose with flux=, or pass "
            'layout="columns" if each column is a spectrum.'
        )
    return "columns"


def _layout_of_unknown_names(columns: Columns) -> str:
    if columns.names[0].casefold() == "x" and columns.names[1].casefold() == "y":
        return "named"
    raise ReadError(f"None of {columns.listing()} is named as the wavelength. {_CHOICES}")


def _is_axis(values: np.ndarray, shortest: int = 3) -> bool:
    """Whether the values rise or fall throughout, mostly in steps like their neighbours'."""
    steps = np.diff(values[~np.isnan(values)])
    if steps.size < shortest - 1 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    ratios = steps[1:] / steps[:-1]
    return not ratios.size or ((ratios > 0.39) & (ratios < 2.55)).mean() >= 0.7


def _is_counter(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _prefer(across: np.ndarray, down: np.ndarray, corner: str) -> tuple[bool, bool]:
    """Which is the axis, when the first row and the first column both could be."""
    if names.role(corner) == "label":
        return True, False
    if across[0] == down[0] and corner and min(across.size, down.size) <= 4:
        # The corner is a number, and a handful of values can be in order by chance.
        return across.size > down.size / 5, down.size > across.size / 5
    return not _is_counter(across) or _is_counter(down), not _is_counter(down) or _is_counter(
        across
    )


def _read_unnamed(table: Table, options: Options) -> list[Block]:
    """Without names, the custom is wavelength, flux and σ. The third must look like an error."""
    columns = table.columns()
    flux = 1 if options.flux is None else options.flux
    wavelength = _wavelength_column(columns, options)
    options = replace(
        options,
        flux=flux,
        layout=options.layout or (None if options.label is not None else "single"),
    )
    if len(table.header) == 2 or options.kind is not None:
        return read_named(columns, wavelength, options)
    if (wavelength, flux) != (0, 1) or not _looks_like_sigma(table):
        raise ReadError(
            "It has no header, and its third column does not look like the error of its second. "
            "Name the errors by position from 0, as with sigma=2 or ivar=2, pass sigma=False if "
            'there are none, or layout="columns" if each column is a spectrum.'
        )
    note = (
        "Without a header, the first three columns were read as wavelength, flux and σ. Confirm "
        "with sigma=2, or pass ivar=2 or sigma=False."
    )
    blocks = read_named(columns, wavelength, replace(options, kind="sigma", uncertainty=2))
    return [block.noting(note) for block in blocks]


def _looks_like_sigma(table: Table) -> bool:
    """Whether column 2 matches the scatter between pixels, or is the last and well below it all."""
    flux, sigma = table.numbers(1), table.numbers(2)
    good = np.isfinite(flux) & np.isfinite(sigma) & (sigma > 0)
    if good.sum() < 2 or np.unique(sigma[sigma < 0]).size > 1:
        return False
    flux, sigma = flux[good], sigma[good]
    if len(table.header) == 3 and np.median(sigma) < 0.5 * np.median(np.abs(flux)):
        return True
    # For white noise, the median of |2 f[i] − f[i − 2] − f[i + 2]| is 1.65 σ.
    scatter = np.abs(2 * flux[2:-2] - flux[:-4] - flux[4:]) / 1.65
    return scatter.size > 10 and 0.4 < np.median(scatter / sigma[2:-2]) < 2.5
