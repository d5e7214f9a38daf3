"""Wavelengths from a FITS header."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from wpca_nb.errors import require
from wpca_nb.io import _names as names
from wpca_nb.io._block import Axis, ReadError
from wpca_nb.io._options import Options

_AXES = {"FREQ": "frequency", "ENER": "energy", "WAVN": "wavenumber"}
_NOT_SPECTRAL = ("RA--", "DEC-", "GLON", "GLAT", "VRAD", "VOPT", "VELO", "FELO", "PIXE")


class UnknownImageError(ReadError):
    """A FITS file of a kind that specutils may know."""


def header_wavelengths(
    header: Any, primary: Any, size: int, options: Options
) -> tuple[np.ndarray, Axis]:
    """The wavelength of each of `size` pixels along the first axis, and what they measure."""
    header = header if "CRVAL1" in header else primary
    kind = str(header.get("CTYPE1", "")).strip().upper()
    step = header.get("CD1_1")
    if step is None and ("CDELT1" in header or "PC1_1" in header):
        step = header.get("CDELT1", 1.0) * header.get("PC1_1", 1.0)
    uncalibrated = header.get("DC-FLAG") == -1 or kind.startswith(("MULTISPE", *_NOT_SPECTRAL))
    if "CRVAL1" not in header or not step or uncalibrated or kind.endswith("-TAB"):
        raise UnknownImageError(
            f"Its header gives no simple wavelength scale (CRVAL1, CDELT1; CTYPE1 is {kind!r}). "
            "Name an extension of wavelengths with wavelength=, or a specutils loader with format=."
        )
    iraf_units = re.search(r"units=(\S+)", str(header.get("WAT1_001", "")))
    units = header.get("CUNIT1") or (iraf_units[1] if iraf_units else None)
    axis = names.axis_of(_AXES.get(kind[:4], "wavelength"), units)
    start = float(header["CRVAL1"])
    offset = float(step) * (np.arange(1, size + 1) - float(header.get("CRPIX1", 1.0)))

    if _is_log10(header, kind, start, float(step), axis, options):
        # Rounding makes files on one lattice agree to the last bit.
        return 10 ** (start + offset).round(12), axis
    if kind.endswith("-LOG"):
        return start * np.exp(offset / start), axis
    if re.fullmatch(r"\w{4}-(\w2\w|GRI|GRA)", kind):
        wcs = require("astropy.wcs", "fits", "Reading FITS files").WCS(header).sub([1])
        in_si = wcs.all_pix2world(np.arange(size), 0)[0] * wcs.wcs.cunit[0]
        return in_si.to_value(units or wcs.wcs.cunit[0]), axis
    return start + offset, axis


def _is_log10(
    header: Any, kind: str, start: float, step: float, axis: Axis, options: Options
) -> bool:
    """IRAF and SDSS store log10(wavelength) and say so with DC-FLAG = 1, whatever CTYPE1 is."""
    if options.log_wavelength is not None:
        return options.log_wavelength
    flagged, small = header.get("DC-FLAG") == 1, abs(start) < 10
    if flagged and small:
        return True
    if kind.endswith("-LOG") and (not small or axis.units not in (None, "Å")):
        return False
    looks_log = 2.5 < start < 5 and abs(step) < 2e-3 and axis.units in (None, "Å")
    if flagged or "LOG" in kind or (looks_log and axis.name == "wavelength"):
        raise ReadError(
            f"Its header does not settle whether CRVAL1 = {start:g} is a wavelength or its "
            "log10. Pass log_wavelength=True or False."
        )
    return False
