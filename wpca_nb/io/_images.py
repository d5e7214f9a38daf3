"""FITS images, with their wavelengths in the header or in an extension."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wpca_nb.io import _names as names
from wpca_nb.io import _surveys as surveys
from wpca_nb.io._block import Block, ReadError, flagged
from wpca_nb.io._options import Options
from wpca_nb.io._wcs import UnknownImageError, header_wavelengths


def read_image(hdus: Any, options: Options) -> Block:
    """One spectrum, or a stack of them, with whatever errors and mask the file names."""
    images = {n: hdu for n, hdu in enumerate(hdus) if hdu.is_image and hdu.size}
    if not images:
        raise UnknownImageError(
            "It has neither an image nor a table with a wavelength column. Name that column "
            "with wavelength=."
        )
    main = _extension(images, "flux", options.flux, "flux")
    main = min(images) if main is None else main
    header, data = images[main].header, np.squeeze(images[main].data)
    parts = _planes(header, data)
    flux = parts.pop("flux", data)
    alike = {n: hdu for n, hdu in images.items() if n != main and _shape(hdu) == flux.shape}
    grid = _extension(images, "wavelength", options.wavelength, "wavelength")
    _refuse_unknown_shape(flux, options, is_stack=grid is not None)
    if grid is None:
        wavelength, axis = header_wavelengths(header, hdus[0].header, flux.shape[-1], options)
    else:
        wavelength, axis = _extension_wavelengths(images[grid], flux.shape[-1], options)

    sdss = surveys.is_sdss(hdus)
    kind, error = _errors(alike, parts, options, sdss)
    mask = parts.get("mask")
    if (number := _extension(alike, "mask", None, "mask")) is not None:
        mask = np.squeeze(alike[number].data)
    block = Block(
        wavelength,
        np.atleast_2d(flux),
        None if error is None else np.atleast_2d(error),
        kind,
        coords=surveys.sdss_header_coords(hdus[0].header) if sdss and flux.ndim == 1 else {},
        axis=axis,
        units=names.flux_unit(header.get("BUNIT")),
    )
    if mask is not None and options.mask is not False:
        bits = surveys.SDSS_BAD_BITS if "SPEC_CLN" in header else -1
        block = replace(block, rejected=np.atleast_2d(flagged(mask, options, bits)))
    unread = [n for n, hdu in alike.items() if names.role(hdu.name) in (None, "weights")]
    if unread and error is None and options.kind is None:
        return block.noting(
            f"No extension is named as an error, and {unread} went unread. Name the errors, as "
            f"with sigma={unread[0]} or ivar={unread[0]}, or pass sigma=False if there are none."
        )
    return block


def _shape(hdu: Any) -> tuple[int, ...]:
    return tuple(size for size in hdu.shape if size > 1)


def _extension(
    images: dict[int, Any], argument: str, wanted: str | int | None, *roles: str
) -> int | None:
    """The number of the image that the user named, or else of the one named for a role."""
    if wanted is None:
        found = [n for n, hdu in images.items() if names.role(hdu.name) in roles]
    else:
        found = [n for n, hdu in images.items() if wanted == n or str(wanted).upper() == hdu.name]
    if (len(found) > 1 and argument != "mask") or (wanted is not None and not found):
        listing = ", ".join(f"{n} ({hdu.name or 'unnamed'})" for n, hdu in images.items())
        fault = f"{argument}={wanted!r} fits" if wanted is not None else f"Its {argument} could be"
        raise ReadError(
            f"{fault} {len(found)} of the extensions {listing or '(none)'}. Choose one by number "
            f"with {argument}=."
        )
    return found[0] if found else None


def _planes(header: Any, data: np.ndarray) -> dict[str, np.ndarray]:
    """The rows that SDSS's ARRAYn or IRAF's BANDIDn keywords name, by role."""
    if data.ndim != 2:
        return {}
    parts: dict[str, np.ndarray] = {}
    for n, row in enumerate(data, start=1):
        title = str(header.get(f"ARRAY{n}", header.get(f"BANDID{n}", ""))).split(" - ")[0]
        role = "flux" if names.same_name("spectrum", title) else names.role(title)
        if role is not None:
            parts.setdefault(role, row)
    # IRAF's bands run along the third axis. With only two axes, the rows are apertures.
    named_rows = "ARRAY1" in header or header.get("NAXIS3") == len(data)
    return parts if "flux" in parts and named_rows else {}


def _refuse_unknown_shape(flux: np.ndarray, options: Options, *, is_stack: bool) -> None:
    if flux.ndim == 2 and not is_stack and options.layout != "rows":
        raise UnknownImageError(
            f"Its image has {len(flux)} rows and does not say what they are. If each is a "
            'spectrum, pass layout="rows".'
        )
    if flux.ndim not in (1, 2):
        raise UnknownImageError(
            f"Its image has the shape {flux.shape}. Name a specutils loader with format=, or "
            "load it with astropy and give wp.fit a DataArray."
        )


def _extension_wavelengths(hdu: Any, size: int, options: Options) -> tuple[np.ndarray, Any]:
    rows = np.atleast_2d(np.squeeze(hdu.data)).astype(float)
    if rows.ndim != 2 or rows.shape[1] != size or not (rows == rows[0]).all():
        raise UnknownImageError(
            f"Its extension {hdu.name} does not hold one row of {size} wavelengths. Choose "
            "another with wavelength=, or name a specutils loader with format=."
        )
    log = names.is_log(hdu.name) if options.log_wavelength is None else options.log_wavelength
    return 10 ** rows[0] if log else rows[0], names.axis_of(hdu.name, hdu.header.get("BUNIT"))


def _errors(
    alike: dict[int, Any], parts: dict[str, np.ndarray], options: Options, sdss: bool
) -> tuple[str | None, np.ndarray | None]:
    if options.uncertainty is False:
        return None, None
    kinds = ("sigma", "ivar", "variance")
    number = _extension(alike, options.kind or "sigma", options.uncertainty, *kinds)
    if number is not None:
        return options.kind or names.role(alike[number].name), np.squeeze(alike[number].data)
    for kind in kinds:
        if kind in parts:
            return kind, parts[kind]
    # SDSS's image files leave their extensions unnamed, and the first is the inverse variance.
    if sdss and 1 in alike and not alike[1].name:
        return "ivar", np.squeeze(alike[1].data)
    return None, None
