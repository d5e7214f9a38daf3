"""All that a model keeps of its data."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from wpca_nb.boundary import Axis, Table, grids, read
from wpca_nb.core.moments import Moments
from wpca_nb.core.types import Floats
from wpca_nb.errors import warn
from wpca_nb.model.accumulate import accumulate
from wpca_nb.model.memory import check_grid_fits


@dataclass(frozen=True, eq=False)
class Summary:
    """The moments, which are never changed once here, and the labels that go with them.

    `weighted` says whether the data came with uncertainties; `name` and `attrs` are theirs.
    """

    moments: Moments
    grid: Axis
    name: Hashable
    attrs: dict[Any, Any]
    weighted: bool

    @classmethod
    def of(cls, table: Table, *, updatable: bool) -> Summary:
        check_grid_fits(table.grid.size)
        moments = Moments.empty(table.grid.size, mergeable=updatable or table.lazy)
        accumulate(moments, table)
        if not updatable:
            moments.seal()
        attrs = copy.deepcopy(table.attrs)
        return cls(moments, table.grid.detached(), table.name, attrs, table.weighted)

    @cached_property
    def covariance(self) -> Floats:
        return self.moments.covariance()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "covariance"}

    def read(self, data: Any, **uncertainty: Any) -> Table:
        """Data in any form, checked against our units but still on their own grid."""
        table = read(data, like=self.grid, **uncertainty)
        grids.check_units(self.attrs.get("units"), table.attrs.get("units"), "data")
        return table

    def plus(self, table: Table, forget: float) -> Summary:
        """With a batch added, after the old weights are multiplied by `forget`."""
        result = self._copy_on(grids.widened(self.grid, table.grid))
        table = table.on(result.grid)
        self._check_same_weighting(table.weighted, "batch")
        result.moments.fade(forget)
        accumulate(result.moments, table)
        return result

    def merged(self, others: Sequence[Summary]) -> Summary:
        grid = self.grid
        for i, other in enumerate(others, start=1):
            if other.grid.dims != grid.dims:
                raise ValueError(
                    f"models[{i}] runs along {list(other.grid.dims)}, but models[0] along "
                    f"{list(grid.dims)}. Fit them with the same dim=."
                )
            grids.check_units(self.attrs.get("units"), other.attrs.get("units"), f"models[{i}]")
            self._check_same_weighting(other.weighted, f"models[{i}]")
            grid = grids.widened(grid, other.grid)
        result = self._copy_on(grid)
        for i, other in enumerate(others, start=1):
            result.moments.absorb(other._copy_on(grid, f"models[{i}]").moments)
        return result

    def _copy_on(self, grid: Axis, what: str = "the model") -> Summary:
        check_grid_fits(grid.size)
        columns = grids.flat_places(grid, self.grid, what)
        return replace(self, moments=self.moments.embedded(columns, grid.size), grid=grid)

    def _check_same_weighting(self, weighted: bool, what: str) -> None:
        if weighted != self.weighted:
            warn(
                f"{what} has {'an' if weighted else 'no'} uncertainty, unlike the earlier data. "
                "Spectra without one count as sigma = 1: pass sigma=, ivar= or weights= for all."
            )
