"""Weighted least squares for the functions, with the choice of terms and degrees.

A term is kept only if it is plainly not zero: a drift that is mere noise would swamp diffusion on a
large domain. A random simulator's terms get one degree more than the data demand, so that what the
polynomial misses is small beside its standard error.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import DIFFUSION, Functions, terms
from eqfree.closure.measured.trials import Balances
from eqfree.validation import Array, Indices

_FALSE_TERM, _FALSE_DEGREE = 5e-5, 0.01  # the chances of taking noise for either
MISFIT = 3  # a scatter that noise alone does not reach
_MORE = 4  # the further degrees that hold a polynomial times an exponential


class Fit(NamedTuple):
    """The functions, and what is needed to plan more trials.

    Attributes:
        expansion: The matrix from the fit's own unknowns to the functions' coefficients.
        rows: Each trial's equations for those unknowns, scaled to unit noise.
        scatter: The variance of the trials about the fit, over that which their blocks suggest.
        blur: The variance that the profiles' noise gives to the gradients, as a share of theirs.
        saturated: Whether a term could use a higher degree.
    """

    functions: Functions
    expansion: Array
    rows: Array
    scatter: float
    blur: float
    saturated: bool


def fit(bench: Bench, data: Balances, degree: int, trends: Array | None = None) -> Fit:
    """With terms of at most this degree. LinAlgError if the trials do not determine them.

    Args:
        trends: Each field's D is then a polynomial times exp(trend · x), where x is the scaled
            fields. A D that varies severalfold needs fewer coefficients that way.
    """
    from scipy.linalg import block_diag

    used = np.array([row.fitted for row in data.rows])
    rows = tuple(row for row in data.rows if row.fitted)
    data = data._replace(values=data.values[..., used], weights=data.weights[used], rows=rows)
    count, ndim = len(bench.span), bench.grid.ndim
    trends = np.zeros((count, count)) if trends is None else trends
    design = data.design(bench.span, degree + _MORE * bool(trends.any()))
    fields = [_Field(bench, data, design, f, degree, trends[f]) for f in range(count)]
    for field in fields:
        field.weigh()
        field.choose()
    values, influences, equations = zip(*(field.solve() for field in fields), strict=True)
    if data.values.shape[1] > 1:  # the fields' errors are correlated, since they share trials
        covariance = np.vstack(influences) @ np.vstack(influences).T
    else:
        covariance = block_diag(*(one @ one.T for one in influences))
    indices, expansions = zip(*(field.expansion() for field in fields), strict=True)
    index, expansion = np.hstack(indices), block_diag(*expansions)
    functions = Functions(
        bench.span,
        ndim,
        index,
        expansion @ np.concatenate(values),
        expansion @ covariance @ expansion.T,
        np.array([field.bounds for field in fields]),
    )
    ends = np.cumsum([0, *map(len, values)])
    whole = np.zeros((len(design), count, len(rows), ends[-1]))
    for number, own in enumerate(equations):
        whole[:, number, :, ends[number] : ends[number + 1]] = own
    isotropic = design[..., -len(fields) :, 0][:, :, [row.quantity == DIFFUSION for row in rows]]
    noise = np.square(isotropic - isotropic.mean(axis=1, keepdims=True)).mean(axis=(1, 2, 3))
    signal = np.square(isotropic.mean(axis=1)).mean(axis=(1, 2))
    return Fit(
        functions,
        expansion,
        whole.reshape(len(design), count * len(rows), ends[-1]),
        max(field.scatter for field in fields),
        float(data.effort @ noise / (data.effort @ signal) / max(design.shape[1] - 1, 1)),
        any(field.saturated for field in fields),
    )


class _Field:
    """The fit of one field's equation.

    Attributes:
        kept: Which coefficients it has, `(terms, polynomials)`.
        weights: One over the variance of each trial's balances, `(trials, rows)`.
    """

    def __init__(
        self, bench: Bench, data: Balances, design: Array, number: int, degree: int, trend: Array
    ) -> None:
        self.bench, self.data, self.number = bench, data, number
        self.y, self.degree, self.blocks = data.values[:, :, number], degree, design.shape[1]
        self.names = terms(len(bench.span), bench.grid.ndim).names
        self.own_term, self.is_tilted = len(self.names) - len(trend) + number, bool(trend.any())
        # By term, the series of each function that it is a sum of
        plain = np.eye(design.shape[-1], polynomials.count(len(trend), degree))
        tilted = polynomials.tilted(trend, degree, degree + _MORE) if trend.any() else plain
        self.series = np.array([plain if n in ("source", "drift") else tilted for n in self.names])
        self.design = (
            (design[..., None, :] @ self.series)[..., 0, :]
            if trend.any()
            else design[..., : plain.shape[1]]
        )
        self.kept = np.ones(self.design.shape[-2:], bool)
        if not bench.has_flux:  # these have no effect on a rate
            self.kept[self.names == "skew"] = self.kept[self.names == "drift", 0] = False
        elif not self.y[..., [row.kind == "source" for row in data.rows]].any():
            self.kept[self.names == "source"] = False
        kinds = np.array([row.kind for row in data.rows])
        self.kinds = [kinds == kind for kind in dict.fromkeys(kinds)]
        self.bounds, self.scatter, self.saturated = np.zeros(len(self.names)), 1.0, False
        # D × the span, roughly: the first kind of balance is always that of diffusion.
        unit = design[..., -len(bench.span) :, 0][:, :, self.kinds[0]] / bench.widths
        self.flow = _rms(self.y[..., self.kinds[0]]) / (_rms(unit) + 1e-300)
        # A rate holds the source too, and so its rounding.
        self.beside = 0.0 if bench.has_flux else 1e-10 * _rms(self.y[..., -1])
        self.weights: Any = np.ones((len(design), len(kinds)))
        self.inflation: Any = np.ones(len(kinds))

    def _normal(self) -> tuple[Array, Array, Array]:
        """The coefficients, the inverse of the normal matrix, and each block's residuals.

        Noise in the profiles would bias the usual normal equations. It is the same in both factors
        only within a block, so only products of different blocks are used.
        """
        a, root = self.design[..., self.kept], np.sqrt(self.weights)[:, None]
        both = np.concatenate([a, self.y[..., None]], axis=-1) * root[..., None]
        mean = both.mean(axis=1).reshape(-1, both.shape[-1])
        products = mean.T @ mean
        sizes = np.sqrt(products.diagonal()[:-1]) + 1e-150
        factor = np.linalg.inv(np.linalg.cholesky(products[:-1, :-1] / np.outer(sizes, sizes)))
        if not np.abs(factor).max(initial=0) < 1e6:
            raise np.linalg.LinAlgError
        factor, right = factor / sizes, products[:-1, -1]
        if self.blocks > 1:
            off = (both - both.mean(axis=1, keepdims=True)).reshape(-1, both.shape[-1])
            noise = off.T @ off / (self.blocks * (self.blocks - 1))
            shares, ways = np.linalg.eigh(factor @ noise[:-1, :-1] @ factor.T)
            # Where noise is most of what there is, only half of it all is taken away.
            factor = ways.T @ factor / np.sqrt(1 - np.minimum(shares, 0.5))[:, None]
            right = right - noise[:-1, -1]
        inverse = factor.T @ factor
        values = inverse @ right
        return values, inverse, self.y - a @ values

    def weigh(self) -> None:
        """Take the noise from the residuals of a first fit, which takes it from the values."""
        # A balance's own values are small, so its first weights come from the first row's.
        balance = np.array([row.kind == "balance" for row in self.data.rows])
        self._weigh(np.where(balance, self.y[..., :1], self.y), first=True)
        for _ in range(1 if self.bench.has_flux and self.blocks == 1 else 2):
            self._weigh(self._normal()[2])

    def _weigh(self, residuals: Array, first: bool = False) -> None:
        data, effort = self.data, self.data.effort
        for k, kind in enumerate(self.kinds):
            own, row = residuals[..., kind], data.rows[kind.argmax()]
            least = max(row.digits * _rms(self.y[..., kind]), self.beside)
            if self.blocks == 1:
                # What a polynomial misses does not average out over the trials.
                variance = max(2 * np.abs(own).max(), least, row.slack * self.flow, 1e-100) ** 2
                self.weights[:, kind] = len(self.kept[0]) / own.size / variance
                continue
            within = own.var(axis=1, ddof=1).mean(axis=1) / self.blocks * effort
            variance = (self._nearby @ within + 1e-3 * within.mean()) / effort + least**2 + 1e-200
            self.weights[:, kind] = 1 / variance[:, None]
            if not first:
                # The scatter between trials counts as far as they outnumber the coefficients.
                spare = max(
                    kind.sum() * (1 / self._outside_penalty).sum() - self._own_coefficients(k), 0
                )
                between = (np.square(own.mean(axis=1)).T / variance / self._outside_penalty).sum()
                expected = (within / effort / variance).mean() + 1e-12
                self.inflation[kind] = max(0.9, (between / expected + 12) / (spare + 12))
                factor = max(self.inflation[kind].max() * expected, 0.3)
                self.weights[:, kind] /= factor * self._outside_penalty[:, None]
        self.scatter = float(self.inflation[self.kinds[0]].max())

    def _own_coefficients(self, kind: int) -> int:
        """Roughly how many are fixed by balances of this kind."""
        diffusion = ~np.isin(self.names, ["source", "drift"])
        first = diffusion | (self.names == "drift") & (self.data.rows[0].kind == "flux")
        return int(self.kept[first if kind == 0 else ~first].sum())

    @functools.cached_property
    def _outside_penalty(self) -> Array:
        """The factor on the variance of a trial far beyond the span. It grows with the degree."""
        x = polynomials.scaled(self.bench.span, self.data.u.mean(axis=1).swapaxes(0, 1))
        return np.asarray(1 + (np.abs(x).max(axis=(0, 2)) / (1 + 2 / max(self.degree, 3))) ** 24)

    @functools.cached_property
    def _nearby(self) -> Array:
        """A mean over trials at similar levels: one trial alone says little of its own variance."""
        x = polynomials.scaled(self.bench.span, self.data.u.mean(axis=(1, 3)).T).T
        near = np.exp(-np.square(x[:, None] - x).sum(axis=-1) / (0.3 * x.shape[1])) + 0.01
        return np.asarray(near / near.sum(axis=1, keepdims=True))

    def choose(self) -> None:
        """Drop terms and degrees, from the least likely term and from the highest degree."""
        from scipy.special import chdtrc

        values, covariance, residuals = self._normal()
        if self.blocks > 1:  # the weights may be wrong, and the blocks' scatter may be too few
            influences = covariance @ self._scores(residuals)
            covariance = influences @ influences.T + covariance / 5
        term, number = np.nonzero(self.kept)
        degrees = polynomials.exponents(len(self.bench.span), self.degree).sum(axis=1)[number]
        for k in np.unique(term):
            own = np.flatnonzero(term == k)[::-1]
            sizes = np.sqrt(covariance[own, own])
            factor = np.linalg.cholesky(covariance[own[:, None], own] / np.outer(sizes, sizes))
            scores = np.linalg.solve(factor, values[own] / sizes) ** 2  # each without those above
            chi, counts = (np.bincount(degrees[own], w) for w in (scores, np.ones(len(own))))
            chances = np.where(counts > 0, chdtrc(counts, chi), 1)
            needed = np.flatnonzero(chances < _FALSE_DEGREE)
            # An exponential has taken up a slope, which therefore seems not to be needed. And a
            # noisy drift or source is seldom flat, even if its shape is not yet clear.
            sloped = self.is_tilted if k == self.own_term else self.names[k] in ("drift", "source")
            lowest = max(degrees[own[-1]], sloped and self.blocks > 1)
            degree = int(needed.max(initial=lowest)) + (self.blocks > 1)
            if k == self.own_term and self.scatter > MISFIT:  # a misfit masks the degrees needed
                degree = self.degree + 1
            # If a curved function is nearly even or odd, the degree after next is the larger.
            curved = self.blocks > 1 and degree > 2
            degree += (
                curved and chances[min(degree + 1, self.degree)] < 0.2 and degree < self.degree
            )
            chance = chdtrc(counts.cumsum(), chi.cumsum())[counts > 0].min()
            least = self._least(k)
            plain = chance < _FALSE_TERM and np.abs(values[own]).max() > least
            if plain or self._is_reported(k):
                self.saturated |= degree + (self.blocks == 1 or curved) > self.degree
            else:
                degree, self.bounds[k] = -1, max(sizes[-1] * factor[-1, -1], least / 2)
            if len(gone := own[degrees[own] > degree]):
                self.kept[k, number[gone]] = False
                cut = factor[: len(gone), : len(gone)] * sizes[: len(gone), None]
                gain = np.linalg.solve(cut, covariance[gone]).T
                values = values - gain @ np.linalg.solve(cut, values[gone])
                covariance = covariance - gain @ gain.T

    def _is_reported(self, term: int) -> bool:
        """Whether a term belongs to the equation, however poorly it is known."""
        if self.blocks == 1:  # if it is all that could account for a misfit
            shows = _rms(self._normal()[2][..., self.kinds[0]]) > self.beside
            return term == self.own_term and len(self.bench.span) == 1 and shows
        return term == self.own_term or bool(self.names[term] == "source" and self.bench.has_flux)

    def _least(self, term: int) -> float:
        """A source that is smaller than this may be the error of the weak form."""
        slack = sum(row.slack for row in self.data.rows if row.kind == "balance")
        return float(slack * self.flow / 2 * (self.names[term] == "source"))

    def solve(self) -> tuple[Array, Array, Array]:
        """The coefficients, a square root of their covariance, and the scaled equations."""
        if self.blocks > 1:
            self._weigh(self._normal()[2])
        values, inverse, residuals = self._normal()
        rows = self.design[..., self.kept].mean(axis=1) * np.sqrt(self.weights)[..., None]
        if self.blocks == 1:
            return values, inverse @ rows.reshape(self.weights.size, -1).T, rows
        # A gradient that is mostly noise looks informative, but a repeat of it would not be.
        own = self.design[..., self.own_term, 0][..., self.kinds[0]]
        noise, signal = own.var(axis=1).sum(axis=1), np.square(own.mean(axis=1)).sum(axis=1)
        clear = np.sqrt(np.clip(1 - 4 * noise / self.blocks / (signal + 1e-300), 0.02, 1))
        spreads = ~np.isin(self.names[np.nonzero(self.kept)[0]], ["source", "drift"])
        rows[..., spreads] *= clear[:, None, None] if len(self.bench.span) == 1 else 1
        # Weights and degrees that come from the same few trials make the fit look too good.
        return values, inverse @ self._scores(residuals) * np.sqrt(1 + 3 / len(rows)), rows

    def _scores(self, residuals: Array) -> Array:
        """What each block's noise adds to the normal equations, `(coefficients, blocks)`."""
        off = (residuals - residuals.mean(axis=1, keepdims=True)) * np.sqrt(self.inflation)
        scores = (off * self.weights[:, None]) @ self.design[..., self.kept].mean(axis=1)
        return np.asarray(
            scores.reshape(-1, self.kept.sum()).T / math.sqrt(self.blocks**2 - self.blocks)
        )

    def expansion(self) -> tuple[Indices, Array]:
        """The `index` of its coefficients as `Functions` has them, and the matrix that gives them.

        Rates fix a drift only up to a constant, which is chosen to make it zero at the low end.
        """
        term, number = np.nonzero(self.kept)
        full = np.zeros((*self.series.shape[:2], len(term)))
        full[term, :, np.arange(len(term))] = self.series[term, :, number]
        if not self.bench.has_flux:
            span, drifts = self.bench.span, self.names == "drift"
            lowest = polynomials.basis(span, span[:, :1], self.degree)[:, 0]
            full[drifts, 0] = -lowest @ full[drifts, : len(lowest)]
        used = np.nonzero(full.any(axis=-1))
        return np.array([np.full(len(used[0]), self.number), *used]), full[used]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.square(values).mean()))
