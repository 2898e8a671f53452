"""Growth rate against wavenumber, on patches and on the full lattice."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.checks.edges import edge_warning
from eqfree.analysis.dynamics import dynamics
from eqfree.analysis.spectra.bloch import Bloch, angles, first_patch, is_uniform, lattice_rates
from eqfree.analysis.spectra.cache import caching
from eqfree.analysis.spectra.linearisation import check_about
from eqfree.errors import SimulationWarning
from eqfree.geometry.axes import Axes, axes
from eqfree.scheme import PatchScheme, in_real_parts, parts_of
from eqfree.validation import Array, Complex


@dataclass(frozen=True, eq=False, repr=False)
class Dispersion:
    """The macroscale growth rates of Fourier modes along one axis, as `dispersion` returns them.

    A mode grows as exp(λt), so the real part of a rate λ is its growth, and the imaginary part its
    frequency.

    Attributes:
        wavenumbers: 2π divided by the wavelength, for modes that the patches resolve, as a 1D
            array.
        patches: The patch scheme's complex rates, of shape `(wavenumbers, fields)`.
        lattice: The rates of the same simulator on the full lattice, in the same shape and order.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> curve = ef.dispersion(heat)
        >>> curve.wavenumbers[1:3], curve.lattice[1:3, 0].real.round(1)  # λ = −k²
        (array([1., 2.]), array([-1., -4.]))
    """

    wavenumbers: Array
    patches: Complex
    lattice: Complex

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the growth rates against the wavenumber, and the frequencies if there are any.

        Args:
            ax: The Matplotlib axes to draw on. The default is a new figure.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
            >>> ef.dispersion(heat).plot().get_xlabel()
            'wavenumber'
        """
        ax, parts = axes(ax), {"growth rate": np.real}
        if np.abs(self.lattice.imag).max() > 1e-6 * np.abs(self.lattice).max():
            parts["frequency"] = lambda rates: np.abs(np.imag(rates))
        for colour, (name, part) in enumerate(parts.items()):
            for rates, style, where in (
                (self.lattice, "-", "full lattice"),
                (self.patches, "o", "patches"),
            ):
                lines = ax.plot(self.wavenumbers, np.sort(part(rates)), style, color=f"C{colour}")
                lines[0].set_label(f"{name}, {where}")
        ax.set(xlabel="wavenumber", ylabel=" and ".join(parts))
        ax.legend()
        return ax

    def __repr__(self) -> str:
        k, errors = self.wavenumbers, np.abs(self.patches - self.lattice).max(axis=1)
        text = f"Dispersion of {len(k)} wavenumbers from 0 to {k[-1]:.4g}"
        if len(k) > 1:
            text += f"; the rate's error is {errors[1]:.2g} at {k[1]:.4g}"
        return f"{text}, and {errors.max():.2g} at most"


@caching()
def dispersion(scheme: PatchScheme, about: Any = None, *, axis: int = 0) -> Dispersion:
    """Compute the dispersion relation of a patch scheme, and that of the full lattice.

    Comparing the two shows which wavelengths the patches simulate accurately. The problem must be
    periodic and uniform in space.

    Args:
        scheme: The patch scheme to analyse.
        about: The uniform state to linearise about. The default is zero.
        axis: The direction of the waves: 0, 1 or 2 for x, y or z.

    Returns:
        A `Dispersion`, with both sets of growth rates at each wavenumber.

    Warns:
        SimulationWarning: If the simulator applies its edge data incorrectly, which makes both
            curves wrong.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> ef.dispersion(heat).patches[1:3, 0].real.round(1)  # λ = −k² for k = 1 and 2
        array([-1., -4.])
    """
    check_about(scheme := in_real_parts(scheme), about)
    patch, grid = uniform_patch(scheme, about), scheme.grid
    if check.count("axis", axis, least=0) >= grid.ndim:
        raise ValueError(f"axis={axis} is not in a {grid.ndim}D domain, whose first axis is 0.")
    if flaw := edge_warning(scheme, patch):
        warnings.warn(f"Both curves are wrong. {flaw}", SimulationWarning, stacklevel=3)
    counts = np.unique(np.linspace(0, grid.patches[axis] // 2, 33).round())
    bloch, waves = Bloch(scheme, patch), np.outer(counts, np.eye(grid.ndim)[axis])
    ours, exact, _ = zip(*(slow_rates(scheme, bloch, patch, wave) for wave in waves), strict=True)
    length = np.ptp(grid.domain[axis])
    return Dispersion(2 * np.pi * counts / length, np.array(ours), np.array(exact))


def uniform_patch(scheme: PatchScheme, about: Any) -> Array:
    """One patch of a state, which must be the same in all of them."""
    parts_of(scheme).refuse_fluxes("A comparison with the full lattice")
    parts_of(scheme).refuse_integrals("A wave's growth rate on a small grid")
    with dynamics(scheme, about) as d:
        if not is_uniform(scheme, d):
            raise ValueError(
                "Waves keep their shape only on a periodic grid, about a uniform state, with the "
                "same physics in every patch. For this problem, use convergence or spectrum."
            )
    return first_patch(scheme, about)


def slow_rates(
    scheme: PatchScheme, bloch: Bloch, patch: Array, waves: Any
) -> tuple[Complex, Complex, float]:
    """One wave's slow rates on the patches and on the lattice, paired, and their rounding error."""
    from scipy.optimize import linear_sum_assignment

    exact, error = lattice_rates(scheme, patch, waves)
    ours = bloch.macro(angles(scheme.grid, waves))
    pairs = linear_sum_assignment(np.abs(exact[:, None] - ours))[1]
    return ours[pairs], exact, error + bloch.rounding
