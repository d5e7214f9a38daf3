"""The folds that `tune` searches over, on plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpca_nb.analysis.validation import LEVEL, Exam, hide_windows
from wpca_nb.boundary import Axis
from wpca_nb.boundary.grids import ascending_order
from wpca_nb.core.moments import Moments
from wpca_nb.core.observations import Observations
from wpca_nb.core.polish import Polish
from wpca_nb.core.posterior import Prior
from wpca_nb.core.types import Floats, Ints
from wpca_nb.model.settings import Settings
from wpca_nb.model.solving import solve

#: Sigma is never calibrated below this factor: where noise dominates, any band would do.
_NARROWEST_BAND = 0.5


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to fit, a prior from them for each (n_components, xi), and the exam for it."""

    training: Ints
    priors: dict[tuple[int, float], Prior]
    exam: Exam


class Search:
    """Cross-validate priors on checked (n, p) `values` and `weights`, both 0 where missing."""

    def __init__(self, values: Floats, weights: Floats, grid: Axis, *, weighted: bool) -> None:
        self.values, self.weights, self.grid, self.weighted = values, weights, grid, weighted
        self.folds: list[Fold] = []

    def add_fold(
        self, rows: Ints, ranks: Sequence[int], xis: Sequence[float], random: np.random.Generator
    ) -> None:
        """Fit all spectra but `rows` at every rank and xi. One solve serves all ranks."""
        training = np.setdiff1d(np.arange(len(self.values)), rows)
        data = Observations(self.values[training], self.weights[training])
        moments = Moments.of(data, mergeable=False)
        covariance, priors = moments.covariance(), {}
        most = min(max(ranks), int((moments.weight > 0).sum()))
        for xi in xis:
            solved = solve(covariance, moments.weight, self.grid, Settings(most, xi))
            for k in ranks:
                vectors = solved.solution.vectors[:k]
                priors[k, xi] = Prior.of(moments, covariance, vectors, weighted=self.weighted)
        self.folds.append(Fold(training, priors, self._exam(rows, random)))

    def priors(self, k: int, xi: float) -> list[Prior]:
        """One for each fold. They are copies, so that their caches are not kept."""
        return [replace(fold.priors[k, xi]) for fold in self.folds]

    def polished(self, k: int, xi: float, shrinkage: float) -> list[Prior]:
        pairs = zip(self.priors(k, xi), self.folds, strict=True)
        return [self.polish(prior, shrinkage, fold.training).prior for prior, fold in pairs]

    def polish(self, prior: Prior, shrinkage: float, rows: Ints | slice = slice(None)) -> Polish:
        variance = prior.measurement_variance(self.weights[rows], weighted=self.weighted)
        return Polish.begin(prior, shrinkage).fit(self.values[rows], variance)

    def losses(self, priors: list[Prior], shrinkages: Floats) -> Floats:
        """(len(shrinkages), n): each spectrum's loss, summed over its windows."""
        return self._by_spectrum(priors, lambda exam, prior: exam.losses(prior, shrinkages))

    def baseline(self, priors: list[Prior]) -> Floats:
        """(n,): the same for the mean spectrum."""
        return self._by_spectrum(priors, lambda exam, prior: exam.baseline(prior)[None])[0]

    def band(self, priors: list[Prior], shrinkage: float) -> float:
        """The factor on sigma that puts 95% of the hidden values inside the 95% band."""
        pairs = zip(self.folds, priors, strict=True)
        needed = np.concatenate([fold.exam.needed_bands(prior, shrinkage) for fold, prior in pairs])
        return max(_NARROWEST_BAND, float(np.quantile(needed, LEVEL)))

    def _by_spectrum(self, priors: list[Prior], mark: Callable[[Exam, Prior], Floats]) -> Floats:
        marks = np.hstack(
            [mark(f.exam, prior) for f, prior in zip(self.folds, priors, strict=True)]
        )
        spectra = np.concatenate([fold.exam.spectra for fold in self.folds])
        return np.array([np.bincount(spectra, row, len(self.values)) for row in marks])

    def _exam(self, rows: Ints, random: np.random.Generator) -> Exam:
        order = ascending_order(self.grid)
        windows = hide_windows(self.weights[rows][:, order] > 0, random)
        hidden = np.vstack(list(windows))[:, np.argsort(order)]
        spectra = np.tile(rows, len(windows))
        return Exam(spectra, self.values[spectra], self.weights[spectra], hidden, self.weighted)
