"""A model's whole state as arrays and JSON, and back. docs/saving.md describes the format."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import xarray as xr

from wpca_nb.core.moments import Moments
from wpca_nb.core.polish import Polish
from wpca_nb.core.posterior import Prior
from wpca_nb.core.solution import Solution
from wpca_nb.errors import warn
from wpca_nb.model.codec import decode, decode_axis, encode, encode_axis
from wpca_nb.model.model import Model
from wpca_nb.model.prediction import Calibration
from wpca_nb.model.settings import Settings
from wpca_nb.model.smoothing import UnsavedFunction
from wpca_nb.model.solving import Solved
from wpca_nb.model.summary import Summary

_COLUMN, _SQUARE, _HISTORY = ("column",), ("column", "column_2"), ("vector", "step")

#: Format 1: for each part, its arrays with their dims, and its other fields. These names
#: are in users' files. Changing one needs a new format version and a migration.
_PARTS: dict[str, tuple[dict[str, tuple[str, ...]], tuple[str, ...]]] = {
    "moments": (
        dict.fromkeys(("coverage", "noise", "weight", "centre", "excess"), _COLUMN)
        | dict.fromkeys(("a", "b", "d"), _SQUARE),
        ("n_spectra", "unit"),
    ),
    "data": ({}, ("name", "attrs", "weighted")),
    "settings": ({}, ("n_components", "xi", "solver", "n_iter", "n_refine", "tol", "smooth")),
    "solution": (
        {"vectors": ("vector", "column")}
        | dict.fromkeys(("eigenvalues", "residual", "missed"), ("vector",))
        | dict.fromkeys(("history_residual", "history_eigenvalue", "history_kind"), _HISTORY),
        ("solver", "next_eigenvalue", "lowest_eigenvalue", "off_diagonal"),
    ),
    "solved": (dict.fromkeys(("source", "moved"), ("vector",)), ("norm",)),
    "calibration": ({}, ("shrinkage", "band", "outer_band")),
    "polish": ({"information": ("column", "term", "term_2")}, ("shrinkage",)),
    "prior": (
        dict.fromkeys(("mean", "leftover", "noise"), _COLUMN) | {"loadings": ("vector", "column")},
        ("noise_scale",),
    ),
}


def to_state(model: Model) -> xr.Dataset:
    arrays, description = {}, {"grid": encode_axis(model.summary.grid)}
    for part, source in _parts(model):
        shapes, fields = _PARTS[part]
        description[part] = {name: encode(getattr(source, name)) for name in fields}
        for name, dims in shapes.items():
            if (array := getattr(source, name)) is not None:
                arrays[f"{part}_{name}"] = (dims, array)
    text = json.dumps(description)
    return xr.Dataset(arrays, attrs={"description": text, "crc32": zlib.crc32(text.encode())})


def from_state(state: xr.Dataset) -> Model:
    text = state.attrs["description"]
    if zlib.crc32(text.encode()) != state.attrs["crc32"]:
        raise ValueError("its description fails its checksum")
    description = json.loads(text)
    stored = {"moments_b": None} | {str(name): array.to_numpy() for name, array in state.items()}

    def fields(part: str) -> dict[str, Any]:
        shapes, names = _PARTS[part]
        arrays = {name: stored[f"{part}_{name}"] for name in shapes}
        return arrays | {name: decode(description[part][name]) for name in names}

    moments = Moments(**fields("moments"))
    summary = Summary(moments, decode_axis(description["grid"]), **fields("data"))
    settings = fields("settings")
    if isinstance(settings["smooth"], str):
        settings["smooth"] = UnsavedFunction(settings["smooth"])
    solved = Solved(Solution(**fields("solution")), **fields("solved"))
    calibration = None
    if "calibration" in description:
        polished = "polish" in description
        polish = Polish(Prior(**fields("prior")), **fields("polish")) if polished else None
        calibration = Calibration(polish=polish, **fields("calibration"))
    return Model(summary, Settings(**settings), solved, calibration)


def _parts(model: Model) -> Iterable[tuple[str, Any]]:
    yield "moments", model.summary.moments
    yield "data", model.summary
    yield "settings", _without_code(model.settings)
    yield "solution", model.solved.solution
    yield "solved", model.solved
    if model.calibration is not None:
        yield "calibration", model.calibration
        if model.calibration.polish is not None:
            yield "polish", model.calibration.polish
            yield "prior", model.calibration.polish.prior


def _without_code(settings: Settings) -> Any:
    """The settings, with a `smooth` function replaced by its name."""
    if not callable(settings.smooth):
        return settings
    name = getattr(settings.smooth, "__name__", None) or getattr(
        settings.smooth, "name", "function"
    )
    warn(
        f"The smooth function {name!r} is not saved, only its results. After loading, pass it "
        "again with refit(smooth=...) before an update or another refit."
    )
    return SimpleNamespace(**vars(settings) | {"smooth": name})
