"""Small simulated inputs, and the paper's formulas written the slow, obvious way."""

import numpy as np
import xarray as xr


def sample(n=60, p=14, *, seed=0, gaps=0.15, offset=0.0):
    """Labelled spectra with well separated eigenvalues, uneven errors and scattered gaps."""
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(np.random.default_rng(p).standard_normal((p, 6)))[0].T
    sigma = random.uniform(0.05, 0.15, (n, p))
    flux = (random.standard_normal((n, 6)) * 0.6 ** np.arange(6) * 5) @ basis
    flux += offset + np.linspace(1, 2, p) + sigma * random.standard_normal((n, p))
    flux[random.random((n, p)) < gaps] = np.nan
    dims = ("spectrum", "wavelength")
    return xr.Dataset(
        {"flux": (dims, flux, {"units": "Jy"}), "sigma": (dims, sigma)},
        {
            "spectrum": [f"s{i}" for i in range(n)],
            "wavelength": ("wavelength", 400.0 + 2.1 * np.arange(p), {"units": "nm"}),
            "redshift": ("spectrum", random.random(n)),
        },
    )


def arrays(data):
    """Values and W = 1/σ, both 0 where missing."""
    weights = (1 / data.sigma).where(data.flux.notnull(), 0).values
    return np.nan_to_num(data.flux.values), weights


def mean_and_covariance(y, w):
    """In extended precision, and one element at a time."""
    y, w = y.astype(np.longdouble), w.astype(np.longdouble)
    with np.errstate(invalid="ignore"):
        origin = y[(w > 0).argmax(axis=0), np.arange(y.shape[1])]
        mean = (w * (y - origin)).sum(axis=0) / w.sum(axis=0)
    x = y - origin - mean
    covariance = np.zeros((y.shape[1],) * 2)
    for i, j in np.ndindex(covariance.shape):
        if (both := w[:, i] * w[:, j]).any():
            covariance[i, j] = np.sum(both * x[:, i] * x[:, j]) / both.sum()
    return (origin + mean).astype(float), covariance


def lstsq_scores(y, w, mean, components):
    rows = zip(y, w, strict=True)
    return np.array([np.linalg.lstsq((components * v).T, (x - mean) * v)[0] for x, v in rows])


def with_covariance(matrix):
    """Complete data whose covariance is exactly the positive semi-definite `matrix`."""
    values, vectors = np.linalg.eigh(np.asarray(matrix, float))
    rows = (vectors * np.sqrt(values.clip(0) * len(values))).T
    return np.vstack([rows, -rows])


def rotated(eigenvalues, seed=0):
    """A symmetric matrix with these eigenvalues, and its eigenvectors as rows."""
    size = len(eigenvalues)
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0].T
    return vectors.T * np.asarray(eigenvalues, float) @ vectors, vectors


def assert_parallel(found, expected, atol=1e-9):
    """Equal rows, up to sign."""
    found, expected = np.atleast_2d(found), np.atleast_2d(expected)
    signs = np.sign(np.sum(found * expected, axis=1, keepdims=True))
    np.testing.assert_allclose(found * signs, expected, atol=atol, rtol=0)


def assert_same_model(found, expected, atol=1e-10):
    np.testing.assert_allclose(found.mean, expected.mean, atol=atol, rtol=1e-15)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=atol, rtol=0)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, atol=atol, rtol=0)
    flat = [model.components.values.reshape(model.n_components, -1) for model in (found, expected)]
    assert_parallel(*flat, atol=atol)
    np.testing.assert_array_equal(found.coverage, expected.coverage)
    assert found.n_spectra == expected.n_spectra
