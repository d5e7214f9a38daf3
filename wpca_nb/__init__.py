"""Weighted PCA of spectra with error bars and gaps, after Delchambre (2015).

Start with `fit`, or with `explore` in a notebook.
"""

from __future__ import annotations

import importlib
from typing import Any

from wpca_nb.errors import ConvergenceWarning, DataWarning, ExtrapolationWarning, WPCAWarning
from wpca_nb.model import Model, fit, load, merge

__version__ = "0.1.0"

# Loaded on first use, so that a script or a worker process never pays for Bokeh or ipywidgets.
_LAZY_MODULES = ("analysis", "datasets", "io", "plots", "prepare", "sklearn", "widgets")
_LAZY_NAMES = {
    "compare": "analysis",
    "explore": "widgets",
    "read_spectra": "io",
    "show": "widgets",
    "tune": "analysis",
}

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "Model",
    "WPCAWarning",
    "fit",
    "load",
    "merge",
]


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY_MODULES, *_LAZY_NAMES})
