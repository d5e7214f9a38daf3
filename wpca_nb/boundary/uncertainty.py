"""Find the one named uncertainty and lay it over the data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, cast

import pandas as pd
import xarray as xr

from wpca_nb.boundary.forms import as_numbers, from_pandas, has_unit
from wpca_nb.boundary.grids import positions, show_labels
from wpca_nb.core.observations import Kind
from wpca_nb.errors import warn

KINDS: tuple[Kind, ...] = ("sigma", "ivar", "weights")
_LOOKALIKES = {
    *KINDS, "err", "error", "errors", "flux_err", "flux_error", "uncertainty", "std", "var",
    "variance", "weight",
}  # fmt: skip


def choose(keywords: dict[str, Any], dataset: xr.Dataset | None) -> tuple[Kind, Any]:
    """The kind and the value of the uncertainty, from the keywords or the Dataset."""
    held = {} if dataset is None else dataset.variables
    given = [(kind, value) for kind, value in keywords.items() if value is not None]
    sources = [f"{kind}=" for kind, _ in given]
    named = [value for _, value in given if isinstance(value, str)]
    if dataset is not None and not named:
        given += [(kind, kind) for kind in KINDS if kind in held]
        sources += [f"the Dataset's {kind!r}" for kind in KINDS if kind in held]
    if len(given) > 1:
        raise ValueError(
            f"Give at most one of sigma, ivar and weights; got {' and '.join(sources)}. "
            "Leave a keyword out, or remove a variable with .drop_vars(...)."
        )
    if not given:
        for name in (name for name in held if str(name).lower() in _LOOKALIKES):
            warn(
                f"The Dataset's {name!r} is not used, so all weights are equal. If it is the "
                f"uncertainty, say which kind: sigma={name!r}, ivar={name!r} or weights={name!r}."
            )
        return "weights", None
    kind, value = given[0]
    if isinstance(value, str):
        if dataset is None or value not in held:
            raise ValueError(f"{kind}={value!r} must name a variable of a Dataset: {list(held)}.")
        value = dataset[value]
    return cast(Kind, kind), value


def lay_over(flux: xr.DataArray, value: Any, kind: Kind, unit: Any = None) -> xr.Variable:
    """The uncertainty along some of the dims of `flux`, in the order of its labels.

    `unit` is the data's astropy unit, if it has one.
    """
    if has_unit(value):
        value = _in_unit(value, kind, unit)
    if isinstance(value, pd.DataFrame | pd.Series):
        value = _name_pandas_axes(flux, value, kind)
    if isinstance(value, xr.DataArray):
        return _by_name(flux, value, kind)
    return _by_shape(flux, as_numbers(value, kind), kind)


def _in_unit(value: Any, kind: Kind, unit: Any) -> Any:
    if unit is None:
        raise ValueError(
            f"{kind} has the unit {value.unit}, but the data are not an astropy Quantity. "
            f"Pass both as quantities, or {kind} as plain numbers in the data's unit."
        )
    wanted = unit ** {"sigma": 1, "ivar": -2, "weights": -1}[kind]
    if not value.unit.is_equivalent(wanted):
        raise ValueError(f"{kind} is in {value.unit}, but data in {unit} need {kind} in {wanted}.")
    return value.to(wanted)


def _name_pandas_axes(flux: xr.DataArray, table: pd.DataFrame | pd.Series, kind: Kind) -> Any:
    """An unnamed axis lies along the one dim whose labels it has, or else keeps its place."""
    array, dims = from_pandas(table, kind), []
    for place, index in enumerate(table.axes):
        fits = [dim for dim in flux.dims if _has_labels_of(index, flux, dim)]
        if index.name in flux.dims or len(fits) == 1:
            dims.append(index.name if index.name in flux.dims else fits[0])
        elif table.ndim == flux.ndim:
            dims.append(flux.dims[place])
        else:
            raise ValueError(
                f"The index of {kind} fits {'several' if fits else 'none'} of the dims "
                f"{list(flux.dims)}. Name it, as in {kind}.rename_axis({flux.dims[-1]!r})."
            )
    return array.rename({old: new for old, new in zip(array.dims, dims, strict=True) if old != new})


def _has_labels_of(index: pd.Index, flux: xr.DataArray, dim: Hashable) -> bool:
    if dim not in flux.xindexes:
        return len(index) == flux.sizes[dim]
    return bool(flux.indexes[dim].isin(index).all())


def _by_name(flux: xr.DataArray, array: xr.DataArray, kind: Kind) -> xr.Variable:
    if extra := [dim for dim in array.dims if dim not in flux.dims]:
        raise ValueError(
            f"{kind} has the dims {extra}, which the data lack: theirs are {list(flux.dims)}. "
            "Rename those dims, or select one place along them."
        )
    variable = xr.Variable(array.dims, as_numbers(array.data, kind))
    for dim in array.dims:
        if dim in array.xindexes and dim in flux.xindexes:
            wanted = flux.indexes[dim]
            if array.indexes[dim].equals(wanted):
                continue
            found = positions(array.indexes[dim], wanted, f"{kind} along {dim!r}")
            if (found < 0).any():
                raise ValueError(
                    f"{kind} has no values for {dim} {show_labels(wanted[found < 0])}. Give one "
                    f"for every label, or mark those missing with {kind}.reindex_like(data)."
                )
            variable = variable.isel({dim: found})
        elif array.sizes[dim] != flux.sizes[dim]:
            raise ValueError(
                f"{kind} has {array.sizes[dim]} values along {dim!r}, but the data have "
                f"{flux.sizes[dim]}. Make the lengths agree, or label both."
            )
    return variable


def _by_shape(flux: xr.DataArray, values: Any, kind: Kind) -> xr.Variable:
    if values.ndim == flux.ndim and all(
        size in (1, full) for size, full in zip(values.shape, flux.shape, strict=True)
    ):
        variable = xr.Variable(flux.dims, values)
        return variable.squeeze([dim for dim in flux.dims if variable.sizes[dim] == 1])
    if values.ndim == 0:
        return xr.Variable((), values)
    fits = [dim for dim in flux.dims if (flux.sizes[dim],) == values.shape]
    if len(fits) == 1:
        return xr.Variable(fits, values)
    problem = (
        f"could run along any of {fits}" if fits else f"does not fit data of {dict(flux.sizes)}"
    )
    raise ValueError(
        f"{kind} of shape {values.shape} {problem}. Give it the data's shape, or name its axis: "
        f"{kind}=xarray.DataArray(values, dims={flux.dims[-1]!r})."
    )
