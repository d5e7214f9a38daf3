"""Our EMPCA against `wpca.EMPCA`, for the same number of iterations from the same start."""

from functools import partial

import numpy as np

from tests.benchmarks import legacy_wpca
from tests.benchmarks.timing import race, report, simulate
from wpca_nb.analysis import empca

N_ITER = 20
#: Spectra, wavelengths, components.
SHAPES = [(1_000, 100, 5), (10_000, 100, 5), (1_000, 1_000, 10)]


def main():
    wpca = legacy_wpca.load()
    for n, p, k in SHAPES:
        data, weights = simulate(n, p, gap=0.1)
        start = wpca.utils.random_orthonormal(k, p, random_state=0)
        (ours, theirs), (mine, other) = race(
            partial(
                empca, data, weights=weights, n_components=k, n_iter=N_ITER, tol=0, start=start
            ),
            partial(wpca.EMPCA(k, max_iter=N_ITER, random_state=0).fit, data, weights=weights),
            repeats=2,
        )
        name = f"EMPCA, {n:,} × {p:,}, {k} components, {N_ITER} iterations"
        figure = f"{theirs / ours:.1f}× wpca's speed ({ours:.2f} s, {theirs:.2f} s)"
        report(name, figure, "faster", ours < theirs)
        angle = np.degrees(np.arcsin(sine(mine.components.values, other.components_)))
        report("  widest angle between the two sets of components", f"{angle:.1e}°")


def sine(first, second):
    return min(np.linalg.norm(first - first @ second.T @ second, 2), 1)


if __name__ == "__main__":
    main()
