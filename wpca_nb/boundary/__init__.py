"""The one place where labels cross: labels in, arrays down, labels back out."""

from wpca_nb.boundary.axis import Axis
from wpca_nb.boundary.forms import SPECTRAL_NAMES, spectral_dim
from wpca_nb.boundary.table import Table, as_dataset, read

__all__ = ["SPECTRAL_NAMES", "Axis", "Table", "as_dataset", "read", "spectral_dim"]
