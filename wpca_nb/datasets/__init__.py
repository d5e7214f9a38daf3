"""Data to learn and test with: `sines` and `quasars` are simulated, and the others are real."""

from wpca_nb.datasets._fermentation import fermentation
from wpca_nb.datasets._quasars import quasars
from wpca_nb.datasets._sdss import DownloadError, sdss_quasars
from wpca_nb.datasets._sines import sines

__all__ = ["DownloadError", "fermentation", "quasars", "sdss_quasars", "sines"]
