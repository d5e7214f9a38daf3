"""Reading spectra from files."""

from wpca_nb.io._block import ReadError
from wpca_nb.io._read import read_spectra

__all__ = ["ReadError", "read_spectra"]
