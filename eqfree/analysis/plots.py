"""Pictures of the analyses. Each draws on the given axes, or on a new figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from eqfree.results import Run
from eqfree.results.axes import axes

if TYPE_CHECKING:
    from eqfree.analysis.orders import Orders
    from eqfree.analysis.spectra import Spectrum
    from eqfree.analysis.waves import Dispersion


def draw_histogram(spectrum: Spectrum, ax: Axes | None) -> Axes:
    ax, slow, fast = axes(ax), spectrum.slow.real, spectrum.fast.real
    low, high = spectrum.eigenvalues.real[[-1, 0]]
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
    ax.hist([fast, slow], bins, stacked=True, label=[f"{len(fast):,} fast", f"{len(slow):,} slow"])
    ax.set(xlabel="real part of the eigenvalue", ylabel="number of modes")
    ax.legend()
    return ax


def draw_mode(spectrum: Spectrum, index: int, ax: Axes | None, options: dict[str, Any]) -> Axes:
    shape = spectrum.mode(index).real[None]
    ax = Run(np.zeros(1), shape, spectrum.grid, spectrum.fields, 1, {}, {}).plot(
        0, ax=ax, **options
    )
    value = spectrum.eigenvalues[index]
    ax.set_title(f"λ = {value if abs(value.imag) > 1e-6 * (1 + abs(value)) else value.real:.4g}")
    return ax


def draw_dispersion(curve: Dispersion, ax: Axes | None) -> Axes:
    ax, parts = axes(ax), {"growth rate": np.real}
    if np.abs(curve.lattice.imag).max() > 1e-6 * np.abs(curve.lattice).max():
        parts["frequency"] = lambda rates: np.abs(np.imag(rates))
    for colour, (name, part) in enumerate(parts.items()):
        for rates, style, where in (
            (curve.lattice, "-", "full lattice"),
            (curve.patches, "o", "patches"),
        ):
            lines = ax.plot(curve.wavenumbers, np.sort(part(rates)), style, color=f"C{colour}")
            lines[0].set_label(f"{name}, {where}")
    ax.set(xlabel="wavenumber", ylabel=" and ".join(parts))
    ax.legend()
    return ax


def draw_orders(table: Orders, ax: Axes | None) -> Axes:
    ax, h, clear = axes(ax), table.spacing, table._clear
    errors = np.maximum(table.errors, 1e-3 * table.uncertainties + 1e-300)
    label = "error" if np.isinf(table.predicted) else f"error; dashed: order {table.predicted:g}"
    (line,) = ax.loglog(h[clear], errors[clear], "o-", label=label)
    if not clear.all():
        label = f"hidden by {table.hidden_by[int(np.argmin(clear))]}"
        ax.loglog(h[~clear], errors[~clear], "o", mfc="none", color=line.get_color(), label=label)
    if clear.any() and np.isfinite(table.predicted):
        slope = errors[clear][-1] * (h / h[clear][-1]) ** table.predicted
        ax.loglog(h, slope, "--", color=line.get_color(), linewidth=1)
    ax.set_xticks(h, [f"{step:.3g}" for step in h])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="patch spacing H", ylabel="error")
    ax.legend()
    return ax
