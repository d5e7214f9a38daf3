"""Steps between reading spectra and fitting them.

Each takes a Dataset (`flux` plus at most one of `sigma`, `ivar` and `weights`) or a DataArray, and
returns a new one of the same form, so they chain with ``.pipe``. Data held by dask stay lazy.
"""

from wpca_nb.prepare._continuum import standardize, subtract_continuum
from wpca_nb.prepare._masks import drop_sparse, mask, mask_noisy
from wpca_nb.prepare._normalize import normalize
from wpca_nb.prepare._resample import resample, rest_frame

__all__ = [
    "drop_sparse",
    "mask",
    "mask_noisy",
    "normalize",
    "resample",
    "rest_frame",
    "standardize",
    "subtract_continuum",
]
