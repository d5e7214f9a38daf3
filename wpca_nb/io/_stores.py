"""netCDF files and zarr stores, which are labelled already."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wpca_nb.boundary import SPECTRAL_NAMES
from wpca_nb.errors import require
from wpca_nb.io import _names as names
from wpca_nb.io._block import Block, ReadError
from wpca_nb.io._options import Options


def open_store(path: Path, options: Options, chunks: Any = None) -> xr.Dataset:
    """The Dataset, with its data named `flux` and its uncertainty `sigma`, `ivar` or `weights`.

    Any dimensions will do, so a cube or a gridded field keeps its shape.
    """
    if path.is_dir():
        require("zarr", "zarr", "Reading zarr stores")
        dataset = xr.open_dataset(path, engine="zarr", consolidated=False)
    else:
        with path.open("rb") as file:
            dataset = xr.open_dataset(path, engine=_engine(file.read(4)))
    with dataset:
        if chunks is None:
            return _renamed(dataset, options).load()
        whole = {dim: -1 for dim in dataset.dims if str(dim).lower() in SPECTRAL_NAMES}
        samples = [dim for dim in dataset[_flux_name(dataset, options)].dims if dim not in whole]
        if not isinstance(chunks, dict):
            chunks = dict.fromkeys(dataset.dims, -1) | dict.fromkeys(samples[:1], chunks)
        return _renamed(dataset.chunk(whole | chunks), options)


def _engine(magic: bytes) -> str | None:
    """Engines that need no extra, except for the rare 64-bit variant of classic netCDF."""
    return {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}.get(magic)


def _variable(dataset: xr.Dataset, argument: str, wanted: Any) -> str:
    if wanted not in dataset.variables:
        raise ReadError(
            f"{argument}={wanted!r} is none of its variables {list(dataset.variables)}."
        )
    return wanted


def _flux_name(dataset: xr.Dataset, options: Options) -> str:
    if options.flux is not None or "flux" in dataset:
        return _variable(dataset, "flux", options.flux or "flux")
    roles = {str(n): names.role(str(n)) for n, v in dataset.items() if v.dtype.kind in "iuf"}
    most = max((dataset[name].ndim for name in roles), default=0)
    fitting = [name for name in roles if dataset[name].ndim == most > 0]
    found = [name for name in fitting if roles[name] == "flux"]
    found = found or [name for name in fitting if not names.split_error(name)[0]]
    found = found or (fitting if options.companion else [])
    if len(found) != 1:
        raise ReadError(f"Choose the flux among its variables {list(dataset)} with flux=.")
    return found[0]


def _uncertainty(dataset: xr.Dataset, flux: str, options: Options) -> tuple[str, str] | None:
    """The kind and the name of the errors."""
    if options.kind is not None:
        off = options.uncertainty is False
        return (
            None if off else (options.kind, _variable(dataset, options.kind, options.uncertainty))
        )
    found = []
    for name in map(str, dataset):
        kind, of = names.split_error(name)
        # Only this package's own name, "weights", is known to mean 1/σ.
        known = kind is not None and (kind != "weights" or name == "weights")
        if kind and known and name != flux and of in ("", names.subject(flux)):
            found.append((kind, name))
    if len(found) > 1:
        raise ReadError(
            f"Its errors could be {[n for _, n in found]}. Choose with sigma= or ivar=."
        )
    return found[0] if found else None


def _renamed(dataset: xr.Dataset, options: Options) -> xr.Dataset:
    flux = _flux_name(dataset, options)
    new = {"flux": dataset[flux]}
    if flux != "flux":
        new["flux"] = new["flux"].assign_attrs({"long_name": flux} | dataset[flux].attrs)
    used = [flux, "flux", "sigma", "ivar", "weights"]
    if (uncertainty := _uncertainty(dataset, flux, options)) is not None:
        kind, name = uncertainty
        new |= {"sigma": dataset[name] ** 0.5} if kind == "variance" else {kind: dataset[name]}
        used.append(name)
    result = dataset.drop_vars(used, errors="ignore").assign(new)
    if isinstance(options.redshift, str):
        result = result.rename({_variable(result, "redshift", options.redshift): "redshift"})
    if "redshift" in result.data_vars:
        result = result.set_coords("redshift")
    if options.wavelength is not None:
        result = _with_axis(result, _variable(result, "wavelength", options.wavelength))
    elif not any(str(dim).lower() in SPECTRAL_NAMES for dim in result.dims):
        axes = [str(n) for n in result.variables if names.role(str(n)) == "wavelength"]
        result = _with_axis(result, axes[0]) if len(axes) == 1 else result
    return result


def _with_axis(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Make the variable `name` the wavelength dimension."""
    if dataset[name].ndim != 1:
        raise ReadError(
            f"Its {name!r} differs between spectra. Save it as a long table, with "
            "dataset.to_dataframe().to_csv(...), which is put on one grid when read."
        )
    dataset = dataset.swap_dims({dataset[name].dims[0]: name})
    return dataset if name.lower() in SPECTRAL_NAMES else dataset.rename({name: "wavelength"})


def read_store(path: Path, options: Options) -> list[Block]:
    """A store's spectra, to be joined to those of other files."""
    dataset = open_store(path, options)
    flux = dataset["flux"]
    along = [dim for dim in flux.dims if str(dim).lower() in SPECTRAL_NAMES and dim in flux.coords]
    if len(along) != 1 or flux.ndim > 2:
        raise ReadError(
            f"Its dimensions are {list(flux.dims)}, so it cannot be joined to other spectra. Read "
            "it alone, or open several with xarray.open_mfdataset."
        )
    dim, samples = along[0], [d for d in flux.dims if d != along[0]]

    def rows(array: xr.DataArray) -> np.ndarray:
        return np.atleast_2d(array.broadcast_like(flux).transpose(..., dim).to_numpy())

    kind = next((k for k in ("sigma", "ivar", "weights") if k in dataset), None)
    coords = {
        str(name): list(np.broadcast_to(coord.to_numpy(), len(rows(flux))))
        for name, coord in flux.coords.items()
        if dim not in coord.dims
    }
    labels = coords.pop(str(samples[0]), None) if samples else coords.pop("spectrum", None)
    axis = names.axis_of(str(dim), flux[dim].attrs.get("units"))
    wavelength = flux[dim].to_numpy().astype(float)
    return [
        Block(
            10**wavelength if names.is_log(str(dim)) else wavelength,
            rows(flux),
            rows(dataset[kind]) if kind else None,
            kind,
            labels=labels,
            coords=coords,
            axis=replace(axis, frame=flux[dim].attrs.get("frame")),
            units=flux.attrs.get("units"),
        )
    ]
