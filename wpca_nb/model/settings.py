"""The choices that turn a covariance into components, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from wpca_nb.core.types import Floats

SOLVERS = ("auto", "power", "eigh", "lanczos")
_DIRECT = ("eigh", "lanczos")
_POWER_ONLY = ("n_iter", "n_refine", "smooth")
Smooth = int | Callable[[Floats], Floats] | None


@dataclass(frozen=True)
class Settings:
    """The settings of a fit. `wpca_nb.fit` describes each."""

    n_components: int = 5
    xi: float = 0.0
    solver: str = "auto"
    n_iter: int | None = None
    n_refine: int | None = None
    tol: float | None = None
    smooth: Smooth = None

    def __post_init__(self) -> None:
        plain = {
            "n_components": whole_number("n_components", self.n_components, 1),
            "xi": real_number("xi", self.xi),
            "n_iter": None if self.n_iter is None else whole_number("n_iter", self.n_iter, 0),
            "n_refine": None
            if self.n_refine is None
            else whole_number("n_refine", self.n_refine, 0),
            "tol": None if self.tol is None else real_number("tol", self.tol),
            "smooth": _window_or_callable(self.smooth),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.tol is not None and not 0 < self.tol < 1:
            raise ValueError(f"tol must lie between 0 and 1, such as 1e-10; got {self.tol!r}.")
        if self.solver not in SOLVERS:
            raise ValueError(f"solver must be one of {SOLVERS}; got {self.solver!r}.")
        if self.solver in _DIRECT and self.power_options:
            names = self.power_options
            raise ValueError(
                f"solver={self.solver!r} cannot use {' or '.join(names)}. Pass solver='power', or "
                f"{', '.join(f'{name}=None' for name in names)}."
            )

    @property
    def power_options(self) -> list[str]:
        """The settings given that only the power solver has."""
        return [name for name in _POWER_ONLY if getattr(self, name) is not None]

    def changed(self, **changes: Any) -> Settings:
        """With `changes` made. A kept setting gives way to a new one that it conflicts with."""
        if unknown := sorted(set(changes) - set(vars(self))):
            raise TypeError(f"{unknown} cannot be changed. The settings are {list(vars(self))}.")
        if changes.get("solver") in _DIRECT:
            changes = dict.fromkeys(_POWER_ONLY) | changes
        elif self.solver in _DIRECT and any(changes.get(name) is not None for name in _POWER_ONLY):
            changes = {"solver": "auto"} | changes
        return replace(self, **changes)


def whole_number(name: str, value: Any, least: int) -> int:
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def real_number(name: str, value: Any) -> float:
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value}.")
    return float(value)


def _unwrapped(value: Any) -> Any:
    """The number inside a 0-d array or DataArray, as `idxmin` gives."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _window_or_callable(smooth: Any) -> Smooth:
    if smooth is None or callable(smooth):
        return smooth
    window = whole_number("smooth, unless it is a function,", smooth, 3)
    if window % 2 == 0:
        raise ValueError(
            f"smooth must be an odd window length, such as {window + 1}; got {window}."
        )
    return window
