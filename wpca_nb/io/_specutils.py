"""Files of other instruments, through the loaders of specutils."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wpca_nb.errors import require
from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, flagged, refuse_overlapping_runs
from wpca_nb.io._options import Options

#: Loaders that guess. This package reads those kinds of file itself.
_GENERIC_LOADERS = {"wcs1d-fits", "tabular-fits"}


def specific_loader(path: Path) -> str | None:
    """The one specutils loader written for this kind of file, if there is one."""
    specutils = require("specutils", "fits", "Reading this kind of FITS file")
    registry = require("astropy.io.registry", "fits", "Reading FITS files")
    found = registry.identify_format("read", specutils.Spectrum, str(path), None, [str(path)], {})
    specific = set(found) - _GENERIC_LOADERS
    if "iraf" in specific and b"MULTISPE" not in path.read_bytes()[:200_000]:
        specific.remove("iraf")
    return specific.pop() if len(specific) == 1 else None


def read_with_specutils(path: Path, loader: str, options: Options) -> list[Block]:
    specutils = require("specutils", "fits", "Reading with format=")
    nddata = require("astropy.nddata", "fits", "Reading FITS files")
    blocks = []
    for spectrum in specutils.SpectrumList.read(str(path), format=loader):

        def rows(array: Any, spectrum: Any = spectrum) -> np.ndarray:
            moved = np.moveaxis(np.asarray(array), spectrum.spectral_axis_index, -1)
            return moved.reshape(-1, moved.shape[-1])

        axis = spectrum.spectral_axis
        axis = axis.to("Angstrom") if axis.unit == "m" else axis
        if options.layout != "single":
            refuse_overlapping_runs(np.asarray(axis.value))
        block = Block(
            np.asarray(axis.value),
            rows(spectrum.flux.value),
            axis=names.axis_of("", str(axis.unit).replace(" ", "")),
            units=names.flux_unit(str(spectrum.flux.unit)),
        )
        if spectrum.uncertainty is not None and options.uncertainty is not False:
            with np.errstate(divide="ignore"):
                sigma = spectrum.uncertainty.represent_as(nddata.StdDevUncertainty)
            block = replace(block, error=rows(sigma.quantity.to_value(spectrum.unit)), kind="sigma")
        if spectrum.mask is not None and options.mask is not False:
            block = replace(block, rejected=flagged(rows(spectrum.mask), options))
        blocks.append(block)
    return blocks
