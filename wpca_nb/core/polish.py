"""Probabilistic-PCA EM, started from the components, for gap filling only.

With gaps, each element of the covariance comes from different spectra, and its
eigenvectors need not fit any of them well. EM fits the spectra themselves.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wpca_nb.core.moments import ratio
from wpca_nb.core.posterior import Prior, posterior
from wpca_nb.core.types import Floats, Ints

STEPS = 20


@dataclass(frozen=True, eq=False)
class Polish:
    """A prior, and how firmly each wavelength's mean and loadings are known.

    Attributes
    ----------
    information : (p, k + 1, k + 1) Σ E[(1, z)(1, z)ᵀ] / N over the spectra seen so far
    shrinkage : that of the E-step
    """

    prior: Prior
    information: Floats
    shrinkage: float

    @classmethod
    def begin(cls, prior: Prior, shrinkage: float) -> Polish:
        """The starting point counts as one spectrum, which steadies rarely seen wavelengths."""
        one = prior.known / (prior.leftover + prior.noise + (prior.loadings**2).sum(axis=0))
        return cls(prior, one[:, None, None] * np.eye(len(prior.loadings) + 1), shrinkage)

    @cached_property
    def predictive(self) -> Prior:
        """The prior, with the doubt about its own mean and loadings added to the leftover."""
        prior, doubt = self.prior, np.zeros(len(self.information))
        doubt[prior.known] = np.einsum("pii->p", np.linalg.inv(self.information[prior.known]))
        whole = prior.leftover + (prior.loadings**2).sum(axis=0)
        return replace(prior, leftover=prior.leftover + np.minimum(doubt, whole))

    def fit(self, values: Floats, variance: Floats, steps: int = STEPS) -> Polish:
        """Repeat EM on these spectra, with `self` as all that is known besides."""
        current = self
        for _ in range(steps):
            current = self._maximise(current.prior, current._expect(values, variance))
        return current

    def absorb(self, batches: Iterable[tuple[Floats, Floats]]) -> Polish:
        """One EM step on each batch of (values, variance) in turn: online learning."""
        current = self
        for values, variance in batches:
            current = current.fit(values, variance, steps=1)
        return current

    def faded(self, forget: float) -> Polish:
        return replace(self, information=self.information * forget**2)

    def completed(self, fresh: Prior, columns: Ints) -> Polish:
        """On the grid of `fresh`, of which ours is `columns`. New wavelengths start unloaded."""
        known = self.prior.known
        ours, mean, loadings = columns[known], fresh.mean.copy(), np.zeros_like(fresh.loadings)
        leftover = fresh.leftover + (fresh.loadings**2).sum(axis=0)
        mean[ours], leftover[ours] = self.prior.mean[known], self.prior.leftover[known]
        loadings[:, ours] = self.prior.loadings[:, known]
        prior = Prior(mean, loadings, leftover, fresh.noise, self.prior.noise_scale)
        result = Polish.begin(prior, self.shrinkage)
        result.information[ours] = self.information[known]
        return result

    def _expect(self, values: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """For each wavelength: the information, Σ(1, z)·residual / N, and Σ E[residual²] / N²."""
        prior, (n, p) = self.prior, values.shape
        z, doubt = posterior(*prior.evidence(values, variance), self.shrinkage)
        precision = 1 / (variance + prior.leftover)
        residual = prior.centred(values) - z @ prior.loadings
        terms = np.c_[np.ones(n), z]
        products = terms[:, :, None] * terms[:, None, :]
        products[:, 1:, 1:] += doubt
        information = (precision.T @ products.reshape(n, -1)).reshape(p, *products.shape[1:])
        pull = (precision * residual).T @ terms
        spread = (precision.T @ doubt.reshape(n, -1)).reshape(p, *doubt.shape[1:])
        pull[:, 1:] -= np.einsum("pij,jp->pi", spread, prior.loadings)
        scatter = (precision * residual) ** 2 + precision * (precision * prior.explained(doubt))
        return information, pull, scatter.sum(axis=0)

    def _maximise(self, current: Prior, expected: tuple[Floats, Floats, Floats]) -> Polish:
        """A weighted regression at each wavelength, solved as a step from `current`."""
        information, pull, scatter = expected
        known, before = current.known, self.information[:, 0, 0]
        back = np.c_[
            np.nan_to_num(self.prior.mean - current.mean),
            (self.prior.loadings - current.loadings).T,
        ]
        pull = pull + np.einsum("pij,pj->pi", self.information, back)
        total, step = self.information + information, np.zeros_like(pull)
        step[known] = np.linalg.solve(total[known], pull[known, :, None])[..., 0]
        # The leftover grows or shrinks until the residuals are as large as N says.
        growth = ratio(before * self.prior.leftover / current.leftover + scatter, total[:, 0, 0])
        prior = replace(
            current,
            mean=current.mean + step[:, 0],
            loadings=current.loadings + step[:, 1:].T,
            leftover=current.leftover * np.where(known, growth, 1.0),
        )
        return Polish(prior, total, self.shrinkage)
