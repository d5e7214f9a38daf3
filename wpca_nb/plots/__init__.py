"""Functions from results to Bokeh figures.

Display one with `wpca_nb.show`, or save it with ``bokeh.io.save``.
"""

from wpca_nb.plots.basis import components, mean
from wpca_nb.plots.history import updates
from wpca_nb.plots.images import component_map, covariance
from wpca_nb.plots.scatter import scores
from wpca_nb.plots.solver import convergence, iteration
from wpca_nb.plots.two_variables import plane
from wpca_nb.plots.variance import scree
from wpca_nb.plots.viewer import spectrum

__all__ = [
    "component_map",
    "components",
    "convergence",
    "covariance",
    "iteration",
    "mean",
    "plane",
    "scores",
    "scree",
    "spectrum",
    "updates",
]
