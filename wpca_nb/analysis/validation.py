"""Cross-validation of gap filling: fit some spectra, hide windows in the others, predict them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wpca_nb.core.posterior import Prior, posterior
from wpca_nb.core.types import Bools, Floats, Ints

#: Each window hides a share of a spectrum's usable pixels, drawn evenly from this range.
WINDOW_SHARES = (0.1, 0.4)
#: The band is meant to hold this share of values, at this many sigma.
LEVEL, SIGMAS = 0.95, 1.959964


def hide_windows(present: Bools, random: np.random.Generator) -> Bools:
    """(3, n, p): a window at the start, one inside and one at the end of each spectrum."""
    count = present.sum(axis=1, keepdims=True)
    length = np.ceil(random.uniform(*WINDOW_SHARES, (3, *count.shape)) * count)
    place = np.stack([np.zeros(count.shape), random.random(count.shape), np.ones(count.shape)])
    before = np.round(place * (count - length))
    rank = np.cumsum(present, axis=1)
    return present & (rank > before) & (rank <= before + length)


@dataclass(frozen=True, eq=False)
class Exam:
    """Spectra that a fit has not seen, each posed once for every hidden window.

    Attributes
    ----------
    spectra : (m,) the spectrum that each row poses
    values, weights : (m, p) complete
    hidden : (m, p)
    """

    spectra: Ints
    values: Floats
    weights: Floats
    hidden: Bools
    weighted: bool

    def losses(self, prior: Prior, shrinkages: Floats) -> Floats:
        """Σ(w·error)² over each row's hidden cells, (len(shrinkages), m)."""
        evidence = self._evidence(prior)
        return np.array([self._loss(prior, posterior(*evidence, s)[0]) for s in shrinkages])

    def baseline(self, prior: Prior) -> Floats:
        """The same for the mean spectrum, (m,)."""
        return self._loss(prior, np.zeros((len(self.values), len(prior.loadings))))

    def needed_bands(self, prior: Prior, shrinkage: float) -> Floats:
        """For each hidden cell, the least factor on sigma that brings it inside the band."""
        z, doubt = posterior(*self._evidence(prior), shrinkage)
        cells = self.hidden & prior.known
        error = (self.values - prior.flux(z))[cells]
        noise = self.weights[cells] ** -2.0 if self.weighted else 0.0
        variance = (prior.explained(doubt) + prior.leftover)[cells]
        return np.sqrt(((error / SIGMAS) ** 2 - noise).clip(0) / variance)

    def _evidence(self, prior: Prior) -> tuple[Floats, Floats]:
        variance = prior.measurement_variance(self.weights * ~self.hidden, weighted=self.weighted)
        return prior.evidence(self.values, variance)

    def _loss(self, prior: Prior, z: Floats) -> Floats:
        error = (prior.centred(self.values) - z @ prior.loadings) * self.weights
        return np.einsum("ij,ij->i", error, error * (self.hidden & prior.known))


def relative_error(losses: Floats, baseline: Floats) -> tuple[Floats, Floats]:
    """Σ losses / Σ baseline over the last axis, which is spectra, and its standard error."""
    total, n = baseline.sum(), len(baseline)
    error = losses.sum(axis=-1) / total
    spread = ((losses - error[..., None] * baseline) ** 2).sum(axis=-1)
    return error, np.sqrt(spread * n / (n - 1)) / total
