"""Errors on several grids, and the order that they show."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.checks.edges import TOLERATED, UnmeasurableError, edge_error, edge_message
from eqfree.analysis.spectra.bloch import first_patch
from eqfree.coupling.kinds import orders_of
from eqfree.geometry.axes import Axes, axes
from eqfree.geometry.grid import is_resolved
from eqfree.scheme import PatchScheme, in_real_parts, parts_of
from eqfree.validation import Array

_CLEAR = 10  # an error this far above its uncertainty fixes a slope to about 0.15
_UNTESTED = (
    "These are the coupling's errors alone. The reference is made of patches too, so it would "
    "share a fault in how the simulator applies its edges, and that was not tested here."
)


@dataclass(frozen=True, eq=False, repr=False)
class Orders:
    """A table of errors against the patch spacing H, from `consistency` or `convergence`.

    Print it to see the errors, the observed orders of accuracy and a verdict.

    Attributes:
        title: What was measured, and against which reference.
        patches: Each scheme's number of patches per axis, from the coarsest scheme to the finest.
        spacing: Each scheme's largest H, of shape `(schemes,)`.
        errors: Each scheme's error, of shape `(schemes,)`.
        uncertainties: How much of each error may have a cause other than the coupling.
        hidden_by: The main cause of each uncertainty: rounding, the time-stepping error, noise, or
            the error of the reference solution.
        predicted: The order that theory predicts. It is infinite for spectral coupling and for
            `ElementCoupling`.

    Examples:
        >>> grids = [ef.PatchGrid((0, 2 * np.pi), n, points=5, dx=np.pi / 128) for n in (8, 16)]
        >>> schemes = [ef.PatchScheme(microsims.GinzburgLandau(alpha=0), g) for g in grids]
        >>> table = ef.consistency(schemes, wavenumber=1)
        >>> table.patches, table.orders.round()
        (((8,), (16,)), array([4.]))
    """

    title: str
    patches: tuple[tuple[int, ...], ...]
    spacing: Array
    errors: Array
    uncertainties: Array
    hidden_by: tuple[str, ...]
    predicted: float
    _flaw: str  # at the patches' edges, where the reference shares it
    _untested: bool  # whether the edges could not be checked for such a flaw

    @property
    def _clear(self) -> Any:
        return self.errors > _CLEAR * self.uncertainties

    @property
    def orders(self) -> Array:
        """The observed order between each scheme and the next, of shape `(schemes - 1,)`.

        It is NaN where an error is too uncertain to give an order.
        """
        errors = np.where(self._clear, self.errors, np.nan)
        return np.diff(np.log(errors)) / np.diff(np.log(self.spacing))

    @property
    def verdict(self) -> str:
        """`"consistent"`, `"below the predicted order"`, `"inconsistent"` or `"hidden"`.

        It is based on the finest pair of schemes that gives an order; `"hidden"` means that no pair
        does. A simulator that applies its edge data incorrectly is inconsistent whatever the table
        shows, because the reference solution has the same fault.
        """
        if self._flaw:
            return "inconsistent"
        seen = self.orders[np.isfinite(self.orders)]
        if math.isinf(self.predicted) and not self._clear[-1] and self.hidden_by[-1] != "noise":
            return "consistent"
        if not len(seen):
            return "hidden"
        if seen[-1] < 0.5:
            return "inconsistent"
        low = seen[-1] < self.predicted - 0.5 < math.inf
        return "below the predicted order" if low else "consistent"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the errors against H on log–log axes, with the predicted slope.

        Args:
            ax: The Matplotlib axes to draw on. The default is a new figure.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grids = [ef.PatchGrid((0, 2 * np.pi), n, points=5, dx=np.pi / 128) for n in (8, 16)]
            >>> schemes = [ef.PatchScheme(microsims.GinzburgLandau(alpha=0), g) for g in grids]
            >>> ef.consistency(schemes, wavenumber=1).plot().get_xlabel()
            'patch spacing H'
        """
        from matplotlib.ticker import NullLocator

        ax, h, clear = axes(ax), self.spacing, self._clear
        errors = np.maximum(self.errors, 1e-3 * self.uncertainties + 1e-300)
        label = "error" if np.isinf(self.predicted) else f"error; dashed: order {self.predicted:g}"
        (line,) = ax.loglog(h[clear], errors[clear], "o-", label=label)
        if not clear.all():
            label = f"hidden by {self.hidden_by[int(np.argmin(clear))]}"
            ax.loglog(
                h[~clear], errors[~clear], "o", mfc="none", color=line.get_color(), label=label
            )
        if clear.any() and np.isfinite(self.predicted):
            slope = errors[clear][-1] * (h / h[clear][-1]) ** self.predicted
            ax.loglog(h, slope, "--", color=line.get_color(), linewidth=1)
        ax.set_xticks(h, [f"{step:.3g}" for step in h])
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set(xlabel="patch spacing H", ylabel="error")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        lines = [self.title, f"{'patches':>12} {'H':>10} {'error':>10} {'order':>6}"]
        for k, order in enumerate([math.nan, *self.orders]):
            row = f"{'×'.join(map(str, self.patches[k])):>12} {self.spacing[k]:10.4g} "
            row += f"{self.errors[k]:10.3e} {'' if math.isnan(order) else f'{order:.2f}':>6}"
            if not self._clear[k]:
                row += f"  hidden by {self.hidden_by[k]} (about {self.uncertainties[k]:.0e})"
            lines.append(row.rstrip())
        predicted = "beyond any power" if math.isinf(self.predicted) else f"{self.predicted:g}"
        lines.append(f"Predicted order: {predicted}. Verdict: {self.verdict}.")
        remark = _UNTESTED if self._untested else self._flaw
        return "\n".join([*lines, *textwrap.wrap(remark, 100)])


def refinements(schemes: Any) -> list[PatchScheme]:
    """The schemes from coarse to fine, checked to be refinements of one problem."""
    found = list(schemes) if np.iterable(schemes) else [schemes]
    for scheme in found:
        check.instance("Each of schemes", scheme, PatchScheme)
        parts_of(scheme).refuse_fluxes("A comparison with the full lattice")
    found.sort(key=lambda scheme: -max(scheme.grid.spacing))
    if len(found) < 2 or len({max(scheme.grid.spacing) for scheme in found}) < len(found):
        raise ValueError(
            f"schemes has the patches {[scheme.grid.patches for scheme in found]}. "
            "Give two or more schemes, each with a different number of patches."
        )
    if len({(s.grid.domain, s.grid.periodic, s.coupling, s.fields) for s in found}) > 1:
        raise ValueError("The schemes must share their domain, coupling and fields.")
    return list(map(in_real_parts, found))


def tabulate(
    title: str, schemes: list[PatchScheme], rows: list[tuple[float, dict[str, float]]], state: Any
) -> Orders:
    """Build the table from each scheme's error and its uncertainties by cause."""
    coupling, grids = schemes[0].coupling, [scheme.grid for scheme in schemes]
    grid, exact = grids[0], all(parts_of(s).interpolation.exact for s in schemes)
    orders = [  # stencils that slide in from a wall lose an order
        order - (not grid.periodic[axis])
        for axis, order in enumerate(orders_of(coupling, grid.ndim))
        if order != "spectral" and not (exact or is_resolved(grid, axis))
    ]
    predicted = min(orders, default=math.inf)
    try:
        error, untested = 0.0, False
        if not parts_of(schemes[0]).runner.integrands:
            error = edge_error(schemes[0], first_patch(schemes[0], state))
    except UnmeasurableError:
        error, untested = 0.0, not parts_of(schemes[0]).runner.is_rate
    return Orders(
        title,
        tuple(grid.patches for grid in grids),
        np.array([max(grid.spacing) for grid in grids]),
        np.array([error for error, _ in rows]),
        np.array([sum(causes.values()) for _, causes in rows]),
        tuple(max(causes, key=causes.__getitem__) for _, causes in rows),
        predicted,
        edge_message(schemes[0], error) if error > TOLERATED else "",
        untested,
    )
