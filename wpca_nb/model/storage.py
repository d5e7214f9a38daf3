"""Write a model to one netCDF file atomically, and read it back or say why not."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from pathlib import Path

import numpy as np
import xarray as xr

from wpca_nb.model.model import Model
from wpca_nb.model.state import from_state, to_state

FORMAT, VERSION = "wpca_nb model", 1
_HDF5_SIGNATURE = b"\x89HDF"
_RESULTS = (
    "mean", "components", "eigenvalues", "explained_variance", "explained_variance_ratio",
    "coverage",
)  # fmt: skip


def save(model: Model, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {str(path)!r}: its folder does not exist. Make it."
        )
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give a file name, such as model.nc.")
    state = to_state(model)
    checksums = {name: {"fletcher32": True, "_FillValue": None} for name in state.data_vars}
    draft = target.with_name(f".{uuid.uuid4().hex}.wpca-draft")
    try:
        _readable(model).to_netcdf(draft, engine="h5netcdf")
        state.to_netcdf(draft, mode="a", group="state", engine="h5netcdf", encoding=checksums)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Model:
    source, name = Path(path).expanduser(), repr(str(path))
    foreign = ValueError(
        f"{name} is not a saved wpca_nb model. Give a file that model.save wrote; to read "
        "spectra, use wp.read_spectra."
    )
    with source.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if not _HDF5_SIGNATURE.startswith(signature):
        raise foreign
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_cf=False, phony_dims="sort") as root:
            ours, version = root.attrs.get("format") == FORMAT, root.attrs.get("format_version", 0)
        if ours and 1 <= version <= VERSION:
            state = xr.load_dataset(source, engine="h5netcdf", group="state", decode_cf=False)
            return from_state(state)
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{name} is truncated or damaged ({error}). Copy it again, or save the model again."
        ) from error
    if not ours or version < 1:
        raise foreign
    raise ValueError(
        f"{name} is in format version {version}, which is newer than the {VERSION} that this "
        "wpca_nb reads. Upgrade wpca_nb."
    )


def _readable(model: Model) -> xr.Dataset:
    """The results for people with only xarray, in what netCDF can hold. `load` ignores them."""
    grid, taken = model.summary.grid, {"component", "state", *_RESULTS}
    names = {}
    for name in dict.fromkeys([*grid.dims, *grid.labels.variables]):
        names[name] = re.sub(r"\W", "_", str(name)) or "_"
        while names[name] in taken:
            names[name] += "_"
        taken.add(names[name])

    def plain(variable: xr.Variable) -> xr.Variable:
        values = variable.to_numpy()
        if values.dtype.kind not in "fiuM":
            values = np.array([str(value) for value in values.flat], object).reshape(values.shape)
        texts = {key: variable.attrs.get(key) for key in ("units", "long_name")}
        attrs = {key: text for key, text in texts.items() if isinstance(text, str) and text}
        if values.dtype.kind == "M" or " since " in attrs.get("units", ""):
            attrs.pop("units", None)
        return xr.Variable([names.get(dim, dim) for dim in variable.dims], values, attrs)

    coords = {names[name]: plain(coord) for name, coord in grid.labels.variables.items()}
    return xr.Dataset(
        {name: plain(getattr(model, name).variable) for name in _RESULTS},
        coords | {"component": np.arange(1, model.n_components + 1)},
        {"format": FORMAT, "format_version": VERSION, "n_spectra": model.n_spectra, "xi": model.xi},
    )
