"""Spectra from named columns, of a text, spreadsheet or FITS table alike."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpca_nb.errors import first_labels
from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, ReadError
from wpca_nb.io._options import Options, as_tuple
from wpca_nb.io._surveys import SDSS_BAD_BITS


@dataclass(frozen=True)
class Columns:
    """A table by columns. `numbers(i)` refuses text, and `text(i)` gives the cells as written."""

    names: list[str]
    units: list[str | None]
    numeric: list[bool]
    numbers: Callable[[int], np.ndarray]
    text: Callable[[int], np.ndarray]

    def listing(self, which: list[int] | None = None) -> str:
        """The columns' names or positions, for a message."""
        which = list(range(len(self.names))) if which is None else which
        return first_labels((repr(self.names[i] or i) for i in which), len(which), 12)

    def with_role(self, *roles: str | None) -> list[int]:
        """Positions of the columns whose names give them one of `roles`."""
        return [i for i, name in enumerate(self.names) if names.role(name) in roles]

    def unit(self, i: int) -> str | None:
        """A column's units, from its name or from beside it."""
        return self.units[i] or names.split_units(self.names[i])[1]

    def find(self, argument: str, wanted: str | int) -> int:
        """The position of the column that the user named."""
        if isinstance(wanted, int | np.integer):
            found = [int(wanted)] if 0 <= wanted < len(self.names) else []
        else:
            found = [i for i, name in enumerate(self.names) if name == wanted]
            found = found or [i for i, n in enumerate(self.names) if names.same_name(wanted, n)]
        if len(found) != 1:
            raise ReadError(
                f"{argument}={wanted!r} matches {len(found)} of its columns, which are "
                f"{self.listing()}. Give one name, or a position counted from 0."
            )
        return found[0]

    def choose(self, role: str, wanted: str | int | None) -> int | None:
        """The column that the user named, or else the one whose name gives it `role`."""
        if wanted is not None:
            return self.find(role, wanted)
        found = self.with_role(role)
        plain = [i for i in found if names.same_name(role, self.names[i])]
        linear = [i for i in found if not names.is_log(self.names[i])]
        found = plain or linear or found
        if len(found) > 1:
            raise ReadError(f"Its {role} could be {self.listing(found)}. Choose with {role}=.")
        return found[0] if found else None

    def values(self, i: int) -> list[Any]:
        """A column as coordinate values. Identifiers that a float would spoil stay text."""
        text = self.text(i)
        if not self.numeric[i] or any(re.fullmatch(r"0\d+|-?\d{16,}", cell) for cell in text):
            return text.tolist()
        try:
            numbers = self.numbers(i)
        except ReadError:
            return text.tolist()
        whole = np.isfinite(numbers).all() and (numbers == numbers.round()).all()
        return (numbers.astype(int) if whole and abs(numbers).max() < 1e15 else numbers).tolist()


def read_axis(columns: Columns, i: int, options: Options) -> np.ndarray:
    """The wavelengths in column `i`, which may hold their log10."""
    values = columns.numbers(i).astype(float)
    log = options.log_wavelength
    if not (names.is_log(columns.names[i]) if log is None else log):
        return values
    if (values > 30).any():
        raise ReadError(f"{columns.listing([i])} is too large for a log. Set log_wavelength=False.")
    # Stored in single precision, SDSS's multiples of 1e-4 are a little off.
    on_lattice = np.allclose(values, values.round(4), rtol=0, atol=5e-7, equal_nan=True)
    return 10 ** (values.round(4) if on_lattice else values)


def read_named(columns: Columns, wavelength: int, options: Options) -> list[Block]:
    """One spectrum, or a long table of several, from columns of wavelength, flux and error."""
    kind, error = _error_column(columns, options)
    redshift = _redshift_column(columns, options)
    labels = _label_columns(columns, wavelength, options)
    taken = {wavelength, error, redshift, *labels}
    flux = _flux_column(columns, taken, options)
    if options.companion and flux is None:
        flux, kind, error = error, None, None
    if flux is None:
        raise ReadError(f"None of {columns.listing()} is named as the flux. Choose with flux=.")
    if len({wavelength, flux, error}) < 3:
        raise ReadError("The wavelength, the flux and the errors must be different columns.")

    x, y = read_axis(columns, wavelength, options), columns.numbers(flux)
    errors = None if error is None else columns.numbers(error)
    rejected = _rejected(columns, options)
    groups = _groups(columns, labels, np.isfinite(x) | np.isfinite(y))
    rest = [i for i in columns.with_role(None, "label") if i not in {*taken, flux}]
    coords = _constants(columns, groups, rest, labels, redshift)
    unread = [i for i in rest if columns.numeric[i] and columns.names[i] not in coords]
    notes = _unread_note(columns, unread) if error is None and options.kind is None else ()
    return [
        Block(
            x[rows],
            y[None, rows],
            None if errors is None else errors[None, rows],
            kind,
            None if rejected is None else rejected[None, rows],
            labels=[label] if labels else None,
            coords={name: [values[n]] for name, values in coords.items()},
            axis=names.axis_of(columns.names[wavelength], columns.units[wavelength]),
            units=names.flux_unit(columns.unit(flux)),
            notes=notes,
        )
        for n, (label, rows) in enumerate(groups.items())
    ]


def _error_column(columns: Columns, options: Options) -> tuple[str | None, int | None]:
    if options.uncertainty is False:
        return None, None
    if options.kind is not None:
        return options.kind, columns.find(options.kind, options.uncertainty)
    found = columns.with_role("sigma", "ivar", "variance")
    kinds = [names.role(columns.names[i]) for i in found]
    if len(set(kinds)) < len(kinds):
        raise ReadError(f"Its errors could be {columns.listing(found)}. Choose with sigma=.")
    if not found and (weights := columns.with_role("weights")):
        name = columns.names[weights[0]]
        raise ReadError(
            f"Its column {name!r} could be 1/σ or 1/σ². Pass weights={name!r} for 1/σ, or "
            f"ivar={name!r} for 1/σ²."
        )
    return (kinds[0], found[0]) if found else (None, None)


def _redshift_column(columns: Columns, options: Options) -> int | None:
    return None if options.redshift is False else columns.choose("redshift", options.redshift)


def _flux_column(columns: Columns, taken: set[int | None], options: Options) -> int | None:
    """The column named as the flux, or else the only one left."""
    if (flux := columns.choose("flux", options.flux)) is not None:
        return flux
    free = [i for i in columns.with_role(None, "label") if i not in taken and columns.numeric[i]]
    free = [i for i in free if columns.names[i]] or free
    return free[0] if len(free) == 1 else None


def _label_columns(columns: Columns, wavelength: int, options: Options) -> list[int]:
    """The columns that tell the spectra of a long table apart."""
    if options.label is not None:
        return [columns.find("label", name) for name in as_tuple(options.label)]
    if options.layout == "single":
        return []
    named = [i for i in columns.with_role("label") if i != wavelength]
    unnamed = [i for i in columns.with_role(None) if not columns.numeric[i]]
    x = pd.Series(columns.numbers(wavelength)).dropna()
    # A label comes back on many rows; text in other columns must also mark where a spectrum ends.
    restarts = not (x.is_monotonic_increasing or x.is_monotonic_decreasing) or not x.is_unique
    found = named or (unnamed if restarts or options.layout == "long" else [])
    counts = {i: len(set(columns.text(i)) - {""}) for i in found}
    found = [i for i in found if 0 < counts[i] < max(len(x), 2) * (0.75 if len(x) > 2 else 2)]
    if options.layout == "long" and not found:
        raise ReadError(f"Which of {columns.listing()} tells its spectra apart? Pass label=.")
    return [max(found, key=counts.__getitem__)] if found else []


def _groups(columns: Columns, labels: list[int], used: np.ndarray) -> dict[Any, np.ndarray]:
    """The rows of each spectrum, in order of appearance."""
    rows = np.flatnonzero(used)
    if not labels:
        return {None: rows}
    parts = [columns.text(i)[rows] for i in labels]
    if any((part == "").any() for part in parts):
        raise ReadError(
            f"Some rows have nothing in {columns.listing(labels)}, so their spectrum is unknown. "
            'Fill those cells in, choose other columns with label=, or pass layout="single".'
        )
    keys = (
        parts[0] if len(parts) == 1 else np.array(["-".join(k) for k in zip(*parts, strict=True)])
    )
    codes, found = pd.factorize(keys)
    ends = np.cumsum(np.bincount(codes))[:-1]
    return dict(
        zip(found.tolist(), np.split(rows[np.argsort(codes, kind="stable")], ends), strict=False)
    )


def _constants(
    columns: Columns,
    groups: dict[Any, np.ndarray],
    rest: list[int],
    labels: list[int],
    redshift: int | None,
) -> dict[str, list[Any]]:
    """Columns that hold one value for each spectrum, which become coordinates."""
    coords: dict[str, list[Any]] = {}
    if redshift is not None:
        z = columns.numbers(redshift)
        found = [np.unique(z[rows][~np.isnan(z[rows])]) for rows in groups.values()]
        if any(values.size > 1 for values in found):
            raise ReadError(
                f"Its column {columns.listing([redshift])} varies within a spectrum. Tell the "
                "spectra apart with label=, or pass redshift=False if it is not a redshift."
            )
        coords["redshift"] = [values[0] if values.size else np.nan for values in found]
    for i in rest + (labels if len(labels) > 1 else []):
        if not columns.names[i] or not (labels or not columns.numeric[i]):
            continue
        text = columns.text(i)
        if all((text[rows] == text[rows[0]]).all() for rows in groups.values()):
            values = columns.values(i)
            coords[columns.names[i]] = [values[rows[0]] for rows in groups.values()]
    return coords


def _rejected(columns: Columns, options: Options) -> np.ndarray | None:
    """Pixels that a mask column rejects: SDSS's bad bits, or else anything but zero."""
    found = columns.with_role("mask")
    if options.mask is False or not found:
        return None
    rejected = []
    for i in found:
        sdss = names.same_name("and_mask", columns.names[i])
        rejected.append(flagged(columns.numbers(i), options, SDSS_BAD_BITS if sdss else -1))
    return np.any(rejected, axis=0)


def flagged(mask: np.ndarray, options: Options, default_bits: int = -1) -> np.ndarray:
    """Where `mask` has a bad bit set. A mask of unknown meaning may not reject most pixels."""
    rejected = (np.nan_to_num(mask).astype(np.int64) & options.mask_bits(default_bits)) != 0
    if options.mask is True and default_bits == -1 and rejected.mean() > 0.5:
        raise ReadError(
            f"Its mask is not zero for {rejected.mean():.0%} of the pixels, so zero may not mean "
            "good. Pass mask=False to ignore it, or the bits that mean bad (mask=-1 for all)."
        )
    return rejected


def _unread_note(columns: Columns, unread: list[int]) -> tuple[str, ...]:
    if not (unread := [i for i in unread if columns.names[i]]):
        return ()
    return (
        f"No column is named as an error, and {columns.listing(unread)} went unread. Name the "
        "errors with sigma= or ivar=, or pass sigma=False if there are none.",
    )
