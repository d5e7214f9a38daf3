"""Data to learn and test with."""

from wpca_nb.datasets._quasars import quasars
from wpca_nb.datasets._sines import sines

__all__ = ["quasars", "sines"]
