"""Gap filling: the posterior of a spectrum under a Gaussian prior on its scores.

The spectrum is mean + z·L + e. The loadings L are the components times their standard
deviations, z is standard normal, and e is what the components leave out. Real e is
correlated between pixels, so a window holds less evidence than its pixel count suggests.
Dividing the evidence by a `shrinkage` of 1 or more allows for that.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpca_nb.core.blocks import row_slices
from wpca_nb.core.moments import Moments, ratio
from wpca_nb.core.scores import Gram
from wpca_nb.core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Prior:
    """What spectra look like before any pixel is seen.

    Attributes
    ----------
    mean : (p,) NaN at a wavelength never observed
    loadings : (k, p)
    leftover : (p,) the variance of e
    noise : (p,) the usual measurement variance, assumed for spectra that come without errors
    noise_scale : at most 1; multiplies stated variances that exceed the scatter actually seen
    """

    mean: Floats
    loadings: Floats
    leftover: Floats
    noise: Floats
    noise_scale: float

    @classmethod
    def of(
        cls, moments: Moments, covariance: Floats, components: Floats, *, weighted: bool
    ) -> Prior:
        """From the covariance alone: score variances pᵀΣp, and the rest of its diagonal."""
        seen, variance, squares = moments.weight > 0, covariance.diagonal(), moments.d.diagonal()
        spread = np.einsum("ij,ij->i", components @ covariance, components).clip(0)
        loadings = components * np.sqrt(spread)[:, None]
        unexplained = variance - (loadings**2).sum(axis=0)
        noise = ratio(moments.noise, squares) / moments.unit / moments.unit * weighted
        scale = min(1.0, float(np.median(ratio(np.abs(unexplained), noise)[seen])))
        noise *= scale
        # With gaps the components can also claim more than the variance. That is error too.
        misfit = np.abs(unexplained - noise)
        # The mean and the k loadings of a wavelength were themselves estimated from few spectra.
        n, fitted = ratio(moments.weight**2, squares).clip(1), len(components) + 1
        typical = float(np.median(variance[seen])) or float(variance.max()) or 1.0
        doubt = fitted / (n + fitted) * (misfit + noise) + np.maximum(variance, typical) / n**2
        return cls(moments.mean, loadings, misfit + doubt, noise, scale if weighted else 1.0)

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.mean)

    @cached_property
    def gram(self) -> Gram:
        return Gram(self.loadings)

    def measurement_variance(self, weights: Floats, *, weighted: bool) -> Floats:
        """σ² of each cell, infinite where it is missing."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            variance = self.noise_scale / weights**2 if weighted else self.noise
        return np.where((weights > 0) & self.known, variance, np.inf)

    def evidence(self, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """LN⁻¹Lᵀ (n, k, k) and LN⁻¹x (n, k), where N = σ² + leftover."""
        precision = 1 / (variance + self.leftover)
        return self.gram(precision), (precision * self.centred(values)) @ self.loadings.T

    def centred(self, values: Floats) -> Floats:
        return values - np.nan_to_num(self.mean)

    def flux(self, z: Floats) -> Floats:
        return self.mean + z @ self.loadings

    def explained(self, z_covariance: Floats) -> Floats:
        """The variance that doubt about z gives each wavelength, (n, p)."""
        return self.gram.diagonals(z_covariance).clip(0)


def posterior(matrices: Floats, sides: Floats, shrinkage: float) -> tuple[Floats, Floats]:
    """The mean (n, k) and covariance (n, k, k) of z, from `Prior.evidence`."""
    covariance = np.linalg.inv(matrices / shrinkage + np.eye(sides.shape[1]))
    return np.einsum("nij,nj->ni", covariance, sides / shrinkage), covariance


def beyond_ends(present: Bools, order: Ints) -> tuple[Bools, Bools]:
    """The cells before each row's first usable one, and after its last, in this column order."""
    rank = np.argsort(order)
    first = np.where(present, rank, len(rank)).min(axis=1, keepdims=True)
    return rank < first, rank > np.where(present, rank, -1).max(axis=1, keepdims=True)


def default_shrinkage(prior: Prior, moments: Moments, covariance: Floats) -> float:
    """How many pixels share one independent residual: the sum of their squared correlations.

    Each pair counts by how often it was observed together. The sum includes the sampling
    noise of the covariance, so a small sample shrinks more.
    """
    scale, size = np.sqrt(prior.leftover + prior.noise), np.sqrt(moments.d.diagonal())
    shared = np.zeros(len(scale))
    for rows in row_slices(*covariance.shape):
        residual = covariance[rows] - prior.loadings[:, rows].T @ prior.loadings
        together = ratio(moments.d[rows], size[rows, None] * size)
        shared[rows] = ((residual / scale[rows, None] / scale) ** 2 * together).sum(axis=1)
    return max(1.0, float(np.average(shared, weights=moments.coverage)))
