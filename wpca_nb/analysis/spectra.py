"""The arguments that the diagnostics share."""

from __future__ import annotations

from typing import Any

from wpca_nb.boundary import Axis, Table, grids, read
from wpca_nb.model.settings import real_number


def read_for(model: Any, data: Any, kinds: tuple[type, ...], **uncertainty: Any) -> Table:
    """Spectra in any form, on the grid of `model`, which must be one of `kinds`."""
    if not isinstance(model, kinds):
        raise TypeError(
            f"model must be a {' or '.join(kind.__name__ for kind in kinds)}, not a "
            f"{type(model).__name__}. Pass wp.fit(data) first, and the data second."
        )
    mean = model.mean  # type: ignore[attr-defined]
    grid = Axis.of(mean, mean.dims)
    table = read(data, like=grid, **uncertainty)
    grids.check_units(mean.attrs.get("units"), table.attrs.get("units"), "data")
    return table.on(grid)


def check_level(level: float) -> None:
    if not 0 < real_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
