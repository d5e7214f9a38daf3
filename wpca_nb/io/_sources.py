"""From a file, list, glob or folder to the files to read, and their files of errors."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_COMPRESSED = (".gz", ".bz2", ".xz")
_FITS = (".fits", ".fit", ".fts")
#: Endings that promise data, so that such a file is never passed over in silence.
DATA_SUFFIXES = (*_FITS, ".csv", ".tsv", ".ecsv", ".dat", ".xlsx", ".nc", ".zarr")
_NOT_DATA = re.compile(
    r"^(\.|~\$)|^(read_?me|licen[cs]e|changelog|citation|manifest|md5sums?|sha\d*sums?)([\W_]|$)"
    r"|^redrock-.*\.fits$|^(thumbs\.db|desktop\.ini|makefile)$|~$"
    r"|\.(md|rst|tex|pdf|docx?|pptx?|html?|png|jpe?g|gif"
    r"|svg|eps|py|pyc|ipynb|sh|r|json|ya?ml|toml|xml|log|bak|md5|sha\d*(sum)?|zip|tar|tar\.gz)$",
    re.IGNORECASE,
)
_ERROR_ENDINGS = {
    "sigma": ("err", "error", "errors", "sigma"),
    "ivar": ("ivar",),
    "variance": ("variance",),
}


@dataclass(frozen=True)
class Source:
    """A file, whether the user named it singly, and the kind and place of its errors if apart."""

    path: Path
    named: bool
    errors: tuple[str, Path] | None = None


def suffix(path: Path) -> str:
    """The file's ending in lower case, ignoring any compression."""
    return Path(_uncompressed_name(path)).suffix.lower()


def stem(path: Path) -> str:
    """The file's name without its ending. The digits in ``J1234.56+01`` are not an ending."""
    name = _uncompressed_name(path)
    return Path(name).stem if re.fullmatch(r"\.[a-z]\w{0,4}|\.\d[a-z]+", suffix(path)) else name


def _uncompressed_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in _COMPRESSED else path.name


def is_zarr(path: Path) -> bool:
    """Whether the path is a zarr store rather than a folder of files."""
    return path.is_dir() and any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def find_sources(source: Any, kind: str | None, uncertainty: Any) -> list[Source]:
    """The files that hold spectra, each with its file of errors if it has one."""
    one = isinstance(source, str | os.PathLike)
    items = [source] if one or not isinstance(source, Iterable) else list(source)
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise TypeError(
            "source must be a file, a folder, a glob pattern or a list of them, not "
            f"{type(source).__name__}. Data in memory go straight to wp.fit."
        )
    found: dict[Path, bool] = {}
    for item in items:
        for path, named in _expand(os.fspath(item), alone=len(items) == 1):
            found[path] = found.get(path, False) or named
    if not found:
        raise FileNotFoundError("source is an empty list. Give at least one file.")
    pairs = _pair(list(found), kind, uncertainty)
    companions = {pair[1] for pair in pairs.values()}
    sources = [Source(p, named, pairs.get(p)) for p, named in found.items() if p not in companions]
    if not sources:
        raise ValueError(f"{kind}= names the file of the fluxes itself. Name that of the errors.")
    return sources


def _expand(item: str, *, alone: bool) -> list[tuple[Path, bool]]:
    if re.match(r"[a-z]{2,}://", item):
        raise ValueError(f"{item!r} is an address. Download the file, and give its path.")
    path = _absolute(item)
    if path.is_file() or is_zarr(path):
        return [(path, True)]
    if path.is_dir():
        candidates, advice = list(path.iterdir()), f"For its subfolders, give '{item}/**/*'."
    elif re.search(r"[*?\[]", item):
        candidates = list(map(_absolute, glob.glob(os.path.expanduser(item), recursive=True)))
        advice = f"Patterns start from {Path.cwd()}."
    elif alone:
        raise FileNotFoundError(f"There is no file or folder {path}.")
    else:
        return [(path, True)]
    stores = [p for p in candidates if is_zarr(p)]
    files = [p for p in candidates if not p.is_dir() and not any(map(p.is_relative_to, stores))]
    if not (kept := [p for p in files + stores if not _NOT_DATA.search(p.name)]):
        raise FileNotFoundError(f"{item!r} holds no files of spectra. {advice}")
    return [(p, False) for p in sorted(kept, key=_natural_order)]


def _absolute(path: Any) -> Path:
    """Absolute, so that a lazy read still works after a change of folder."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def _natural_order(path: Path) -> list[tuple[str, int]]:
    """Puts s2 before s10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(path))]


def names_files(uncertainty: Any) -> bool:
    """Whether an uncertainty argument gives files, rather than a column or an extension."""
    if isinstance(uncertainty, str):
        return _absolute(uncertainty).is_file() or suffix(Path(uncertainty)) in DATA_SUFFIXES
    return callable(uncertainty) or isinstance(uncertainty, os.PathLike | list | tuple)


def _pair(paths: list[Path], kind: str | None, uncertainty: Any) -> dict[Path, tuple[str, Path]]:
    if kind is None or uncertainty is False:
        return {path: pair for path in paths if (pair := _companion(path))}
    if not names_files(uncertainty):
        return {}
    if callable(uncertainty):
        pairs = {path: _absolute(uncertainty(path)) for path in paths}
        return {path: (kind, other) for path, other in pairs.items() if other != path}
    others = uncertainty if isinstance(uncertainty, list | tuple) else [uncertainty]
    others = [_absolute(other) for other in others]
    spectra = [path for path in paths if path not in others]
    if spectra and len(spectra) != len(others):
        raise ValueError(
            f"{kind}= names {len(others)} files of errors for {len(spectra)} files of spectra. "
            "Give one for each, or a function from a file's path to that of its errors."
        )
    return {path: (kind, other) for path, other in zip(spectra or others, others, strict=True)}


def _companion(path: Path) -> tuple[str, Path] | None:
    """``a_err.csv`` beside ``a.csv`` or ``a_flux.csv``, and ``a_e.fits`` beside ``a_f.fits``."""
    name = stem(path)

    def beside(other: str) -> Path:
        return path.with_name(other + path.name[len(name) :])

    base = re.sub(r"(?i)(^|_)flux$", "", name)
    for kind, endings in _ERROR_ENDINGS.items():
        for ending in endings:
            if (other := beside(f"{base}_{ending}" if base else ending)).is_file():
                return kind, other
    if suffix(path) in _FITS and name.endswith(("_f", "_F")):
        d, e = (beside(name[:-1] + x) for x in ("de" if name.endswith("f") else "DE"))
        # With an a_d beside them, the letters merely count files.
        if e.is_file() and not d.exists():
            return "sigma", e
    return None
