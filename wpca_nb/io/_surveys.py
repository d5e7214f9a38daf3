"""SDSS and DESI files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from wpca_nb.io._block import Axis, Block, ReadError
from wpca_nb.io._names import SDSS_UNITS, flux_unit
from wpca_nb.io._options import Options

#: SPPIXMASK's FULLREJECT, NOSKY, BRIGHTSKY, COMBINEREJ, BADSKYCHI and REDMONSTER.
SDSS_BAD_BITS = sum(1 << bit for bit in (18, 22, 23, 25, 27, 28))
ANGSTROMS = Axis("wavelength", "Å")

_SDSS_COORDS = {
    "Z": "redshift",
    "ZWARNING": "zwarning",
    "CLASS": "class",
    "PLATE": "plate",
    "PLATEID": "plate",
    "MJD": "mjd",
    "FIBERID": "fiber",
    "PLUG_RA": "ra",
    "RAOBJ": "ra",
    "PLUG_DEC": "dec",
    "DECOBJ": "dec",
}
_DR7_CLASSES = {1: "STAR", 2: "GALAXY", 3: "QSO", 4: "QSO", 5: "SKY", 6: "STAR", 7: "GALAXY"}
_DESI_COORDS = {"TARGET_RA": "ra", "TARGET_DEC": "dec", "OBJTYPE": "objtype"}
_REDROCK_COORDS = {"Z": "redshift", "ZWARN": "zwarning", "SPECTYPE": "class"}
_FIELD_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_FIELD_BYTES = {"L": 1, "A": 1, "X": 1 / 8, "C": 8, "M": 16, "P": 8, "Q": 16}


def is_sdss(hdus: Any) -> bool:
    """Whether the file comes from the SDSS telescope."""
    return str(hdus[0].header.get("TELESCOP", "")).upper().startswith("SDSS")


def sdss_header_coords(header: Any) -> dict[str, list[Any]]:
    """Redshift, class, plate, MJD, fibre and position, as far as a primary header has them."""
    coords = {name: [header[key]] for key, name in _SDSS_COORDS.items() if key in header}
    if "SPEC_CLN" in header:
        coords["class"] = [_DR7_CLASSES.get(header["SPEC_CLN"], "UNKNOWN")]
    return coords


def sdss_coords(hdus: Any) -> dict[str, list[Any]]:
    """The same for a ``spec-*.fits`` file, whose third HDU is a catalogue row."""
    coords = sdss_header_coords(hdus[0].header)
    try:
        catalogue = hdus[2]
    except IndexError:
        return coords
    if catalogue.header.get("XTENSION") == "BINTABLE" and catalogue.header["NAXIS2"] == 1:
        row = _first_row(catalogue, set(_SDSS_COORDS) - {"PLATEID"})
        coords |= {_SDSS_COORDS[key]: [value] for key, value in row.items()}
    return coords


def _first_row(hdu: Any, wanted: set[str]) -> dict[str, Any]:
    """A few scalar fields. Letting astropy set up all 236 columns triples the time per file."""
    header, info = hdu.header, hdu.fileinfo()
    info["file"].seek(info["datLoc"])
    record, offset, row = info["file"].read(header["NAXIS1"]), 0, {}
    for n in range(1, header["TFIELDS"] + 1):
        digits, code = re.findall(r"(\d*)([A-Z])", header[f"TFORM{n}"])[0]
        width = _FIELD_BYTES.get(code) or np.dtype(_FIELD_TYPES[code]).itemsize
        size = int(np.ceil(int(digits or 1) * width))
        if (name := str(header.get(f"TTYPE{n}")).upper()) in wanted:
            field = record[offset : offset + size]
            if code == "A":
                row[name] = field.decode("ascii", "replace").strip("\0 ")
            elif code in _FIELD_TYPES and size == width:
                value = np.frombuffer(field, _FIELD_TYPES[code]).item()
                row[name] = value * header.get(f"TSCAL{n}", 1) + header.get(f"TZERO{n}", 0)
        offset += size
    return row


def desi_arms(hdus: Any) -> list[str]:
    """The spectrograph arms in a DESI file, such as B, R and Z."""
    present = {hdu.name.upper() for hdu in hdus}
    arms = [name.removesuffix("_WAVELENGTH") for name in present if name.endswith("_WAVELENGTH")]
    return sorted(arm for arm in arms if {f"{arm}_FLUX", f"{arm}_IVAR", "FIBERMAP"} <= present)


def read_desi(hdus: Any, path: Path, options: Options) -> Block:
    """Join the arms of a coadd. Where two overlap, take their inverse-variance mean."""
    arms = desi_arms(hdus)
    grids = [hdus[f"{arm}_WAVELENGTH"].data.astype(float).round(4) for arm in arms]
    wavelength, targets = np.unique(np.concatenate(grids)), hdus["FIBERMAP"].data
    if np.diff(wavelength).min() < 0.9 * min(np.diff(grid).min() for grid in grids):
        raise ReadError("Its arms are not on one wavelength grid, as those of a DESI coadd are.")
    total, ivar = np.zeros((2, len(targets), wavelength.size))
    for arm, grid in zip(arms, grids, strict=True):
        flux, weight = (hdus[f"{arm}_{part}"].data.astype(float) for part in ("FLUX", "IVAR"))
        good = (weight > 0) & np.isfinite(weight) & np.isfinite(flux)
        if f"{arm}_MASK" in hdus:
            good &= hdus[f"{arm}_MASK"].data.astype(np.int64) & options.mask_bits(-1) == 0
        pixels, weight = np.searchsorted(wavelength, grid), np.where(good, weight, 0.0)
        total[:, pixels] += np.where(good, flux, 0.0) * weight
        ivar[:, pixels] += weight
    labels = [str(target) for target in targets["TARGETID"]]
    coords = _listed(targets, _DESI_COORDS) | _redrock(hdus, path, targets["TARGETID"])
    with_errors = options.uncertainty is not False
    return Block(
        wavelength,
        (total / np.where(ivar > 0, ivar, np.nan)).astype(np.float32),
        ivar.astype(np.float32) if with_errors else None,
        "ivar" if with_errors else None,
        labels=labels,
        coords={"targetid": labels, **coords},
        axis=ANGSTROMS,
        units=flux_unit(hdus[f"{arms[0]}_FLUX"].header.get("BUNIT", SDSS_UNITS)),
    )


def _listed(table: Any, wanted: dict[str, str]) -> dict[str, list[Any]]:
    present = {name.upper() for name in table.names}
    return {name: list(table[key].tolist()) for key, name in wanted.items() if key in present}


def _redrock(hdus: Any, path: Path, targets: np.ndarray) -> dict[str, list[Any]]:
    """Redshifts and classes from the ``redrock-*`` file beside a ``coadd-*`` file."""
    beside = path.with_name(path.name.replace("coadd-", "redrock-", 1))
    if beside == path or not beside.is_file():
        return {}
    with type(hdus).fromfile(beside) as redrock:
        table = redrock["REDSHIFTS"].data
        row_of = {target: row for row, target in enumerate(table["TARGETID"].tolist())}
        rows = [row_of.get(target) for target in targets.tolist()]
        return {
            name: [None if row is None else values[row] for row in rows]
            for name, values in _listed(table, _REDROCK_COORDS).items()
        }
