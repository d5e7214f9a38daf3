"""Checks that the data sets share."""

from __future__ import annotations

import numpy as np


def check_count(name: str, value: object, lowest: int, highest: float = np.inf) -> None:
    """Refuse anything but a whole number from `lowest` to `highest`."""
    if isinstance(value, int | np.integer) and lowest <= value <= highest:
        return
    limits = f"of {lowest} or more" if highest == np.inf else f"from {lowest} to {highest}"
    raise ValueError(f"{name} must be a whole number {limits}, not {value!r}.")
