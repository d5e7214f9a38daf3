"""Updates, merges and a-priori vectors."""

from itertools import pairwise

import numpy as np
import pytest

import wpca_nb as wp
from tests import plain


def rows(data, start, stop=None):
    return data.isel(spectrum=slice(start, stop))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("offset", [0, 1e9])
def test_any_split_of_drifting_data_equals_one_fit(seed, offset):
    data = plain.sample(seed=seed, offset=offset)
    data["flux"] += np.linspace(0, 8, 60)[:, None]
    data.flux[:35, 10:] = np.nan
    inner = np.random.default_rng(seed).choice(np.arange(3, 60), 4, replace=False)
    batches = [rows(data, *span) for span in pairwise([0, 1, 2, *sorted(inner), 60])]
    options = {"n_components": 3, "xi": 0.5, "solver": ["auto", "power", "lanczos"][seed % 3]}
    model = wp.fit(batches[0], **options)
    for batch in batches[1:]:
        model = model.update(batch)
    whole = wp.fit(data, **options)
    plain.assert_same_model(model, whole)
    plain.assert_same_model(wp.merge(wp.fit(b, **options) for b in batches[::-1]), whole)


def test_a_batch_that_runs_past_the_grid_extends_it():
    data = plain.sample()
    old, new = (
        rows(data, 0, 30).isel(wavelength=slice(10)),
        rows(data, 30).isel(wavelength=slice(3, None)),
    )
    data.flux[:30, 10:] = data.flux[30:, :3] = np.nan
    for model in (wp.fit(old).update(new), wp.merge([wp.fit(new), wp.fit(old)])):
        plain.assert_same_model(model, wp.fit(data))
        assert model.mean.wavelength.identical(data.wavelength)


def test_an_update_keeps_signs_and_says_how_far_it_moved():
    data = plain.sample(200)
    old = wp.fit(rows(data, 0, 150)).flip([1, 3])
    new = old.update(rows(data, 150))
    cosines = (old.components * new.components).sum("wavelength")
    assert (cosines > 0.9).all()
    np.testing.assert_allclose(new.moved, np.degrees(np.arccos(cosines)), rtol=1e-6)


def test_forgetting_scales_the_old_weights():
    data = plain.sample()
    model = wp.fit(rows(data, 0, 20)).update(rows(data, 20, 40), forget=0.9)
    model = model.update(rows(data, 40), forget=0.5)
    data["sigma"] /= np.repeat([0.45, 0.5, 1], 20)[:, None]
    plain.assert_same_model(model, wp.fit(data))


def test_an_update_failed_or_repeated_leaves_the_model_as_it_was():
    data = plain.sample()
    model, bad = wp.fit(rows(data, 0, 30)), rows(data, 30).copy(deep=True)
    bad.sigma[-1] = -1
    with pytest.raises(ValueError, match="negative"):
        model.update(bad, forget=0.5)
    with pytest.raises(ValueError, match="forget must be"):
        model.update(data, forget=1.5)
    for _ in range(2):
        plain.assert_same_model(model.update(rows(data, 30)), wp.fit(data))
    plain.assert_same_model(model.update(rows(data, 0, 0)), model)


def test_a_model_that_is_not_updatable():
    data = plain.sample()
    model = wp.fit(data, updatable=False)
    plain.assert_same_model(model.refit(xi=1), wp.fit(data, xi=1))
    with pytest.raises(ValueError, match="updatable=False"):
        model.update(data)
    with pytest.raises(ValueError, match=r"models\[1\] was fitted with updatable=False"):
        wp.merge([wp.fit(data), model])


def test_a_batch_without_its_uncertainty_warns():
    data = plain.sample()
    with pytest.warns(wp.DataWarning, match="batch has no uncertainty"):
        wp.fit(data).update(data.flux)


def test_an_earlier_release_saves_iterations():
    """The figures in docs/updating.md."""
    data = wp.datasets.sines(2000, n_bad=20)
    earlier = wp.fit(rows(data, 0, 1500))
    cold, warm = (wp.fit(data, solver="power", tol=1e-6, start=s) for s in (None, earlier))
    refined = wp.fit(data, start=earlier, n_iter=0, n_refine=3)
    assert warm.convergence.n_iter.sum() < 0.8 * cold.convergence.n_iter.sum()
    assert refined.convergence.n_iter.sum() == 0
    plain.assert_same_model(refined, wp.fit(data))
    assert refined.refit(xi=0.1).convergence.converged.all()


@pytest.mark.parametrize("form", ["model", "DataArray", "transposed", "array", "fewer", "coarser"])
def test_every_form_of_start_refines_to_the_answer_with_its_signs(form):
    data = wp.datasets.sines(500)
    old = wp.fit(rows(data, 0, 400)).flip(1)
    start = {
        "model": old,
        "DataArray": old.components,
        "transposed": old.components.T,
        "array": old.components.values * 1e-3,
        "fewer": old.refit(n_components=2, start=old),
        "coarser": old.components[:, ::-3],
    }[form]
    model = wp.fit(data, start=start, n_iter=0, n_refine=5)
    plain.assert_same_model(model, wp.fit(data))
    assert (model.components[0] * old.components[0]).sum() > 0.9
