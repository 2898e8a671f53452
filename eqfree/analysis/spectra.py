"""The eigenvalues and modes of a scheme, about any state."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.bloch import Bloch, Complex, angles, first_patch, is_uniform
from eqfree.analysis.dynamics import (
    Dynamics,
    derivative,
    dynamics,
    growth_rates,
    rounding,
)
from eqfree.analysis.leading import leading_modes
from eqfree.analysis.linearisation import check_about
from eqfree.analysis.slow_modes import slow_ones
from eqfree.grid import PatchGrid
from eqfree.scheme import PatchScheme, parts_of
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DENSE = 2500  # unknowns


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Growth rates of small disturbances: a mode grows as exp(λt).

    Attributes:
        eigenvalues: By descending real part.
        complete: False if only the leading ones were found.
        grid: The scheme's grid.
        fields: The names of the fields.
    """

    eigenvalues: Complex
    complete: bool
    grid: PatchGrid
    fields: tuple[str, ...]
    _is_slow: Any
    _rounding: float
    _mode: Callable[[int], Complex] = field(repr=False)

    @property
    def slow(self) -> Complex:
        """The eigenvalues below the gap.

        As a rule there is one per patch and field. A field that does not diffuse has one per point.
        """
        slow: Complex = self.eigenvalues[self._is_slow]
        return slow

    @property
    def fast(self) -> Complex:
        """The microscale eigenvalues."""
        fast: Complex = self.eigenvalues[~self._is_slow]
        return fast

    @property
    def gap(self) -> float:
        """The decay rate of the slowest fast mode, at which the macroscale dynamics emerge.

        It is zero if one is undamped, and NaN if no fast mode was found.
        """
        gap = float(-self.fast[0].real) if len(self.fast) else math.nan
        return 0.0 if abs(gap) <= self._rounding else gap

    @property
    def stable(self) -> bool:
        """Whether no mode grows, beyond rounding."""
        # An undamped wave's double eigenvalues split by the square root of the rounding.
        z = self.eigenvalues
        waves = np.abs(z[np.abs(z.real) < 1e-6 * np.abs(z)]).max(initial=0)
        return bool(z[0].real <= self._rounding + min(1e-6 * waves, math.sqrt(self._rounding)))

    def mode(self, index: int) -> Complex:
        """The mode of `eigenvalues[index]`, `(fields, *points, *patches)`, with largest value 1."""
        if check.count("index", index, -len(self.eigenvalues)) >= len(self.eigenvalues):
            raise ValueError(f"index must be below {len(self.eigenvalues)}, but is {index}.")
        mode = self._mode(index).reshape(-1, *self.grid.shape)
        return mode / (mode.flat[np.abs(mode).argmax()] or 1)

    def plot(self, *, ax: Axes | None = None, mode: int | None = None, **options: Any) -> Axes:
        """Draw a histogram of the real parts, or the real part of one mode.

        Args:
            ax: Where to draw. The default is a new figure.
            mode: An index into `eigenvalues`.
            **options: For a mode, as in `Run.plot`.
        """
        from eqfree.analysis.plots import draw_histogram, draw_mode

        if mode is not None:
            return draw_mode(self, mode, ax, options)
        if options:
            raise TypeError(f"A histogram takes no {', '.join(options)}. Give a mode to draw.")
        return draw_histogram(self, ax)

    def __repr__(self) -> str:
        slow = self.slow.real
        text = (
            f"{len(slow):,} slow eigenvalues with real parts from {slow[0]:.6g} to {slow[-1]:.6g}"
        )
        if self.complete and len(self.fast):
            text += f", and {len(self.fast):,} fast ones from {0 - self.gap:.6g}"
        verdict = "stable" if self.stable else "unstable"
        return f"Spectrum{'' if self.complete else ' (leading part)'}: {text}; {verdict}"


def spectrum(scheme: PatchScheme, about: Any = None, *, leading: int | None = None) -> Spectrum:
    """The growth rates of small disturbances, for a rate or a deterministic stepping simulator.

    A periodic, uniform problem is solved by wavenumber, whatever its size. Any other is solved
    whole up to 2,500 unknowns, and beyond that for its 12 leading modes. Time is held at zero.

    Args:
        scheme: What to analyse.
        about: The state, in any form that `simulate` takes. The default is zero.
        leading: Find only this many of the modes that grow fastest, by iteration.
    """
    check_about(scheme, about)
    leading = None if leading is None else check.count("leading", leading)
    with dynamics(scheme, about) as d:
        if leading is None and is_uniform(scheme, d):
            rates, error, vector = _by_wavenumber(scheme, about)
        else:
            rates, error, vector = _directly(scheme, d, leading)
        complete = len(rates) == d.state.size
    order = np.argsort(-rates.real, kind="stable")

    def mode(index: int) -> Complex:
        v = vector(order[index])
        with dynamics(scheme, about) as d:
            real, imaginary = (derivative(d.fields, d.state, part) for part in (v.real, v.imag))
        return real + 1j * imaginary

    is_slow = slow_ones(scheme, rates[order])
    return Spectrum(rates[order], complete, scheme.grid, scheme.fields, is_slow, error, mode)


def _by_wavenumber(scheme: PatchScheme, about: Any) -> tuple[Complex, float, Any]:
    grid = scheme.grid
    bloch = Bloch(scheme, first_patch(scheme, about))
    check.fits_in_memory(
        "The spectrum", 8.0 * bloch.size * math.prod(grid.patches), "Use fewer patches."
    )
    places = np.indices(grid.patches).reshape(grid.ndim, -1)
    theta, numbers = angles(grid, places.T), np.arange(places.shape[1])
    # Opposite waves have conjugate eigenvalues.
    opposite = np.asarray(np.ravel_multi_index(tuple(-places), grid.patches, mode="wrap"))
    half = numbers <= opposite
    rates = np.empty((len(numbers), bloch.size), complex)
    rates[half] = bloch.rates(theta[half])
    rates[~half] = rates[opposite[~half]].conj()

    def vector(index: int) -> Complex:
        wave = index // bloch.size
        values, vectors = np.linalg.eig(bloch.matrices(theta[[wave]])[0])
        nearest = np.abs(growth_rates(values, bloch.dt) - rates.flat[index]).argsort()
        same = np.isclose(rates[wave, : index % bloch.size], rates.flat[index], rtol=1e-9, atol=0)
        return np.outer(vectors[:, nearest[same.sum()]], np.exp(1j * theta[wave] @ places))

    return rates.ravel(), bloch.rounding, vector


def _directly(scheme: PatchScheme, d: Dynamics, leading: int | None) -> tuple[Complex, float, Any]:
    z = d.state

    def product(v: Array) -> Array:
        if sparse is not None:
            return np.asarray(sparse @ v)
        return derivative(d.rate, z, v.reshape(z.shape)).ravel()

    count = 12 if leading is None else min(leading, z.size)
    whole = z.size <= (_DENSE if leading is None else 2 * count + 20)
    # Differences are not quite linear, which a burst would magnify, so keep a rate's.
    sparse = None if d.dt or whole else parts_of(scheme).lattice.jacobian(0.0, z.ravel()).tocsr()
    vectors = z.size if whole else max(60, 4 * count)
    check.fits_in_memory(f"{vectors:,} modes", 4.0 * vectors * z.size, "Make leading smaller.")
    if whole:
        matrix = np.array([product(column) for column in np.eye(z.size)]).T
        values, norm = np.linalg.eigvals(matrix), np.abs(matrix).sum(axis=1).max()
        found: list[Any] = []

        def vector(index: int) -> Complex:
            if not found:  # they cost as much again, and are seldom wanted
                from scipy.optimize import linear_sum_assignment

                again, vectors = np.linalg.eig(matrix)
                found.append(vectors[:, linear_sum_assignment(np.abs(values[:, None] - again))[1]])
            return np.asarray(found[0][:, index], complex).reshape(z.shape)

        return growth_rates(values, d.dt), rounding(d, norm), vector
    local = None if d.dt else parts_of(scheme).lattice.fast_eigenvalues(0.0, z.ravel(), np.inf)
    values, columns = leading_modes(product, z.size, count, d.dt, local)
    norm = 0.0 if sparse is None else abs(sparse).sum(axis=1).max()
    error = 16 * rounding(d, norm) + 1e-8 * np.abs(values).max()
    return growth_rates(values, d.dt), error, lambda index: columns[:, index].reshape(z.shape)
