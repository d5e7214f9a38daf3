"""Cross-validation of gap filling: hide a window in every spectrum, fit the rest, predict it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wpca_nb.core.posterior import Prior, posterior
from wpca_nb.core.types import Bools, Floats

#: Each window hides a share of a spectrum's usable pixels, drawn evenly from this range.
WINDOW_SHARES = (0.1, 0.4)
#: The band is meant to hold this share of values, at this many sigma.
LEVEL, SIGMAS = 0.95, 1.959964


def hide_windows(present: Bools, turn: int, random: np.random.Generator) -> Bools:
    """One window in each spectrum. Three turns give each its start, its inside and its end.

    Spectra that stop short of the grid's ends, as redshifted ones do, all lose the same
    share at the same end: their real gaps are missing from every spectrum like them, too.
    The others take different places, so that no wavelength is hidden in all of them.
    """
    count = present.sum(axis=1, keepdims=True)
    seen = present[:, present.any(axis=0)]
    margin = math.ceil(seen.shape[1] / 50)  # a few bad pixels at an end are no real gap
    full_range = np.c_[seen[:, :margin], seen[:, -margin:]].sum(axis=1) > 0
    kind = (turn + full_range * np.arange(len(present)))[:, None] % 3
    alike = ~full_range[:, None] & (kind != 1)
    share = np.where(alike, np.mean(WINDOW_SHARES), random.uniform(*WINDOW_SHARES, count.shape))
    length = np.ceil(share * count)
    place = np.where(kind == 1, random.random(count.shape), kind / 2)
    before, rank = np.round(place * (count - length)), np.cumsum(present, axis=1)
    return present & (rank > before) & (rank <= before + length)


@dataclass(frozen=True, eq=False)
class Exam:
    """Complete (n, p) values and weights, and the cells that a fit was not shown."""

    values: Floats
    weights: Floats
    hidden: Bools
    weighted: bool

    @property
    def shown(self) -> Floats:
        """The weights, with 0 in the hidden cells."""
        return self.weights * ~self.hidden

    def losses(self, prior: Prior, shrinkages: Floats) -> Floats:
        """Σ(w·error)² over each row's hidden cells, (len(shrinkages), n)."""
        evidence = self._evidence(prior)
        return np.array([self._loss(prior, posterior(*evidence, s)[0]) for s in shrinkages])

    def baseline(self, prior: Prior) -> Floats:
        """The same for the mean spectrum, (n,)."""
        return self._loss(prior, np.zeros((len(self.values), len(prior.loadings))))

    def needed_bands(self, prior: Prior, shrinkage: float) -> Floats:
        """The least factor on sigma that brings each hidden cell inside the band; else NaN."""
        z, doubt = posterior(*self._evidence(prior), shrinkage)
        cells = self.hidden & prior.known
        error = (self.values - prior.flux(z))[cells]
        noise = self.weights[cells] ** -2.0 if self.weighted else 0.0
        variance = (prior.explained(doubt) + prior.leftover)[cells]
        needed = np.full(cells.shape, np.nan)
        needed[cells] = np.sqrt(((error / SIGMAS) ** 2 - noise).clip(0) / variance)
        return needed

    def _evidence(self, prior: Prior) -> tuple[Floats, Floats]:
        variance = prior.measurement_variance(self.shown, weighted=self.weighted)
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
