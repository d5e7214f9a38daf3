"""Turn data and a named uncertainty into values and the paper's weights, a piece at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wpca_nb.core.types import Bools, Floats, Numbers, Rows

Kind = Literal["sigma", "ivar", "weights"]
ALL = slice(None)


class InvalidCellsError(ValueError):
    """Some cell is neither usable nor missing. `Observations.faults` says which."""


@dataclass(frozen=True)
class Observations:
    """Spectra as they were given: any real dtype, never modified, never copied whole.

    Attributes
    ----------
    values : (n, p) array
    uncertainty : (n, p) array, or None for equal weights
    kind : what `uncertainty` holds
    """

    values: Numbers
    uncertainty: Numbers | None = None
    kind: Kind = "weights"

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def present(self, rows: Rows = ALL, columns: slice = ALL) -> Bools:
        """Which cells are not missing."""
        uncertainty = None if self.uncertainty is None else self.uncertainty[rows, columns]
        return self._present(self.values[rows, columns], uncertainty)

    def read(self, rows: Rows = ALL, columns: slice = ALL) -> tuple[Floats, Floats]:
        """Values and weights W = 1/σ in float64, both 0 where missing. They may be views."""
        values = np.asarray(self.values[rows, columns], dtype=np.float64)
        if self.uncertainty is None:
            if _all_finite(values):
                return values, np.broadcast_to(1.0, values.shape)
            present = self._present(values, None)
            weights = present.astype(np.float64)
        else:
            uncertainty = np.asarray(self.uncertainty[rows, columns], dtype=np.float64)
            weights = self._to_weights(uncertainty)
            if weights.min(initial=1) > 0 and _all_finite(values) and _all_finite(weights):
                return values, weights
            present = self._present(values, uncertainty)
            weights = _zero_unless(present, weights)
        values = _zero_unless(present, values)
        if not (weights.min(initial=0) >= 0 and _all_finite(weights) and _all_finite(values)):
            raise InvalidCellsError
        return values, weights

    def faults(self, rows: Rows = ALL) -> dict[str, Bools]:
        """The cells that `read` refuses, by kind of fault."""
        present = self.present(rows)
        faults = {}
        if self.uncertainty is not None:
            uncertainty = self.uncertainty[rows].astype(np.float64)
            faults["negative"] = present & (uncertainty < 0)
            faults["exact"] = present & np.isinf(self._to_weights(uncertainty))
        return faults | {"infinite": present & np.isinf(self.values[rows])}

    def _present(self, values: Numbers, uncertainty: Numbers | None) -> Bools:
        present = ~np.isnan(values)
        if uncertainty is None:
            return present
        if self.kind == "sigma":
            return present & np.isfinite(uncertainty)
        return present & ((uncertainty > 0) | (uncertainty < 0))  # NaN is neither

    def _to_weights(self, uncertainty: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.kind == "sigma":
                return 1 / uncertainty
            return np.sqrt(uncertainty) if self.kind == "ivar" else uncertainty


def is_uniform(weights: Floats) -> bool:
    """Whether these are the constant weights that `read` gives for plain, complete data."""
    return not any(weights.strides)


def _all_finite(array: Floats) -> bool:
    return bool(np.isfinite(array).all())


def _zero_unless(keep: Bools, array: Floats) -> Floats:
    """``np.where(keep, array, 0)`` on the bit patterns: no branch, so scattered gaps are free."""
    return (array.view(np.int64) * keep).view(np.float64)
