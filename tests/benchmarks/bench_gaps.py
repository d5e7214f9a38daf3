"""How well `predict` fills held-out cells, plain and tuned, over several seeds."""

import time

import numpy as np

import wpca_nb as wp
from tests.benchmarks.gap_tests import GapTest
from tests.benchmarks.timing import report
from tests.conftest import SHARED_DATA


def span(values, form):
    return (
        f"{values[0]:{form}} (seeds 0–{len(values) - 1}: {min(values):{form}}–{max(values):{form}})"
    )


def run(name, test, reference, target=None, plain_target=None):
    plain = wp.fit(test.shown, n_components=10).predict(test.shown)
    ratio = test.chi2(plain.flux) / reference
    figure = f"{ratio:.2f}, {test.inside_band(plain):.1%} inside the band"
    limit = plain_target and f"≤ {plain_target}"
    report(f"{name}: plain predict", figure, limit, ratio <= (plain_target or np.inf))
    ratios, inside, seconds = [], [], []
    for seed in range(3):
        began = time.perf_counter()
        model = wp.tune(test.shown, seed=seed).model
        seconds.append(time.perf_counter() - began)
        tuned = model.predict(test.shown)
        ratios.append(test.chi2(tuned.flux) / reference)
        inside.append(test.inside_band(tuned))
    limit = target and f"≤ {target}"
    report(f"{name}: tuned", span(ratios, ".2f"), limit, max(ratios) <= (target or np.inf))
    report(
        "  inside the band",
        span(inside, ".1%"),
        "90–98%",
        0.9 <= min(inside) <= max(inside) <= 0.98,
    )
    report("  seconds to tune", span(seconds, ".1f"), "< 20", max(seconds) < 20)


if __name__ == "__main__":
    for name, target in (("flux", 0.7), ("lines", 0.9)) if SHARED_DATA.is_dir() else ():
        test = GapTest.real(SHARED_DATA, name)
        run(f"quasar-{name} / the mean's", test, test.chi2(wp.fit(test.shown).mean), target, 1.2)
        test = GapTest.from_files(SHARED_DATA, name)
        run(f"186 quasars, {name} / the mean's", test, test.chi2(wp.fit(test.shown).mean))
    test = GapTest.simulated()
    recipe = wp.fit(test.shown, n_components=5)
    filled = recipe.inverse_transform(recipe.transform(test.shown))
    run("simulated sines / the paper's recipe", test, test.chi2(filled), 0.5)
