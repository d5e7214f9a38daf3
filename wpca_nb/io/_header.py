"""Telling the header from titles, remarks, units and the first row of data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wpca_nb.io import _names as names
from wpca_nb.io._block import ReadError
from wpca_nb.io._cells import Rows
from wpca_nb.io._numbers import is_number
from wpca_nb.io._options import Options

#: The header is looked for in this many rows.
_TOP = 500


def find_start(
    cells: np.ndarray, values: np.ndarray, text: np.ndarray, options: Options
) -> tuple[int | None, int]:
    """The row of names, if there is one, and the first row of data."""
    if options.header is True:
        return 0, 1
    numbers = ~np.isnan(values)
    counts, filled = numbers.sum(axis=1), (cells != "").sum(axis=1)
    rich = counts >= max(2, np.median(counts[counts > 1]) / 2)
    numeric = numbers[rich].sum(axis=0) >= np.maximum(text[rich].sum(axis=0), 1)
    data = ~text[:, numeric].any(axis=1) & (counts > 0)
    first = int(np.argmax(data & rich if (data & rich).any() else rich))
    if options.header is False:
        return None, first

    # Data end the search for names, though a line or two of settings above them may look alike.
    usual = np.median(filled[rich])
    top = np.flatnonzero(np.cumsum(data & rich)[:_TOP] <= 0.2 * (data & rich).sum())
    named = [i for i in top if not counts[i] and names_spectrum(cells[i], options)]
    if named := [i for i in named if i < first] or named[:1]:
        head = min(named, key=lambda i: abs(filled[i] - filled[rich].max()))
        if head < first or not (data & rich)[head - 1] or filled[head - 1] != filled[head]:
            return int(head), int(head + 1 + np.argmax(counts[head + 1 :] > 0))

    above = first - 1
    while above >= 0 and data[above]:
        above -= 1
    if above < 0:
        return None, first
    if above > 0 and _gives_units(cells[above], cells[above - 1]) and not counts[above]:
        return above - 1, above + 1
    spans_table = filled[above] + (cells[above, 0] == "") >= max(2, 0.6 * usual)
    return (above, above + 1) if spans_table else (None, first)


def names_spectrum(row: Sequence[str], options: Options) -> bool:
    """Whether the row names the wavelength and the flux or an error, or the user's columns."""
    given = [x for x in (options.wavelength, options.flux) if isinstance(x, str)]
    filled = [cell for cell in row[:200] if cell]
    if given and all(any(names.same_name(x, cell) for cell in filled) for x in given):
        return len(filled) > 1
    roles = {names.role(cell) for cell in filled}
    return "wavelength" in roles and bool(roles & {"flux", *names.UNCERTAINTIES})


def _gives_units(row: np.ndarray, previous: np.ndarray) -> bool:
    """Whether a spectral unit stands under a name, in a row no longer than the names'."""
    under = any(names.axis_unit(cell) and name for cell, name in zip(row, previous, strict=True))
    named = any(names.role(name) == "wavelength" for name in previous)
    return under and named and (previous != "").sum() >= (row != "").sum()


def commented_header(rows: Rows, first_line: int, width: int, options: Options) -> list[str]:
    """Names in a comment above the data, as `numpy.savetxt` writes them."""
    above = [cells for line, cells in rows.comments.items() if line < first_line]
    for cells in reversed(above if options.header is not False else []):
        for row in (cells, " ".join(cells).replace(",", " ").split()):
            if len(row) != width:
                continue
            starts_well = names.role(row[0]) in ("wavelength", "label")
            if names_spectrum(row, options) or (starts_well and width > 3):
                return row
    return []


def header_shift(header: list[str], header_width: int, width: int, body: np.ndarray) -> int:
    """1 if the header leaves out the column of row names, as R does, and otherwise 0."""
    named = max(i for i, name in enumerate(header) if name) + 1
    needed = int(np.flatnonzero((body != "").any(axis=0))[-1]) + 1
    if named <= width and needed <= header_width:
        return 0
    first = body[:, 0].tolist()
    row_names = first == [str(n + 1) for n in range(len(first))] or not any(map(is_number, first))
    if header_width == width - 1 and row_names and names.role(header[0]) != "label":
        return 1
    raise ReadError(
        f"Its header, starting {header[0]!r}, has {named} names for {needed} columns. Quote names "
        "that hold blanks, check delimiter= and decimal=, or pass header=False and give the "
        "columns by position."
    )
