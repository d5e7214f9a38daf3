"""The `wpca` package (0.1, 2016), made to run on today's SciPy and scikit-learn.

Two keywords that it passes have been renamed since. Only the names inside `wpca`'s own
modules are replaced, so SciPy and scikit-learn stay as they are for everyone else.
"""

import importlib
from types import SimpleNamespace

import scipy.linalg
from sklearn.utils.validation import check_array


def _check_array(array, *, force_all_finite=True, **options):
    return check_array(array, ensure_all_finite=force_all_finite, **options)


def _eigh(matrix, *, eigvals=None, **options):
    return scipy.linalg.eigh(matrix, subset_by_index=eigvals, **options)


def load():
    """Return the `wpca` module, with `WPCA` and `EMPCA` working."""
    importlib.import_module("wpca.utils").check_array = _check_array
    importlib.import_module("wpca.wpca").linalg = SimpleNamespace(eigh=_eigh)
    return importlib.import_module("wpca")
