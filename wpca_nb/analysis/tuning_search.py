"""The folds that `tune` searches over, on plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wpca_nb.analysis.validation import LEVEL, Exam, hide_windows
from wpca_nb.boundary import Axis
from wpca_nb.boundary.grids import ascending_order
from wpca_nb.core.moments import Moments
from wpca_nb.core.observations import Observations
from wpca_nb.core.polish import Polish
from wpca_nb.core.posterior import Prior, beyond_ends
from wpca_nb.core.types import Bools, Floats
from wpca_nb.model.settings import Settings
from wpca_nb.model.solving import solve

#: Sigma is never calibrated below this factor: where noise dominates, any band would do.
_NARROWEST_BAND = 0.5


@dataclass(frozen=True, eq=False)
class Fold:
    """An exam, and for each (n_components, xi) the prior fitted to the cells that it shows."""

    priors: dict[tuple[int, float], Prior]
    exam: Exam


class Search:
    """Cross-validate priors on checked (n, p) `values` and `weights`, both 0 where missing."""

    def __init__(self, values: Floats, weights: Floats, grid: Axis, *, weighted: bool) -> None:
        self.values, self.weights, self.grid, self.weighted = values, weights, grid, weighted
        self.folds: list[Fold] = []

    def add_fold(
        self, ranks: Sequence[int], xis: Sequence[float], random: np.random.Generator
    ) -> None:
        """Hide new windows, and fit the rest at every rank and xi. One solve serves all ranks."""
        order = ascending_order(self.grid)
        hidden = hide_windows(self.weights[:, order] > 0, len(self.folds), random)
        exam = Exam(self.values, self.weights, hidden[:, np.argsort(order)], self.weighted)
        moments = Moments.of(Observations(self.values, exam.shown), mergeable=False)
        covariance, priors = moments.covariance(), {}
        most = min(max(ranks), int((moments.weight > 0).sum()))
        for xi in xis:
            solved = solve(covariance, moments.weight, self.grid, Settings(most, xi))
            for k in ranks:
                vectors = solved.solution.vectors[:k]
                priors[k, xi] = Prior.of(moments, covariance, vectors, weighted=self.weighted)
        self.folds.append(Fold(priors, exam))

    def priors(self, k: int, xi: float) -> list[Prior]:
        """One for each fold. They are copies, so that their caches are not kept."""
        return [replace(fold.priors[k, xi]) for fold in self.folds]

    def polished(self, k: int, xi: float, shrinkage: float) -> list[Prior]:
        pairs = zip(self.priors(k, xi), self.folds, strict=True)
        return [self.polish(p, shrinkage, fold.exam.shown).predictive for p, fold in pairs]

    def polish(self, prior: Prior, shrinkage: float, weights: Floats) -> Polish:
        variance = prior.measurement_variance(weights, weighted=self.weighted)
        return Polish.begin(prior, shrinkage).fit(self.values, variance)

    def losses(self, priors: list[Prior], shrinkages: Floats) -> Floats:
        """(len(shrinkages), n): each spectrum's loss, summed over its windows."""
        pairs = zip(self.folds, priors, strict=True)
        return np.sum([fold.exam.losses(prior, shrinkages) for fold, prior in pairs], axis=0)

    def baseline(self, priors: list[Prior]) -> Floats:
        """(n,): the same for the mean spectrum."""
        pairs = zip(self.folds, priors, strict=True)
        return np.sum([fold.exam.baseline(prior) for fold, prior in pairs], axis=0)

    def bands(self, priors: list[Prior], shrinkage: float) -> tuple[float, float]:
        """The factors on sigma, within a spectrum's range and beyond it, for a true 95% band.

        A real gap may lie at either end, so the factor beyond the range is that of the worse.
        """
        pairs = zip(self.folds, priors, strict=True)
        needed = np.vstack([fold.exam.needed_bands(prior, shrinkage) for fold, prior in pairs])
        shown = np.vstack([fold.exam.shown > 0 for fold in self.folds])
        (before, after), hidden = beyond_ends(shown, ascending_order(self.grid)), ~np.isnan(needed)

        def factor(cells: Bools) -> float:
            sample = needed[cells if cells.any() else hidden]
            return max(_NARROWEST_BAND, float(np.quantile(sample, LEVEL)))

        return factor(hidden & ~before & ~after), max(
            factor(hidden & before), factor(hidden & after)
        )
