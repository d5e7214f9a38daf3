"""The methods that the paper compares itself with."""

from wpca_nb.analysis.rivals.methods import classical_pca, empca, hmf
from wpca_nb.analysis.rivals.result import Rival

__all__ = ["Rival", "classical_pca", "empca", "hmf"]
