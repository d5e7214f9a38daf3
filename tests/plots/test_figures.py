"""What each function of `wp.plots` draws."""

import numpy as np
import pytest
import xarray as xr
from bokeh.core.validation import check_integrity
from bokeh.io import save
from bokeh.models import LinearColorMapper, LogScale

import wpca_nb as wp


@pytest.fixture(scope="module")
def spectra():
    return wp.datasets.quasars(60, n_wavelengths=50)


@pytest.fixture(scope="module")
def model(spectra):
    return wp.fit(spectra, n_components=3, xi=1, solver="power")


def source(figure, name):
    return figure.select_one({"name": name}).data


def on_grid(x, **attrs):
    values = np.random.default_rng(0).normal(size=(20, len(x)))
    coords = {"wavelength": ("wavelength", x, attrs)}
    return wp.fit(xr.DataArray(values, coords, ["spectrum", "wavelength"]), n_components=2)


FIGURES = {
    "mean": lambda model, _: wp.plots.mean(model),
    "components": lambda model, data: wp.plots.components(model, reference=data.true_components),
    "scree": lambda model, _: wp.plots.scree(model, reference=model),
    "covariance": lambda model, _: wp.plots.covariance(model),
    "convergence": lambda model, _: wp.plots.convergence(model, reference=model),
    "iteration": lambda model, _: wp.plots.iteration(model, 2),
    "scores": lambda model, data: wp.plots.scores(model, data, color="redshift"),
    "spectrum": lambda model, data: wp.plots.spectrum(model, data, 3, hide=(2000, 2500)),
    "updates": lambda model, data: wp.plots.updates([model, model.update(data)]),
    "plane": lambda _, data: wp.plots.plane(data.isel(wavelength=[20, 22])),
    "tuning": lambda _, data: wp.plots.tuning(wp.tune(data, n_components=[1, 2], polish=False)),
}


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_valid_and_saves_as_html(model, spectra, tmp_path, name):
    figure = FIGURES[name](model, spectra)
    issues = check_integrity(figure.references())
    assert issues.error == issues.warning == []
    save(figure, tmp_path / "figure.html", resources="cdn", title=name)
    assert figure.id in (tmp_path / "figure.html").read_text()


def test_axes_carry_names_and_units_as_plain_text(model):
    figure = wp.plots.mean(model)
    assert figure.xaxis[0].axis_label == "rest wavelength [Å]"
    assert figure.yaxis[0].axis_label == "normalised flux"
    text = wp.plots.mean(on_grid([1, 2, 3], long_name=r"$$a$$ \(b\)")).xaxis[0].axis_label
    assert "$$" not in text and r"\(" not in text
    assert text.replace("\N{WORD JOINER}", "") == r"$$a$$ \(b\)"


@pytest.mark.parametrize(
    ("x", "log", "descending"),
    [
        (np.geomspace(1000, 7000, 30), True, False),
        (np.geomspace(7000, 1000, 30).astype("float32"), True, True),
        (np.delete(np.geomspace(1000, 7000, 30), [5, 6, 7]), True, False),
        (np.linspace(4000, 400, 30), False, True),
        (np.linspace(4000, 5000, 900), False, False),
        (np.random.default_rng(0).permutation(30), False, False),
    ],
)
def test_a_grid_is_drawn_in_its_own_scale_and_direction(x, log, descending):
    model = on_grid(x)
    figure = wp.plots.mean(model)
    assert isinstance(figure.x_scale, LogScale) == log
    assert (figure.x_range.start > figure.x_range.end) == descending
    drawn = source(figure, "mean_curve")
    np.testing.assert_array_equal(drawn["x"], np.sort(x))
    np.testing.assert_array_equal(drawn["y"], model.mean.sortby("wavelength"))


def test_ghosts_take_the_models_signs(model):
    figure = wp.plots.components(model, reference=model.flip([1, 3]))
    curves, ghosts = (source(figure, f"{name}_curves")["ys"] for name in ("component", "ghost"))
    np.testing.assert_allclose(ghosts, curves, atol=1e-6)


def test_the_covariance_image_is_the_matrix_that_was_solved(model):
    (image,) = source(wp.plots.covariance(model), "covariance_image")["image"]
    assert np.isnan(image).any()
    largest = np.linalg.eigvalsh(np.nan_to_num(image))[::-1][:3]
    np.testing.assert_allclose(largest, model.eigenvalues)


def test_a_map_puts_each_value_at_its_place():
    values = np.random.default_rng(0).normal(size=(9, 3, 4))
    field = xr.DataArray(values, {"time": range(9), "lat": [10, 0, -10], "lon": [0, 5, 10, 15]})
    model = wp.fit(field, dim=("lat", "lon"), n_components=2)
    (image,) = source(wp.plots.component_map(model, 2), "component_map_image")["image"]
    np.testing.assert_array_equal(image, model.components.sel(component=2).sortby("lat"))
    scale = wp.plots.component_map(model, 0).select_one({"type": LinearColorMapper})
    assert (scale.low, scale.high) == (model.mean.min(), model.mean.max())


def test_the_predicted_line_falls_at_the_eigenvalue_ratio():
    rows = np.diag([3.0, 2.0, 1.0])
    model = wp.fit(np.vstack([rows, -rows]), n_components=1, solver="power")
    line = source(wp.plots.convergence(model), "predicted")
    (x0, x1), (y0, y1) = line["xs"][0], line["ys"][0]
    assert (y1 / y0) ** (1 / (x1 - x0)) == pytest.approx(4 / 9)


def test_the_iterate_turns_into_the_eigenvector(model):
    target = model.components.sel(component=2).values
    vectors = [source(wp.plots.iteration(model, n, component=2), "iterate") for n in (0, 8, 9999)]
    first, middle, last = (abs(vector["y"] @ target) for vector in vectors)
    assert first < middle < last == pytest.approx(1)


def test_the_viewer_shows_residuals_in_sigma_and_the_gaps(model, spectra):
    figure, one = wp.plots.spectrum(model, spectra, 3), spectra.sel(spectrum=3)
    fitted = model.inverse_transform(model.transform(one))
    residual = (one.flux - fitted) * np.sqrt(one.ivar)
    np.testing.assert_allclose(source(figure, "spectrum_curves")["residual"], residual)
    gaps, x = source(figure, "spectrum_gaps"), one.wavelength.values[:, None]
    shaded = ((x >= gaps["x0"]) & (x <= gaps["x1"])).any(axis=1)
    np.testing.assert_array_equal(shaded, one.flux.isnull())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m, _: wp.plots.convergence(m.refit(solver="eigh")), "solver='power'"),
        (lambda m, _: wp.plots.component_map(m), "two variable dims"),
        (lambda m, _: wp.plots.iteration(m, 1, component=4), "from 1 to 3"),
        (lambda m, d: wp.plots.scores(m, d, y=4), "from 1 to 3"),
        (lambda m, d: wp.plots.scores(m, d, color="z"), "redshift"),
        (lambda m, d: wp.plots.spectrum(m, d, "x"), "No spectrum has the label 'x'"),
        (lambda _, d: wp.plots.plane(d), "two variables"),
    ],
)
def test_a_bad_argument_names_the_remedy(model, spectra, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(model, spectra)


@pytest.mark.parametrize(
    "name",
    [
        "mean",
        "components",
        "component_map",
        "scree",
        "covariance",
        "convergence",
        "iteration",
        "scores",
        "spectrum",
        "updates",
        "tuning",
    ],
)
def test_data_in_place_of_a_result_is_refused_with_the_remedy(name, spectra):
    more = {"iteration": [1], "scores": [spectra], "spectrum": [spectra]}.get(name, [])
    with pytest.raises(TypeError, match=r"wp\.(fit|tune)"):
        getattr(wp.plots, name)(spectra, *more)


def test_another_methods_fit_is_pointed_to_the_plots_that_draw_it(spectra):
    rival = wp.analysis.classical_pca(spectra, n_components=2)
    with pytest.raises(TypeError, match=r"model must be a Model, not a Rival.*settling"):
        wp.plots.convergence(rival)
    with pytest.raises(TypeError, match="reference must be a Model"):
        wp.plots.scree(wp.fit(spectra), reference=rival)
