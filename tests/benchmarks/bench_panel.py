"""From a key press on the xi slider to the repaint of the components, in real JupyterLab.

The target is a median under 250 ms at 2,000 wavelengths and 10 components. The time is taken in
the browser, and set beside that of the solve alone in the same kernel.
"""

import numpy as np

from tests.browser.harness import ChromiumMissing, open_lab

TARGET_MS, MOVES = 250, 20

# Resolves at the first repaint of a figure that follows a key press and new data in a source.
STOPWATCH = """([figure, source]) => {
  window.lap = new Promise((resolve) => {
    const view = probe.plot(figure), data = probe.model(source)
    let pressed, changed = false
    const onKey = () => (pressed = performance.now())
    document.addEventListener("keydown", onKey, {capture: true, once: true})
    const onData = () => (changed = true)
    const onPaint = () => {
      if (!changed) return
      data.change.disconnect(onData)
      view.repainted.disconnect(onPaint)
      resolve(performance.now() - pressed)
    }
    data.change.connect(onData)
    view.repainted.connect(onPaint)
  })
}"""

# Spectra, wavelengths, tab, and the figure and source that are timed.
CASES = [
    (2000, 2000, "tune", "components", "component_curves"),
    (100_000, 300, "tune", "components", "component_curves"),
    (100_000, 300, "spectra", "scores", "score_points"),
]


def time_slider(book, figure, source):
    """Milliseconds for each of `MOVES` steps of the slider."""
    laps = []
    for _ in range(MOVES):
        book.execute("panel.wait()")
        book.page.evaluate("probe.settled()")
        book.page.evaluate(STOPWATCH, [figure, source])
        book.nudge("xi")
        laps.append(book.page.evaluate("lap"))
    return np.array(laps)


def measure(book, n_spectra, n_wavelengths, tab, figure, source):
    book.execute(
        f"spectra = wp.datasets.quasars({n_spectra}, n_wavelengths={n_wavelengths})\n"
        f"panel = wp.explore(spectra, n_components=10); panel.tab = {tab!r}; panel.wait()"
    )
    book.run_all()
    book.wait_for_figure(figure)
    laps = time_slider(book, figure, source)
    solves = "[timeit.timeit(lambda: panel.model.refit(xi=n / 10), number=1) for n in range(10)]"
    solve = 1000 * np.median(book.value(solves))
    book.execute("panel.close(); del spectra, panel")
    median = np.median(laps)
    print(
        f"{n_spectra:>7,} × {n_wavelengths:>5,}, {tab:<7} tab: median {median:4.0f} ms, "
        f"slowest {laps.max():4.0f} ms; the solve alone {solve:3.0f} ms ({median / solve:.1f}×)"
    )
    return median


def main():
    print("Slider to repaint, 10 components of simulated quasars")
    with open_lab() as lab, lab.open(["panel"]) as book:
        book.execute("import timeit, wpca_nb as wp")
        first, *_ = [measure(book, *case) for case in CASES]
    print(f"Target of {TARGET_MS} ms for the first row: {'met' if first < TARGET_MS else 'MISSED'}")


if __name__ == "__main__":
    try:
        main()
    except ChromiumMissing as missing:
        print(f"Skipped. {missing}")
