"""The eigenvalues and modes of a scheme, about any state."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.dynamics import Dynamics, dynamics
from eqfree.analysis.spectra.bloch import Bloch, angles, first_patch, is_uniform
from eqfree.analysis.spectra.linearisation import check_about, warn_of_rounding
from eqfree.analysis.spectra.slow_modes import slow_mask
from eqfree.geometry.axes import Axes, axes
from eqfree.geometry.grid import PatchGrid
from eqfree.linear.eigen import eigenvectors, find_modes
from eqfree.linear.jacobian import dense_jacobian
from eqfree.linear.stability import Modes, sorted_modes
from eqfree.results import Run
from eqfree.scheme import PatchScheme, in_real_parts, parts_of
from eqfree.validation import Array, Complex

_DENSE = 2500  # unknowns, up to which all eigenvalues come from a dense matrix


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The eigenvalues of a linearised patch scheme, as `spectrum` returns them.

    A small disturbance with the eigenvalue λ grows as exp(λt). The slow modes describe the
    macroscale, and the fast modes the structure within the patches.

    Attributes:
        eigenvalues: The complex eigenvalues, as a 1D array in order of descending real part.
        complete: True if all the eigenvalues were computed, and False if only the leading ones
            were.
        grid: The scheme's grid.
        fields: The names of the fields.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> modes = ef.spectrum(heat)
        >>> len(modes.slow), len(modes.fast), modes.stable
        (16, 32, True)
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
        """The macroscale eigenvalues, which are on the slow side of the spectral gap.

        There is usually one for each patch and field. A field that does not diffuse has one for
        each point.
        """
        slow: Complex = self.eigenvalues[self._is_slow]
        return slow

    @property
    def fast(self) -> Complex:
        """The microscale eigenvalues: all those that are not in `slow`."""
        fast: Complex = self.eigenvalues[~self._is_slow]
        return fast

    @property
    def gap(self) -> float:
        """The decay rate of the slowest fast mode, which is how fast microscale transients die out.

        It is zero if a fast mode is undamped, and NaN if no fast mode was found.
        """
        gap = float(-self.fast[0].real) if len(self.fast) else math.nan
        return 0.0 if abs(gap) <= self._rounding else gap

    @property
    def stable(self) -> bool:
        """Whether no mode grows, to within rounding error."""
        return not Modes(self.eigenvalues, self._rounding, self._mode).unstable

    def mode(self, index: int) -> Complex:
        """Compute the eigenvector that belongs to one eigenvalue.

        Args:
            index: An index into `eigenvalues`.

        Returns:
            The mode as a complex array of shape `(fields, *points, *patches)`, scaled so that its
                largest value is 1.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> np.allclose(ef.spectrum(heat).mode(0), 1)  # the mode with λ = 0 is uniform
            True
        """
        if check.count("index", index, -len(self.eigenvalues)) >= len(self.eigenvalues):
            raise ValueError(f"index must be below {len(self.eigenvalues)}, but is {index}.")
        mode = self._mode(index).reshape(-1, *self.grid.shape)
        return mode / (mode.flat[np.abs(mode).argmax()] or 1)

    def plot(self, *, ax: Axes | None = None, mode: int | None = None, **options: Any) -> Axes:
        """Draw a histogram of the eigenvalues' real parts, or the real part of one mode.

        Args:
            ax: The Matplotlib axes to draw on. The default is a new figure.
            mode: The index in `eigenvalues` of the mode to draw. By default the histogram is drawn.
            **options: When drawing a mode, further arguments of `Run.plot`.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> ef.spectrum(heat).plot().get_ylabel()
            'number of modes'
        """
        if mode is None and options:
            raise TypeError(f"A histogram takes no {', '.join(options)}. Give a mode to draw.")
        if mode is None:
            return self._histogram(ax)
        run = Run(np.zeros(1), self.mode(mode).real[None], self.grid, self.fields, 1, {}, {})
        ax, z = run.plot(0, ax=ax, **options), self.eigenvalues[mode]
        ax.set_title(f"λ = {z if abs(z.imag) > 1e-6 * abs(z) + self._rounding else z.real:.4g}")
        return ax

    def _histogram(self, ax: Axes | None) -> Axes:
        ax, slow, fast = axes(ax), self.slow.real, self.fast.real
        low, high = self.eigenvalues.real[[-1, 0]]
        knee = np.abs(slow).max() or 1.0
        if -low > 300 * knee:  # on a linear scale the slow modes would be a mere line
            ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(knee)), linscale=2)
            powers = np.arange(np.ceil(np.log10(knee)), np.log10(-low) + 1)
            ax.set_xticks([*-(10 ** powers[:: -(-len(powers) // 5)]), 0])
        scale = ax.xaxis.get_transform()
        ends = scale.transform(np.array([low - 1e-3 * knee, high + 1e-3 * knee]))
        # A bin ends just above zero, so that no growing mode shares a bar with a neutral one.
        width, start = (ends[1] - ends[0]) / 80, scale.transform(np.array([1e-6 * knee]))[0]
        first, last = np.floor((ends[0] - start) / width), np.ceil((ends[1] - start) / width)
        bins: Any = scale.inverted().transform(start + width * np.arange(first, last + 1))
        ax.hist(
            [fast, slow], bins, stacked=True, label=[f"{len(fast):,} fast", f"{len(slow):,} slow"]
        )
        ax.set(xlabel="real part of the eigenvalue", ylabel="number of modes")
        ax.legend()
        return ax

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
    """Compute the eigenvalues of a patch scheme, linearised about a state.

    They are the growth rates of small disturbances, and show whether the scheme is stable. The
    simulator must be deterministic, and may give a rate or take its own time steps. Any time
    dependence is evaluated at t = 0.

    A problem that is periodic and uniform in space is solved one wavenumber at a time, whatever its
    size. For any other, all eigenvalues are computed up to 2,500 unknowns, and only the 12 leading
    ones beyond that.

    Args:
        scheme: The patch scheme to analyse.
        about: The state to linearise about, in any form that `simulate` takes. The default is zero.
        leading: If given, only this many of the fastest-growing modes are computed, iteratively.

    Returns:
        A `Spectrum` of the eigenvalues, divided into slow (macroscale) and fast (microscale) ones.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> ef.spectrum(heat).slow[1:5].real.round(1)  # −k² for k = ±1 and ±2
        array([-1., -1., -4., -4.])
    """
    check_about(scheme := in_real_parts(scheme), about)
    leading = None if leading is None else check.count("leading", leading)
    with dynamics(scheme, about) as d:
        if fault := d.system.outside(0.0, d.state):
            raise ValueError(f"In the state about, which is zero by default, {fault}")
        whole = leading is not None or d.system.is_local or parts_of(scheme).runner.integrands
        uniform = not whole and is_uniform(scheme, d)
        modes = _by_wavenumber(scheme, about) if uniform else direct_modes(d, leading)
        complete, shape = len(modes.rates) == d.state.size, d.state.shape
        warn_of_rounding(modes, d.layout.largest(d.state), d.sizes(d.state), stacklevel=2)

    def mode(index: int) -> Complex:
        v = modes.vector(index).reshape(shape)
        with dynamics(scheme, about) as d:
            real, imaginary = (d.along(d.fields, d.state, part) for part in (v.real, v.imag))
        return real + 1j * imaginary

    is_slow = slow_mask(scheme, modes.rates)
    return Spectrum(modes.rates, complete, scheme.grid, scheme.fields, is_slow, modes.neutral, mode)


def _by_wavenumber(scheme: PatchScheme, about: Any) -> Modes:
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
        wave, own = divmod(index, bloch.size)
        vectors = eigenvectors(bloch.matrices(theta[[wave]])[0], rates[wave], bloch.dt)
        return np.outer(bloch.units * vectors[:, own], np.exp(1j * theta[wave] @ places))

    return sorted_modes(rates.ravel(), bloch.rounding, vector)


def direct_modes(d: Dynamics, leading: int | None = None) -> Modes:
    """From the whole Jacobian if it is small, and otherwise the leading ones."""
    from scipy.sparse.linalg import LinearOperator

    z = d.state.ravel()
    count = 12 if leading is None else min(leading, z.size)
    whole = z.size <= (_DENSE if leading is None else 2 * count + 20)
    vectors = z.size if whole else max(60, 4 * count)
    check.fits_in_memory(f"{vectors:,} modes", 4.0 * vectors * z.size, "Make leading smaller.")
    sizes = d.layout.spread(d.sizes(z))
    if whole:
        matrix = d.jacobian(z) if d.system.is_local else dense_jacobian(d.rate, z, sizes)
        return d.modes(z, matrix, dense=z.size)
    if d.dt:
        units = d.layout.spread(_forced_sizes(d, z))
        product: Any = lambda v: d.product(z, units * v.ravel()) / units  # noqa: E731
        operator = LinearOperator((z.size,) * 2, product, dtype=float)
        found = find_modes(operator, d.dt, d.offset(z, d.sizes(z)), 0, count)
        return found._replace(vector=lambda index: units * found.vector(index))
    # Differences are not quite linear, which a burst would magnify, so keep a rate's matrix.
    local = d.system.fast_eigenvalues(0.0, z, np.inf)
    return d.modes(z, d.jacobian(z), dense=0, count=count, local=local)


def _forced_sizes(d: Dynamics, z: Array) -> Array:
    """Each field's size, or the change that the others make to it in one step if that is more."""
    sizes, noise = d.sizes(z), np.random.default_rng(0).random(z.size)
    for _ in range(d.layout.count - 1):
        sizes = np.maximum(
            sizes, d.dt * d.layout.largest(d.product(z, d.layout.spread(sizes) * noise))
        )
    return sizes
