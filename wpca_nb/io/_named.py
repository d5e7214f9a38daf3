"""One spectrum or a long table of them, from columns of wavelength, flux and error."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, ReadError, flagged, refuse_overlapping_runs
from wpca_nb.io._columns import Columns, read_axis
from wpca_nb.io._options import Options, as_tuple
from wpca_nb.io._surveys import SDSS_BAD_BITS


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

    if options.kind is None and kind == "sigma" and error is not None:
        _refuse_other_units(columns, flux, error)

    x, y = read_axis(columns, wavelength, options), columns.numbers(flux)
    errors = None if error is None else columns.numbers(error)
    rejected = _rejected(columns, options)
    groups = _groups(columns, labels, np.isfinite(x) | np.isfinite(y))
    if not labels and options.layout != "single":
        refuse_overlapping_runs(x[groups[None]])
    rest = [i for i in columns.with_role(None, "label") if i not in {*taken, flux}]
    coords = _constants(columns, groups, rest, labels, redshift)
    unread = [i for i in rest if columns.numeric[i] and columns.names[i] not in coords]
    notes = _unread_note(columns, unread) if error is None and options.kind is None else ()
    sizes = [rows.size for rows in groups.values()]
    if strays := [key for key, rows in groups.items() if rows.size == 1 and np.median(sizes) > 4]:
        notes += (f"The label {strays[0]!r} is on one row only. It may be misspelt.",)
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


def _refuse_other_units(columns: Columns, flux: int, error: int) -> None:
    ours, its = (re.sub(r"\s", "", names.flux_unit(columns.unit(i)) or "") for i in (flux, error))
    stated = its and not re.search(r"(?i)sig|σ|rms|sd|std|±", its)
    if stated and its.casefold() != ours.casefold() and (ours or its in ("%", "rel", "relative")):
        raise ReadError(
            f"Its errors are in {its!r}, unlike its flux. Convert them, pass sigma=False, or pass "
            f"sigma={columns.names[error]!r} to take them as they are."
        )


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
    if options.flux is None and not any(
        columns.numeric[i] for i in columns.with_role("flux", None)
    ):
        # With nothing else to be the flux, a column called "spectrum" or "sample" is it.
        named = [i for i in named if not columns.numeric[i]]
    unnamed = [i for i in columns.with_role(None) if not columns.numeric[i]]
    x = pd.Series(columns.numbers(wavelength)).dropna()
    # Other text is a label only if the wavelengths start again, and a label is on several rows.
    restarts = not (x.is_monotonic_increasing or x.is_monotonic_decreasing) or not x.is_unique
    found = named or (unnamed if restarts or options.layout == "long" else [])
    counts = {i: len(set(columns.text(i)) - {""}) for i in found}
    found = [i for i in found if 0 < counts[i] <= max(0.75 * len(x), 1)]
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


def _unread_note(columns: Columns, unread: list[int]) -> tuple[str, ...]:
    if not (unread := [i for i in unread if columns.names[i]]):
        return ()
    return (
        f"No column is named as an error, and {columns.listing(unread)} went unread. Name the "
        "errors with sigma= or ivar=, or pass sigma=False if there are none.",
    )
