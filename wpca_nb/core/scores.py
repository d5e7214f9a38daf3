"""The coefficients of each spectrum: c = (PᵀW²P)⁻¹ PᵀW²x, solved in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from wpca_nb.core.blocks import BLOCK_CELLS, Block, plan_blocks, row_slices
from wpca_nb.core.observations import Observations, is_uniform
from wpca_nb.core.types import Bools, Floats, Ints

#: The normal equations lose this factor in accuracy at most. Beyond it, an SVD takes over.
CONDITION_LIMIT = 1e6


class Gram:
    """Each spectrum's k × k matrix P diag(v) Pᵀ, for rows v of squared weights.

    One matrix product with the pairwise products of the components gives them all.
    """

    def __init__(self, components: Floats) -> None:
        self.components = components
        k, p = components.shape
        i, j = np.triu_indices(k)
        self._unpack = np.empty((k, k), np.int64)
        self._unpack[i, j] = self._unpack[j, i] = np.arange(len(i))
        fits = len(i) * p <= BLOCK_CELLS
        self._pairs = np.ascontiguousarray((components[i] * components[j]).T) if fits else None

    def __call__(self, squared: Floats, columns: slice = slice(None)) -> Floats:
        """(n, p) to (n, k, k)."""
        if self._pairs is not None:
            return (squared @ self._pairs[columns])[:, self._unpack]
        part = self.components[:, columns]
        return np.array([(part * row) @ part.T for row in squared])

    def diagonals(self, matrices: Floats) -> Floats:
        """The other way: the diagonal of PᵀMP for each symmetric M, (n, k, k) to (n, p)."""
        if self._pairs is None:
            return np.array([((m @ self.components) * self.components).sum(0) for m in matrices])
        i, j = np.triu_indices(len(self.components))
        return (matrices[:, i, j] * np.where(i == j, 1, 2)) @ self._pairs.T


def least_squares(
    data: Observations,
    mean: Floats,
    components: Floats,
    advance: Callable[[int], None] = lambda n: None,
) -> Floats:
    """Scores of shape (n, k); NaN for a spectrum with fewer usable cells than components.

    Wavelengths where `mean` is NaN are left out. `components` is (k, p).
    """
    k, known = len(components), np.isfinite(mean)
    centre, gram = np.where(known, mean, 0.0), Gram(components)
    scores = np.full((data.shape[0], k), np.nan)
    for block in _batches(data, k):
        matrices, sides = _normal_equations(data, block, centre, gram)
        scores[block.rows], trusted = solve_batch(matrices, sides)
        for row in block.rows[~trusted]:
            values, weights = data.read(slice(row, row + 1))
            scores[row] = _by_svd(values[0] - centre, weights[0] * known, components)
        advance(len(block.rows))
    return scores


def solve_batch(matrices: Floats, sides: Floats) -> tuple[Floats, Bools]:
    """Solve (n, k, k) normal equations, and say which were well enough conditioned."""
    n, k = sides.shape
    size = np.einsum("nii->n", matrices)
    usable = np.isfinite(size) & (size > 1e-290) & np.isfinite(sides).all(axis=1)
    size = np.where(usable, size, 1.0)
    # The ridge, at rounding level, keeps one singular system from failing the whole batch.
    scaled = matrices / size[:, None, None] + np.finfo(float).eps * np.eye(k)
    scaled[~usable] = np.eye(k)
    # With the trace at 1, the response to a random vector estimates the condition number.
    right = np.empty((n, k, 3))
    right[..., 0] = np.where(usable[:, None], sides, 0.0) / size[:, None]
    right[..., 1:] = np.random.default_rng(0).standard_normal((k, 2))
    try:
        solved = np.linalg.solve(scaled, right)
    except np.linalg.LinAlgError:
        solved = np.linalg.solve(scaled + 1e-13 * np.eye(k), right)
    response = np.einsum("nij,nij->n", solved[..., 1:], solved[..., 1:])
    return solved[..., 0], usable & (response < CONDITION_LIMIT**2)


def standard_errors(data: Observations, components: Floats) -> Floats:
    """The square roots of the diagonal of (PᵀW²P)⁻¹, (n, k). Huge where it is singular."""
    (n, p), k = data.shape, len(components)
    errors, gram = np.empty((n, k)), Gram(components)
    for rows in row_slices(n, max(p, k * k)):
        weights = data.read(rows)[1]
        peak = weights.max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        values, vectors = np.linalg.eigh(gram((weights / peak) ** 2))
        variances = (vectors**2 / values.clip(1e-30)[:, None]).sum(axis=2)
        with np.errstate(over="ignore"):
            errors[rows] = np.sqrt(variances) / peak
    return errors


def visible_share(present: Bools, components: Floats) -> Floats:
    """For each row, the least share of any mix of components that falls on its usable cells.

    Least squares magnifies errors into the gaps by up to one over its square root.
    """
    return np.linalg.eigvalsh(Gram(components)(present.astype(np.float64)))[:, 0]


def _batches(data: Observations, k: int) -> Iterator[Block]:
    """The planned blocks, cut so that their k × k systems fit in a block's memory."""
    for block in plan_blocks(data):
        for cut in row_slices(len(block.rows), k * k, BLOCK_CELLS // 8):
            rows: Ints = block.rows[cut]
            yield Block(rows, block.columns)


def _normal_equations(
    data: Observations, block: Block, centre: Floats, gram: Gram
) -> tuple[Floats, Floats]:
    """PᵀW²P and PᵀW²x. A spectrum's weights may be rescaled: the solution is the same."""
    columns, k = block.columns, len(gram.components)
    basis = np.ascontiguousarray(gram.components[:, columns].T)
    unweighted = basis.T @ basis
    matrices, sides = np.empty((len(block.rows), k, k)), np.empty((len(block.rows), k))
    for place, rows in block.slabs():
        values, weights = data.read(rows, columns)
        residual = values - centre[columns]
        with np.errstate(over="ignore", invalid="ignore"):  # such rows go to the SVD
            if is_uniform(weights) and weights[0, 0] > 0:
                matrices[place] = unweighted
            else:
                squared = weights * weights
                residual *= squared
                matrices[place] = gram(squared, columns)
            sides[place] = residual @ basis
    return matrices, sides


def _by_svd(residual: Floats, weights: Floats, components: Floats) -> Floats:
    used = weights > 0
    if used.sum() < len(components):
        return np.full(len(components), np.nan)
    w = weights[used] / weights.max()
    return np.linalg.lstsq((components[:, used] * w).T, residual[used] * w, rcond=None)[0]
