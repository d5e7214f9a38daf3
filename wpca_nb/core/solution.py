"""What an eigensolver returns, and a look at the part of the matrix that it left."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymv

from wpca_nb.core.types import Floats, Ints

#: The kinds of step, as numbered in `Solution.history_kind`.
STEP_KINDS = ("", "start", "power", "rayleigh")
_PROBE_STEPS = 40


@dataclass(frozen=True)
class Solution:
    """The leading eigenpairs of a symmetric matrix A, and how they were reached.

    Attributes
    ----------
    solver : the one that ran
    vectors : (k, p) orthonormal rows
    eigenvalues : (k,) descending
    residual : (k,) ‖Ap − λp‖ / ‖A‖ in the Frobenius norm; before smoothing, if any
    next_eigenvalue : the largest one left, estimated from below; NaN when none is left
    lowest_eigenvalue : estimated from above. Gaps can make it negative
    missed : (k,) 1 where a larger eigenvalue than this one was left
    off_diagonal : the largest off-diagonal element of PAPᵀ, over ‖A‖
    history_residual, history_eigenvalue, history_kind : (k, steps), padded with NaN and 0
    """

    solver: str
    vectors: Floats
    eigenvalues: Floats
    residual: Floats
    next_eigenvalue: float
    lowest_eigenvalue: float
    missed: Ints
    off_diagonal: float
    history_residual: Floats
    history_eigenvalue: Floats
    history_kind: Ints


class Leftover(NamedTuple):
    """The extremes of a matrix in the directions not yet taken."""

    lowest: float
    highest: float
    vector: Floats


def multiply(matrix: Floats, vector: Floats) -> Floats:
    """``matrix @ vector`` for a symmetric matrix. Reading half of it takes half the time."""
    return dsymv(1.0, matrix.T, vector)


def project_out(vector: Floats, found: Floats) -> Floats:
    """Remove the directions of the orthonormal rows `found`. Twice is enough for rounding."""
    for _ in range(2):
        vector = vector - (found @ vector) @ found
    return vector


def off_diagonal(vectors: Floats, images: Floats) -> float:
    """How far PAPᵀ is from diagonal, given `images` = PA."""
    projected = images @ vectors.T
    return float(np.abs(projected - np.diag(projected.diagonal())).max())


def probe(matrix: Floats, found: Floats) -> Leftover:
    """A short Lanczos run outside the span of `found`, on a matrix of norm about 1.

    Its values lie inside the true range, so a `highest` above an eigenvalue already
    found proves that a larger one was missed. On a small matrix they are exact.
    """
    k, p = found.shape
    steps = min(p - k, _PROBE_STEPS)
    if not steps:
        return Leftover(np.nan, np.nan, np.zeros(p))
    random = np.random.default_rng(1)
    basis, images = np.vstack([found, np.empty((steps, p))]), np.empty((steps, p))
    for i in range(steps):
        fresh = random.normal(size=(p,))
        vector = project_out(images[i - 1] if i else fresh, basis[: k + i])
        if np.linalg.norm(vector) < 1e-14:  # a subspace is exhausted
            vector = project_out(fresh, basis[: k + i])
        basis[k + i] = vector / np.linalg.norm(vector)
        images[i] = multiply(matrix, basis[k + i])
    values, mixes = np.linalg.eigh(images @ basis[k:].T)
    return Leftover(float(values[0]), float(values[-1]), mixes[:, -1] @ basis[k:])


def outranked(eigenvalues: Floats, residual: Floats, highest: float) -> Ints:
    """1 for each eigenvalue that `highest` exceeds by more than its error."""
    return (highest > eigenvalues + 10 * residual.max() + 1e-12).astype(np.int64)
