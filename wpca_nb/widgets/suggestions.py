"""Cross-validation for a panel: run `tune`, and take a point of its surface."""

from __future__ import annotations

from dataclasses import replace

from wpca_nb.analysis.tuning import tune
from wpca_nb.widgets.recipe import MODEL
from wpca_nb.widgets.state import State
from wpca_nb.widgets.worker import Job


def suggest(state: State) -> None:
    """Start `tune` on a thread of its own, so that the sliders keep working."""
    if state.data is None:
        raise ValueError("Cross-validation needs the spectra. Use wp.explore(data, model=model).")

    def run(job: Job) -> None:
        def monitor(share_done: float) -> None:
            job.check()
            state.worker.describe(job, f"Tuning {share_done:.0%}")

        tuning = tune(state.data, **state.reading, monitor=monitor)
        job.check()
        state.set_trait("tuning", tuning)

    if not any(text.startswith("Tuning") for text in state.worker.activities):
        state.worker.submit("suggest", run, "Tuning", lane="tune")


def apply(state: State, n_components: int | None = None, xi: float | None = None) -> None:
    """Take the surface's calibrated model at a point, which is by default the best."""
    if (tuning := state.tuning) is None:
        raise ValueError("There is no suggestion yet. Call panel.suggest(), then panel.wait().")
    point = {
        "n_components": tuning.best["n_components"] if n_components is None else n_components,
        "xi": tuning.best["xi"] if xi is None else xi,
    }
    if state.stage.recipe.history:  # the model has other spectra now than those tuned on
        state.set(**point)
        return
    for name, value in point.items():
        if value not in (tried := tuning.surface[name].values.tolist()):
            raise ValueError(f"{name}={value} was not validated. Choose from {tried}.")
    state.set_quietly(**point)
    point = {name: getattr(state, name) for name in point}

    def run(job: Job) -> None:
        model = tuning.model_at(**point)
        job.check()
        lines = (
            f"tuning = wp.tune({', '.join(state.data_arguments)})",
            f"{MODEL} = tuning.model_at(n_components={point['n_components']}, xi={point['xi']})",
        )
        recipe = replace(state.stage.recipe, solve=lines)
        state.publish(state.stage.solved_again(model, recipe))
        if not job.superseded:
            state.follow_model()

    state.worker.submit("solve", run, "Solving")
