"""The xi scaling of the covariance, and the solvers that record no steps."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from wpca_nb.core.blocks import row_slices
from wpca_nb.core.lanczos import leading, probe
from wpca_nb.core.solution import Solution, off_diagonal, outranked
from wpca_nb.core.types import Floats

#: Below this size, finding every eigenpair is as quick as any way of finding a few.
_SMALL = 400


def regularise(covariance: Floats, weight: Floats, xi: float) -> tuple[Floats, float]:
    """σ²ᵢⱼ(ξ) = [Σwᵢ Σwⱼ]^ξ σ²ᵢⱼ over the observed wavelengths, as (matrix / norm, norm).

    Σw is divided by its maximum, so the weights' unit cancels. The solvers work on a
    matrix of norm 1, so the data's unit cancels too. The norm is NaN after an overflow.
    """
    seen = weight > 0
    matrix = covariance.copy() if seen.all() else covariance[np.ix_(seen, seen)]
    with np.errstate(over="ignore", invalid="ignore"):
        if xi:
            scale = (weight[seen] / weight.max()) ** xi
            for rows in row_slices(*matrix.shape):
                matrix[rows] *= scale[rows, None] * scale
        peak = float(matrix.diagonal().max()) or 1.0
        if not 1e-100 < peak < 1e100:  # its square would leave the range of a float
            matrix /= peak
        else:
            peak = 1.0
        norm = float(np.linalg.norm(matrix)) or 1.0
        matrix *= 1 / norm
    return matrix, peak * norm if np.isfinite(peak * norm) else np.nan


def lanczos_pays(p: int, k: int) -> bool:
    """Lanczos wins when few vectors are wanted from a large matrix."""
    return p >= _SMALL and k <= p // 25


def solve_eigh(matrix: Floats, k: int) -> Solution:
    """The top `k` eigenpairs from LAPACK."""
    p = len(matrix)
    if p >= _SMALL:
        _, vectors = scipy.linalg.eigh(matrix, subset_by_index=(p - k, p - 1), check_finite=False)
        if vectors.shape[1] == k:  # the subset drivers can return too few inside a tight cluster
            return _checked("eigh", matrix, vectors.T)
    return _checked("eigh", matrix, np.linalg.eigh(matrix)[1][:, p - k :].T)


def solve_lanczos(matrix: Floats, k: int, start: Floats | None = None) -> Solution:
    """The top `k` eigenpairs by Lanczos; from LAPACK if it stalls or skips a repeated one."""
    p = len(matrix)
    if k >= p - 1:
        return solve_eigh(matrix, k)
    first = np.random.default_rng(0).standard_normal(p) / np.sqrt(p)
    if start is not None:
        first = start.sum(axis=0) + 1e-3 * first
    if (vectors := leading(matrix, k, first)) is None:
        return solve_eigh(matrix, k)
    solution = _checked("lanczos", matrix, vectors)
    sound = not solution.missed.any() and solution.residual.max() < 1e-13
    return solution if sound else solve_eigh(matrix, k)


def _checked(solver: str, matrix: Floats, vectors: Floats) -> Solution:
    """Order a direct solver's vectors and measure them. Its history is one step."""
    vectors = np.linalg.qr(vectors[::-1].T)[0].T
    images = vectors @ matrix
    values = np.einsum("ij,ij->i", images, vectors)
    order = np.argsort(-values, kind="stable")
    vectors, images, values = vectors[order], images[order], values[order]
    residual = np.linalg.norm(images - values[:, None] * vectors, axis=1)
    left = probe(matrix, vectors)
    return Solution(
        solver=solver,
        vectors=vectors,
        eigenvalues=values,
        residual=residual,
        next_eigenvalue=left.highest,
        lowest_eigenvalue=float(np.fmin(left.lowest, values[-1])),
        missed=outranked(values, residual, left.highest),
        off_diagonal=off_diagonal(vectors, images),
        history_residual=residual[:, None],
        history_eigenvalue=values[:, None],
        history_kind=np.ones((len(values), 1), np.int64),
    )
