"""The method's theorems, each measured on the Ginzburg–Landau equation.

They are those of Roberts, MacKenzie & Bunder, "Accurate macroscale modelling of spatial dynamics
in multiple dimensions".
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from eqfree.analysis.accuracy.consistency import consistency
from eqfree.analysis.accuracy.slow_dynamics import eigenvalue_series, noise_decay_rate, rate_series
from eqfree.analysis.spectra.spectrum import spectrum
from eqfree.coupling.kinds import CenterCoupling, Coupling, ElementCoupling
from eqfree.geometry.grid import PatchGrid
from eqfree.scheme import PatchScheme
from eqfree.simulator.registry import find_simulator
from eqfree.validation import Array, Indices

_SLACK = 0.15  # in an observed order
_DX = 2 * np.pi / 512


class Measurement(NamedTuple):
    """One prediction beside what the scheme did."""

    case: str
    predicted: str
    measured: str
    holds: bool


@dataclass(frozen=True)
class Theorem:
    """A claim, and the experiment that could refute it."""

    name: str
    claim: str
    measure: Callable[[], Iterator[Measurement]]


class _PrintedShift(CenterCoupling):
    """The paper's [1 + γ(±μδ + δ²/2)]^ξ, truncated after γ^(order/2). It is one-sided."""

    def weights(
        self, grid: PatchGrid, axis: int, patch: int, shifts: Array
    ) -> tuple[Indices, Array]:
        reach = cast(int, self.order) // 2
        steps = np.roll(np.arange(-reach, reach + 1), -reach)
        weights = np.zeros((len(shifts), len(steps)))
        for row, x in zip(weights, shifts / grid.spacing[axis], strict=True):
            term = 1.0  # ±μδ + δ²/2 is E^±1 − 1, so this is a binomial series in that
            for k in range(reach + 1):
                for j in range(k + 1):
                    row[j if x > 0 else -j] += term * math.comb(k, j) * (-1) ** (k - j)
                term *= self.gamma * (abs(x) - k) / (k + 1)
        return steps, weights


def _scheme(
    coupling: Coupling, ndim: int, patches: int, *, points: int = 5, alpha: float = 0, **size: Any
) -> PatchScheme:
    grid = PatchGrid([(0, 2 * np.pi)] * ndim, patches, points, **size)
    return PatchScheme(find_simulator("ginzburg-landau")(alpha=alpha), grid, coupling)


def _order(case: str, predicted: int, observed: float) -> Measurement:
    holds = bool(abs(observed - predicted) <= _SLACK)
    return Measurement(case, f"order {predicted} ± {_SLACK}", f"{observed:.2f}", holds)


def _emergence() -> Iterator[Measurement]:
    for ratio in (0.1, 0.02):
        scheme = _scheme(CenterCoupling(4), 2, 6, alpha=1, ratio=ratio)
        x, y = scheme.grid.coords
        smooth = np.zeros((1, *scheme.grid.shape)) + 0.8 * np.sin(x) * np.cos(y)
        gap = spectrum(scheme, smooth).gap
        rate = noise_decay_rate(scheme, smooth, gap)
        holds = abs(rate / gap - 1) <= 0.02
        yield Measurement(f"r = {ratio}", f"rate {gap:.0f} ± 2 %", f"{rate:.0f}", holds)


def _linear_elements() -> Iterator[Measurement]:
    coupling = ElementCoupling()
    schemes = [_scheme(coupling, 1, n, points=512 // n + 1, ratio=1) for n in (16, 32)]
    error = max(consistency(schemes, wave).errors.max() for wave in (1, 3, 7))
    yield Measurement("γ = 1, whole", "error below 1e-9", f"{error:.1e}", bool(error < 1e-9))
    dx = schemes[0].grid.dx[0]
    lattice = -((2 * np.sin(dx / 2) / dx) ** 2)
    coarse, fine = (np.abs(eigenvalue_series(one, 1).cumsum() - lattice) for one in schemes)
    for q in (2, 3, 4, 5):
        yield _order(f"errors O(γ^{q})", 2 * q - 2, np.log2(coarse[q - 1] / fine[q - 1]))


def _nonlinear_elements(ndim: int) -> Iterator[Measurement]:
    errors = []
    for patches in (24, 48):
        scheme = _scheme(ElementCoupling(), ndim, patches, alpha=1, ratio=1)
        first, *others = np.ix_(*scheme.grid.centers)
        wave = 0.6 * np.sin(first) * math.prod(np.cos(x) for x in others)
        u = 0.2 + wave
        pde = -ndim * wave + u - u**3
        errors.append([np.abs(rate - pde).max() for rate in rate_series(scheme, u).cumsum(axis=0)])
    for q in (2, 3):
        order = np.log2(errors[0][q - 1] / errors[1][q - 1])
        holds = bool(order >= 2 - _SLACK)
        yield Measurement(f"errors O(γ^{q})", f"order ≥ 2 − {_SLACK}", f"{order:.2f}", holds)


def _patch_order(order: int, waves: Sequence[int], patches: Sequence[int], dx: float) -> float:
    """The observed order; NaN if rounding hides it."""
    schemes = [_scheme(CenterCoupling(order), len(waves), n, dx=dx) for n in patches]
    return float(consistency(schemes, waves).orders[-1])


def _patches(
    orders: Sequence[int], waves: Sequence[int], patches: Sequence[int]
) -> Iterator[Measurement]:
    for order in orders:
        yield _order(f"p = {order}", order, _patch_order(order, waves, patches, _DX))


def _small_patches() -> Iterator[Measurement]:
    for decades in range(1, 8):
        dx = _DX / 10**decades
        case = f"p = 4, r = {2 * dx / (2 * np.pi / 16):.1e}"
        order = _patch_order(4, (1, 2), (16, 32), dx)
        # Rounding, of about ε/dx², must end the series, but is no excuse in the first decades.
        if math.isnan(order) and decades > 2:
            yield Measurement(case, "no order: ε/dx² is too large", "hidden by rounding", True)
            return
        yield _order(case, 4, order)


def _control() -> Iterator[Measurement]:
    # Its second difference across a patch is rδ² at first order, where r²δ² is right. The next
    # term mends that, but gives δ⁴ the wrong coefficient, which leaves order 2 in place of 4.
    for order, expected in ((2, "inconsistent"), (4, "below the predicted order")):
        schemes = [_scheme(_PrintedShift(order), 2, n, ratio=0.25) for n in (16, 32, 64)]
        found = consistency(schemes, (1, 2))
        measured = f"{found.verdict} ({found.orders[-1]:.2f})"
        case = f"errors O(γ^{order // 2 + 1})"
        yield Measurement(case, expected, measured, found.verdict == expected)


THEOREMS = (
    Theorem(
        "Emergence",
        "Microscale noise in a nonlinear run decays at the rate of the spectral gap.",
        _emergence,
    ),
    Theorem(
        "1D linear consistency",
        "Elements at γ = 1 reproduce the lattice. Their slow eigenvalue's series in γ, "
        "truncated to errors O(γ^q), does so to order 2q − 2 in H.",
        _linear_elements,
    ),
    Theorem(
        "Nonlinear lemma",
        "On 1D elements dU/dt, truncated in γ, tends to the nonlinear PDE's rate as H² or faster.",
        partial(_nonlinear_elements, 1),
    ),
    Theorem(
        "2D corollary",
        "On 2D elements dU/dt, truncated in γ, tends to the nonlinear PDE's rate as H² or faster.",
        partial(_nonlinear_elements, 2),
    ),
    Theorem(
        "Patch consistency",
        "2D patches with coupling of order p match the full lattice to order p in H.",
        partial(_patches, (2, 4, 6, 8), (1, 2), (32, 64)),
    ),
    Theorem(
        "Small patches",
        "That order holds however small the patches are, until rounding hides it.",
        _small_patches,
    ),
    Theorem(
        "3D patch consistency",
        "Beyond the paper: the same orders hold in 3D.",
        partial(_patches, (2, 4, 6), (1, 1, 1), (12, 24)),
    ),
    Theorem(
        "Control",
        "These tests can fail: they reject the paper's [1 + γ(±μδ + δ²/2)]^ξ, the shift operator "
        "as it is printed, once that is truncated in γ.",
        _control,
    ),
)
