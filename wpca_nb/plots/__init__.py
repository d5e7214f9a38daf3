"""Functions from results to Bokeh figures.

Display one with `wpca_nb.show`, or save it with ``bokeh.io.save``.
"""

from wpca_nb.plots.basis import components, mean
from wpca_nb.plots.comparison import comparison, fits, settling
from wpca_nb.plots.diagnostics import bands, clipping, eigenvalue_bands, outliers, split_half
from wpca_nb.plots.history import updates
from wpca_nb.plots.images import component_map, covariance
from wpca_nb.plots.scatter import scores
from wpca_nb.plots.solver import convergence, iteration
from wpca_nb.plots.surface import tuning
from wpca_nb.plots.two_variables import plane
from wpca_nb.plots.variance import scree
from wpca_nb.plots.viewer import spectrum

__all__ = [
    "bands",
    "clipping",
    "comparison",
    "component_map",
    "components",
    "convergence",
    "covariance",
    "eigenvalue_bands",
    "fits",
    "iteration",
    "mean",
    "outliers",
    "plane",
    "scores",
    "scree",
    "settling",
    "spectrum",
    "split_half",
    "tuning",
    "updates",
]
