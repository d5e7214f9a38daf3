"""Lanczos's method with full reorthogonalisation, for a symmetric matrix of norm about 1.

SciPy's ARPACK would do, but NumPy's and SciPy's wheels each bring a BLAS whose idle threads
spin. Passing from one to the other took longer than the solve, so this stays in NumPy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpca_nb.core.types import Floats

_PROBE_STEPS, _RESIDUAL = 40, 1e-14


class Leftover(NamedTuple):
    """The extremes of a matrix in the directions not yet taken."""

    lowest: float
    highest: float
    vector: Floats


def leading(matrix: Floats, k: int, first: Floats) -> Floats | None:
    """The top `k` eigenvectors as rising rows, or None if a direct solver would be quicker.

    One run sees a repeated eigenvalue only once. `probe` tells whether a copy was left.
    """
    p = len(matrix)
    most, check_at = min(p, max(300, 4 * k, p // 4)), min(p, 2 * k)
    for basis, images in _grow(matrix, np.empty((0, p)), most, first):
        if len(basis) < check_at:
            continue
        values, mixes = np.linalg.eigh(images @ basis.T)
        vectors = mixes[:, -k:].T @ basis
        errors = mixes[:, -k:].T @ images - values[-k:, None] * vectors
        if np.linalg.norm(errors, axis=1).max() < _RESIDUAL:
            return vectors
        check_at = min(most, check_at + max(6, check_at // 6))
    return None


def probe(matrix: Floats, found: Floats) -> Leftover:
    """A short run outside the span of `found`.

    Its values lie inside the true range, so a `highest` above an eigenvalue already
    found proves that a larger one was missed. On a small matrix they are exact.
    """
    k, p = found.shape
    if k == p:
        return Leftover(np.nan, np.nan, np.zeros(p))
    *_, (basis, images) = _grow(matrix, found, min(p - k, _PROBE_STEPS))
    values, mixes = np.linalg.eigh(images @ basis.T)
    return Leftover(float(values[0]), float(values[-1]), mixes[:, -1] @ basis)


def project_out(vector: Floats, found: Floats) -> Floats:
    """Remove the directions of the orthonormal rows `found`. Twice is enough for rounding."""
    for _ in range(2):
        vector = vector - (found @ vector) @ found
    return vector


def _grow(
    matrix: Floats, found: Floats, steps: int, first: Floats | None = None
) -> Iterator[tuple[Floats, Floats]]:
    """After each step, an orthonormal basis of u, Au, A²u, … outside `found`, and A times it."""
    (k, p), random = found.shape, np.random.default_rng(1)
    basis, images = np.empty((k + steps, p)), np.empty((steps, p))
    basis[:k] = found
    vector: Floats = random.standard_normal((p,)) if first is None else first
    for i in range(steps):
        vector = project_out(vector, basis[: k + i])
        if np.linalg.norm(vector) < 1e-15:  # a subspace is exhausted
            vector = project_out(random.standard_normal((p,)), basis[: k + i])
        basis[k + i] = vector / np.linalg.norm(vector)
        vector = images[i] = matrix @ basis[k + i]
        yield basis[k : k + i + 1], images[: i + 1]
