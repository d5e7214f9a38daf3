"""The weighted mean and covariance, kept as sums that merge exactly.

With Z = (Y − centre)∘W, the sums are A = ZᵀZ, B = ZᵀW and D = WᵀW. When the centre is
the mean, the paper's covariance is A/D. B lets the centre move, and that one operation
gives updates, out-of-core fits and cross-validation folds. No raw Σy² is ever formed,
so a large offset costs no digits.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wpca_nb.core.blocks import Block, plan_blocks, row_slices
from wpca_nb.core.observations import Observations, is_uniform
from wpca_nb.core.types import Floats, Ints


@dataclass
class Moments:
    """Running sums over spectra. The methods that return None work in place.

    Attributes
    ----------
    n_spectra : spectra with at least one usable cell
    coverage : (p,) spectra seen at each wavelength
    noise : (p,) Σw²σ², the part of A's diagonal that is measurement noise
    weight : (p,) Σw
    centre : (p,) the mean as a float64; 0 where nothing was seen
    excess : (p,) Σw(y − centre), which holds the digits that `centre` rounded away
    a, b, d : (p, p) the products; `b` is None when the sums need not merge
    unit : the power of two that all weights were divided by, to keep their squares in range
    """

    n_spectra: int
    coverage: Ints
    noise: Floats
    weight: Floats
    centre: Floats
    excess: Floats
    a: Floats
    b: Floats | None
    d: Floats
    unit: float = 1.0

    @classmethod
    def empty(cls, p: int, *, mergeable: bool = True) -> Moments:
        noise, weight, centre, excess = np.zeros((4, p))
        a, b, d = np.zeros((p, p)), np.zeros((p, p)) if mergeable else None, np.zeros((p, p))
        return cls(0, np.zeros(p, np.int64), noise, weight, centre, excess, a, b, d)

    @classmethod
    def of(cls, data: Observations, *, mergeable: bool = True) -> Moments:
        moments = cls.empty(data.shape[1], mergeable=mergeable)
        moments.add(data)
        return moments

    def copy(self) -> Moments:
        return copy.deepcopy(self)

    @property
    def mean(self) -> Floats:
        """ȳ = Σwy / Σw, and NaN where nothing was seen."""
        return np.where(self.weight > 0, self.centre + self._rounding, np.nan)

    def covariance(self) -> Floats:
        """σ² = (X∘W)ᵀ(X∘W) / WᵀW with X = Y − ȳ, and 0/0 = 0."""
        result, delta = np.zeros(self.a.shape), self._rounding
        spread = np.sqrt(np.abs(ratio(self.a.diagonal(), self.d.diagonal())))
        recentre = self.b is not None and np.any(np.abs(delta) > 1e-13 * spread)
        for rows in row_slices(*self.a.shape):
            a = self.a[rows] + self._change_of_a(delta, rows) if recentre else self.a[rows]
            np.divide(a, self.d[rows], out=result[rows], where=self.d[rows] > 0)
        return result

    def add(self, data: Observations, advance: Callable[[int], None] = lambda n: None) -> None:
        """Take in more spectra. `advance` is told of the rows as they are done."""
        blocks = plan_blocks(data)
        weight, mean = _weight_and_mean(data, blocks)
        self._make_room(weight, mean)
        self.weight += weight / self.unit
        buffers = np.empty((2, max((np.prod(block.shape) for block in blocks), default=0)))
        for block in blocks:
            z, w = (buffer[: np.prod(block.shape)].reshape(block.shape) for buffer in buffers)
            self._add_block(data, block, z, w)
            advance(len(block.rows))

    def absorb(self, other: Moments) -> None:
        """Take in the spectra that `other` summed. `other` is left as it is."""
        assert self.b is not None and other.b is not None
        self._make_room(other.weight * other.unit, other.centre)
        delta = np.where(other.weight > 0, self.centre - other.centre, 0.0)
        factor = other.unit / self.unit if other.n_spectra else 0.0
        for rows in row_slices(*self.a.shape):
            self.a[rows] += factor**2 * (other.a[rows] + other._change_of_a(delta, rows))
            self.b[rows] += factor**2 * (other.b[rows] - delta[rows, None] * other.d[rows])
            self.d[rows] += factor**2 * other.d[rows]
        self.excess += factor * (other.excess - delta * other.weight)
        self.weight += factor * other.weight
        self.noise += other.noise
        self.coverage += other.coverage
        self.n_spectra += other.n_spectra

    def fade(self, factor: float) -> None:
        """Multiply every weight so far by `factor`."""
        self._scale(factor)
        self.noise *= factor**2

    def seal(self) -> None:
        """Give up merging, and B's memory with it."""
        if self.b is not None:
            for rows in row_slices(*self.a.shape):
                self.a[rows] += self._change_of_a(self._rounding, rows)
            self.b = None

    def embedded(self, columns: Ints, p: int) -> Moments:
        """A copy on a grid of `p` columns, of which ours are `columns`."""
        result = Moments.empty(p, mergeable=self.b is not None)
        result.n_spectra, result.unit = self.n_spectra, self.unit
        square = (
            (slice(None),) * 2 if np.array_equal(columns, range(p)) else np.ix_(columns, columns)
        )
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray):
                getattr(result, name)[columns if array.ndim == 1 else square] = array
        return result

    @property
    def _rounding(self) -> Floats:
        return ratio(self.excess, self.weight)

    def _add_block(self, data: Observations, block: Block, z: Floats, w: Floats) -> None:
        """Fill the buffers `z` and `w` from the block, and add their products."""
        columns, square = block.columns, (block.columns, block.columns)
        uniform, sums = [], np.zeros(block.shape[1])
        for place, rows in block.slabs():
            values, weights = data.read(rows, columns)
            np.subtract(values, self.centre[columns], out=z[place])
            if is_uniform(weights) and self.unit == 1:
                uniform.append(place)
            else:
                z[place] *= np.multiply(weights, 1 / self.unit, out=w[place])
            sums += column_sums(z[place])
            self._count(weights, columns)
        self.excess[columns] += sums
        self.a[square] += z.T @ z
        all_ones = sum(place.stop - place.start for place in uniform) == len(z)
        for place in () if all_ones else uniform:
            w[place] = 1
        self.d[square] += len(w) if all_ones else w.T @ w
        if self.b is not None:
            self.b[square] += sums[:, None] if all_ones else z.T @ w

    def _count(self, weights: Floats, columns: slice) -> None:
        present = None if is_uniform(weights) else weights > 0
        if present is None or present.all():
            seen, spectra = len(weights), len(weights)
        else:
            seen, spectra = present.sum(axis=0, dtype=np.uint32), int(present.any(axis=1).sum())
        self.coverage[columns] += seen
        self.noise[columns] += seen
        self.n_spectra += spectra

    def _make_room(self, weight: Floats, mean: Floats) -> None:
        """Move to the unit and the mean that we share with spectra of this Σw and mean."""
        total = self.weight * self.unit + weight
        if not total.any():
            return
        unit = float(2.0 ** (64 * np.round(np.log2(total.max()) / 64).clip(-15, 15)))
        centre = self.centre + ratio(weight, total) * (mean - self.centre)
        if self.n_spectra:
            self._scale(self.unit / unit)
            self._move_centre(centre - self.centre)
        self.unit, self.centre = unit, centre

    def _move_centre(self, delta: Floats) -> None:
        assert self.b is not None
        for rows in row_slices(*self.a.shape):
            self.a[rows] += self._change_of_a(delta, rows)
        for rows in row_slices(*self.a.shape):
            self.b[rows] -= delta[rows, None] * self.d[rows]  # B′ᵢⱼ = Bᵢⱼ − δᵢDᵢⱼ
        self.excess -= delta * self.weight

    def _change_of_a(self, delta: Floats, rows: slice) -> Floats:
        """A′ᵢⱼ − Aᵢⱼ = δᵢδⱼDᵢⱼ − δⱼBᵢⱼ − δᵢBⱼᵢ, in an order that keeps A exactly symmetric."""
        assert self.b is not None
        mine = delta[rows, None]
        return mine * delta * self.d[rows] - (delta * self.b[rows] + mine * self.b[:, rows].T)

    def _scale(self, factor: float) -> None:
        if factor == 1:
            return
        self.weight *= factor
        self.excess *= factor
        for product in (self.a, self.b, self.d):
            if product is not None:
                product *= factor**2


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, with 0 wherever the denominator is not positive."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def column_sums(array: Floats) -> Floats:
    """``array.sum(axis=0)``, which BLAS does faster."""
    return np.ones(len(array)) @ array


def _weight_and_mean(data: Observations, blocks: list[Block]) -> tuple[Floats, Floats]:
    """Σw and Σwy / Σw. This pass also checks every cell, before any sum is touched."""
    weight, total = np.zeros((2, data.shape[1]))
    for block in blocks:
        for _, rows in block.slabs():
            values, weights = data.read(rows, block.columns)
            if is_uniform(weights):
                weight[block.columns] += len(values)
                total[block.columns] += column_sums(values)
            else:
                weight[block.columns] += column_sums(weights)
                total[block.columns] += np.einsum("ij,ij->j", values, weights)
    return weight, ratio(total, weight)
