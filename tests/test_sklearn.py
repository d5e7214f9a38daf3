import numpy as np
import pytest
import sklearn
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from tests import plain
from tests.benchmarks import legacy_wpca
from wpca_nb.sklearn import WPCA

Y, W = plain.arrays(plain.sample())


@pytest.mark.parametrize("estimator", [WPCA(), WPCA(1, xi=1, regularization=0.5)], ids=repr)
def test_scikit_learns_own_checks(estimator):
    outcomes = [result["status"] for result in check_estimator(estimator, on_skip=None)]
    assert outcomes.count("passed") > 30


@pytest.mark.parametrize("regularization", [None, 2.0])
@pytest.mark.parametrize(
    ("k", "xi", "weights"), [(4, 0, W), (4, 1, W), (3, -0.5, W), (None, 0, None)]
)
def test_it_gives_what_wpca_gives(k, xi, weights, regularization):
    ours = WPCA(k, xi, regularization).fit(Y, weights=weights)
    theirs = legacy_wpca.load().WPCA(k, xi, regularization).fit(Y, weights=weights)
    plain.assert_parallel(ours.components_, theirs.components_, 1e-9)
    plain.assert_parallel(ours.transform(Y, weights).T, theirs.transform(Y, weights).T, 1e-7)
    for name in ("mean_", "explained_variance_", "explained_variance_ratio_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name))
    np.testing.assert_allclose(
        ours.fit_reconstruct(Y, weights), theirs.reconstruct(Y, weights), atol=1e-7
    )


def test_partial_fit_equals_fit():
    parts = WPCA(4, xi=1)
    for rows in np.array_split(np.arange(60), 7):
        parts.partial_fit(Y[rows], weights=W[rows])
    plain.assert_parallel(parts.components_, WPCA(4, xi=1).fit(Y, weights=W).components_)


def test_weights_are_routed_through_a_pipeline():
    scores, target = WPCA(3).fit_transform(Y, weights=W), np.arange(60.0)
    expected = LinearRegression().fit(scores, target)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(WPCA(3), LinearRegression()).fit(Y, target, weights=W)
        np.testing.assert_allclose(pipeline.predict(Y, weights=W), expected.predict(scores))
    unrouted = make_pipeline(WPCA(3), LinearRegression()).fit(Y, target, wpca__weights=W)
    np.testing.assert_allclose(unrouted[-1].coef_, expected.coef_)
