"""What a column's or an extension's name says: its role and its units."""

from __future__ import annotations

import re
import unicodedata

from wpca_nb.io._block import Axis

#: Ångströms in each unit of length.
LENGTHS = {"Å": 1.0, "nm": 10.0, "µm": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
SDSS_UNITS = "1e-17 erg/s/cm²/Å"
UNCERTAINTIES = ("sigma", "ivar", "variance", "weights")

_AXIS_UNITS = {
    "Å": "å a aa ang angs angstrom angstroms angstroem ångström ångstrom ångströms 0.1nm",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "µm": "μm um micron microns micrometer micrometers micrometre micrometres",
    "mm": "mm",
    "cm": "cm",
    "m": "m meter meters metre metres",
    "cm⁻¹": "cm-1 cm−1 cm^-1 cm**-1 1/cm",
    **{unit: unit.lower() for unit in ("Hz", "kHz", "MHz", "GHz", "THz", "eV", "keV", "ppm")},
}
_AXIS_OF_UNIT = {"cm⁻¹": "wavenumber", "eV": "energy", "keV": "energy"}
_AXES = {
    "wavelength": "wavelength wavelengths wavelen wave waves wav wl wvl wlen lambda lam λ awav "
    "restwave restwavelength obswave observedwavelength wavevac vacuumwavelength waveair "
    "airwavelength spectralaxis dispersion loglam logwave logwavelength loglambda",
    "wavenumber": "wavenumber wavenumbers wn ramanshift",
    "frequency": "frequency freq",
    "energy": "energy",
}
_FLUXES = (
    "flux fluxes fluxdensity flam flambda fnu intensity counts absorbance reflectance "
    "transmittance transmission radiance irradiance value signal sci data"
)
_ERRORS = {
    "ivar": "ivar invvar inversevariance invvariance ivariance",
    "variance": "var variance",
    "sigma": "err errs error errors sigma sig σ unc uncert uncertainty uncertainties noise std "
    "stdev stddev stderr sd standarddeviation standarderror 1sigma",
    "weights": "weight weights wgt",
}
_ROLES = {
    "wavelength": " ".join(_AXES.values()),
    "flux": _FLUXES,
    "label": "id ids name label spectrum spectrumid specid specobjid object objectid objid "
    "objectname target targetid sample sampleid samplename source file filename",
    "redshift": "z redshift",
    "mask": "mask andmask dq qual quality flag flags bad badpix badpixel",
    "other": "model bestfit fit sky skyflux background continuum cont ormask wdisp snr index "
    "pixel pix unnamed0",
}


def _invert(groups: dict[str, str]) -> dict[str, str]:
    return {word: key for key, words in groups.items() for word in words.split()}


_UNIT_OF, _AXIS_OF, _ERROR_OF, _ROLE_OF = map(_invert, (_AXIS_UNITS, _AXES, _ERRORS, _ROLES))
_FLUX_WORDS = {*_FLUXES.split(), "f", "y"}
_WITH_UNITS = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\}|(?:\s/|,|\sin\s)\s*(.+))")


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", _fold(name))


def axis_unit(text: str | None) -> str | None:
    """The usual spelling of a spectral unit, or None if `text` is not one."""
    return _UNIT_OF.get(re.sub(r"[\s()\[\]]", "", _fold(text or "")))


def flux_unit(text: str | None) -> str | None:
    """`text`, with the several spellings of SDSS and DESI made one."""
    letters = re.sub(r"[^a-zå]", "", _fold(text or ""))
    survey = re.match(r"1(\.0)?e-17|10\*\*-17", _fold(text or "").strip())
    if survey and re.fullmatch(r"e?erg(cms|scm)(ang|angstrom|å|a)", letters):
        return SDSS_UNITS
    return (text or "").strip() or None


def split_units(name: str) -> tuple[str, str | None]:
    """``"Wavelength (nm)"``, ``"wave_nm"`` and ``"λ / nm"`` as a name and its units."""
    name = name.strip()
    if match := _WITH_UNITS.fullmatch(name):
        return match[1], next(group for group in match.groups()[1:] if group is not None).strip()
    for cut in re.finditer(r"[\s_/]", name):
        stem, rest = name[: cut.start()], name[cut.end() :]
        if _key(stem) in _AXIS_OF and axis_unit(rest):
            return stem, rest
    return name, None


def role(name: str) -> str | None:
    """One of wavelength, flux, label, redshift, mask, other, an uncertainty's kind, or None."""
    stem, units = split_units(name)
    if _key(stem) in _ROLE_OF:
        return _ROLE_OF[_key(stem)]
    if axis_unit(stem or units) and (len(stem) != 1 or _fold(stem) == "å") and _key(stem) != "aa":
        return "wavelength"
    kind, rest = split_error(name)
    return kind if kind and not rest else None


def split_error(name: str) -> tuple[str | None, str]:
    """The kind of uncertainty that `name` mentions, and `subject` of the rest.

    ``"flux_err"`` gives ("sigma", "") and ``"star1_ivar"`` gives ("ivar", "star1").
    """
    words = _words(split_units(name)[0])
    if len(words) > 1 and (name.startswith("e_") or (words[0] in "ed" and words[1] in _FLUX_WORDS)):
        return "sigma", subject(" ".join(words[1:]))
    for length in (2, 1):
        for i in range(len(words) - length + 1):
            if kind := _ERROR_OF.get("".join(words[i : i + length])):
                rest = subject(" ".join(words[:i] + words[i + length :]))
                return kind, "" if rest in ("1", "1sigma") and words[0] == "1" else rest
    for flux in _FLUX_WORDS:
        joined = "".join(words)
        if joined in (f"e{flux}", f"d{flux}") and joined != "df":
            return "sigma", ""
        for rest in {joined.removeprefix(flux), joined.removesuffix(flux)} & _ERROR_OF.keys():
            return _ERROR_OF[rest], ""
    return None, subject(name)


def subject(name: str) -> str:
    """What is left of `name` without its units and any word for flux."""
    return "".join(word for word in _words(split_units(name)[0]) if word not in _FLUX_WORDS)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", _fold(name))


def same_name(a: str, b: str) -> bool:
    """Equal but for letter case, punctuation and units."""
    return bool(_key(a)) and _key(split_units(a)[0]) == _key(split_units(b)[0])


def is_log(name: str) -> bool:
    """Whether a wavelength column holds log10(wavelength)."""
    return role(name) == "wavelength" and _key(name).startswith("log")


def axis_of(name: str, units: str | None = None) -> Axis:
    """The axis that a wavelength column's name and units describe."""
    stem, in_name = split_units(name)
    units = units or in_name or (stem if role(stem) == "wavelength" and axis_unit(stem) else None)
    if is_log(name) and not axis_unit(units):
        units = "Å" if _key(stem) == "loglam" else None
    unit = axis_unit(units) or (units or "").strip() or None
    by_unit = "frequency" if unit and unit.endswith("Hz") else _AXIS_OF_UNIT.get(unit or "")
    return Axis(by_unit or _AXIS_OF.get(_key(stem), "wavelength"), unit)
