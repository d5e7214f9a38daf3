"""The rectangle of data in a text file or worksheet, and the names above it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from wpca_nb.io._block import NoTableError, ReadError
from wpca_nb.io._cells import Rows
from wpca_nb.io._columns import Columns
from wpca_nb.io._header import commented_header, find_start, header_shift
from wpca_nb.io._numbers import is_number, parse
from wpca_nb.io._options import Options

#: Characters of units, which need no warning about the code page.
_UNIT_LETTERS = {*map(chr, range(128)), *"Åµ²³¹°"}


@dataclass(frozen=True)
class Table:
    """A rectangle of cells. `header` is the row of names above it, all empty if there is none.

    A first row of wavelengths looks like data, so it may be either the header or row 0.
    """

    header: list[str]
    header_values: np.ndarray
    units: list[str | None]
    cells: np.ndarray
    values: np.ndarray
    text: np.ndarray
    lines: np.ndarray
    notes: tuple[str, ...] = ()

    def numbers(self, i: int) -> np.ndarray:
        """Column `i`, which must hold no text."""
        if (rows := np.flatnonzero(self.text[:, i])).size:
            cell, line = self.cells[rows[0], i], self.lines[rows[0]]
            raise ReadError(
                f"Line {line}: {cell!r} in column {self.header[i] or i!r} is not a number. If it "
                f"marks a gap, pass missing={cell!r}. To leave the line out, pass "
                f"skip_lines={line}. Or check delimiter= and decimal=."
            )
        return self.values[:, i]

    def columns(self) -> Columns:
        """The table by columns."""
        numeric = (~np.isnan(self.values)).sum(axis=0) >= self.text.sum(axis=0)
        return Columns(
            self.header, self.units, numeric.tolist(), self.numbers, lambda i: self.cells[:, i]
        )

    def promoted(self) -> Table:
        """The table with its first row as the header."""
        rest = (array[1:] for array in (self.cells, self.values, self.text, self.lines))
        return Table(list(self.cells[0]), self.values[0], self.units, *rest, notes=self.notes)


def find_table(rows: Rows, options: Options) -> Table:
    """The one table in a file."""
    if not rows.cells:
        raise NoTableError("It holds no table of numbers.")
    widths = np.array([len(row) for row in rows.cells])
    cells = np.full((widths.size, _checked_width(widths, rows)), "", dtype=object)
    for width in np.unique(widths):
        cells[widths == width, :width] = [row for row in rows.cells if len(row) == width]
    values, text = parse(cells, rows.lines, options)
    counts = (~np.isnan(values)).sum(axis=1)
    if not (counts > 1).any() or (counts > 1).sum() < 0.1 * text.any(axis=1).sum() - 5:
        raise NoTableError(
            "It holds no table with two or more columns of numbers. If it should, name its "
            "delimiter= and decimal=."
        )

    head, first = find_start(cells, values, text, options)
    last = np.flatnonzero(counts)[-1]
    body = np.arange(first, last + 1)
    if head is not None:
        body = body[~(cells[body] == cells[head]).all(axis=1)]
    lines = np.array(rows.lines)
    width = _common_width(cells[body], widths[body], lines[body])
    if head is not None:
        header, header_values = list(cells[head]), values[head]
    else:
        header = commented_header(rows, lines[first], width, options)
        header = header + [""] * (cells.shape[1] - len(header))
        header_values = parse(np.array([header], dtype=object), [0], options)[0][0]
    if any(header):
        shift = header_shift(header, width if head is None else widths[head], width, cells[body])
        header = [""] * shift + header[: len(header) - shift]
        header_values = np.roll(header_values, shift)
    has_units = head is not None and first - head > 1
    units = [cell.strip("()[]") or None if has_units else None for cell in cells[first - 1]]

    used = np.flatnonzero((cells[body] != "").any(axis=0) | np.array(header, dtype=bool))
    table = np.ix_(body, used)
    notes = _notes(rows, lines[body], width, [*header, *cells[body][text[body]]])
    return Table(
        [header[i] for i in used],
        header_values[used],
        [units[i] for i in used],
        *(array[table] for array in (cells, values, text)),
        lines[body],
        notes,
    )


def _checked_width(widths: np.ndarray, rows: Rows) -> int:
    """The longest row, unless padding the others to it would be absurd."""
    if widths.size * widths.max() > 20 * widths.sum() + 1e6:
        line = rows.lines[widths.argmax()]
        raise ReadError(f"Line {line} has {widths.max():,} cells. Pass skip_lines={line}.")
    return int(widths.max())


def _common_width(cells: np.ndarray, widths: np.ndarray, lines: np.ndarray) -> int:
    """The number of cells in every row. With one missing, the rest could be in any column."""
    if not widths.size:
        raise ReadError("It has a header but no data.")
    width = Counter(widths.tolist()).most_common(1)[0][0]
    needed = int(np.flatnonzero((cells[widths == width] != "").any(axis=0))[-1]) + 1
    odd = np.flatnonzero((widths < needed) | (cells[:, width:] != "").any(axis=1))
    if odd.size:
        line = lines[odd[0]]
        raise ReadError(
            f"Line {line} has {widths[odd[0]]} cells where most have {width}. Mend it, leave it "
            f"out with skip_lines={line}, or name the delimiter= and decimal= mark."
        )
    return width


def _notes(rows: Rows, lines: np.ndarray, width: int, words: list[str]) -> tuple[str, ...]:
    notes = []
    strange = next((word for word in words if set(word) - _UNIT_LETTERS), None)
    if rows.assumed_encoding and strange:
        notes.append(
            f"Not being UTF-8, the text was read as {rows.assumed_encoding}. If names such as "
            f"{strange!r} look wrong, pass encoding=."
        )
    hidden = [
        line
        for line, cells in rows.comments.items()
        if line > lines[0] - 2 and len(cells) == width > 2 and _mostly_numbers(cells)
    ]
    if hidden:
        notes.append(
            f"Line {hidden[0]} looks like data but starts as a comment, so it was left out."
        )
    return tuple(notes)


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= len(cells) - 1
