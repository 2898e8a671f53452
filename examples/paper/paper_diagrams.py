"""The bifurcation diagrams."""

import functools

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from paper_models import differences, family, holistic

import eqfree as ef

SPAN = (1, 30)


@functools.cache
def diagram(subgrid, gamma):
    """Of a holistic model on 8×8 elements."""
    return ef.bifurcation_diagram(family(holistic(subgrid, gamma)), SPAN)


def reference():
    """Of fourth-order differences on a 24×24 grid."""
    return ef.bifurcation_diagram(differences(4, 24), SPAN)


def simple_points(found):
    """The α at which the modes sin(kx) sin(ky), k ≤ 3, leave the zero state."""
    return [b.parameter for b in found.bifurcations if b.branch == 0 and b.multiplicity == 1][:3]


def height(macro):
    """The root mean square at the 7×7 inner points of 8×8 elements, so that all grids compare."""
    stride = (macro.shape[-1] + 1) // 8
    return (macro[:, stride - 1 :: stride, stride - 1 :: stride] ** 2).mean() ** 0.5


def draw(ax, found, color, width):
    """Bold for the branches from simple points, which the paper draws, and faint for the rest."""
    simple = simple_points(found)
    for number, branch in enumerate(found.branches):
        bold = number == 0 or any(abs(branch.parameter[0] - p) < 1e-6 for p in simple)
        before = len(ax.lines)
        branch.plot(ax=ax, color=color, measure=height)
        for line in ax.lines[before:]:
            line.set(lw=width if bold else 0.6, alpha=1 if bold else 0.4, zorder=2 + bold)


def compare(figure, models, background, name, color):
    """Each model in its own panel, over one background."""
    grid = figure.subplots(len(models) // 2, 2, sharex=True, sharey=True)
    for ax, (title, found) in zip(grid.flat, models.items(), strict=True):
        print(f"{title}: simple points at", *(f"{p:.3f}" for p in simple_points(found)))
        draw(ax, background, color, 3.2)
        draw(ax, found, "C0", 1.7)
        ax.set(title=title, xlim=(0, SPAN[1]), xlabel="α", ylabel="root mean square of U")
        ax.label_outer()
    keys = {
        "model": {"color": "C0"},
        name: {"color": color, "lw": 3.2},
        "stable": {"color": "k"},
        "unstable": {"color": "k", "ls": "--"},
        "other branches": {"color": "k", "ls": "--", "lw": 0.6, "alpha": 0.5},
    }
    handles = [Line2D([], [], label=label, **style) for label, style in keys.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def orders():
    """The O(γ², α²) and O(γ³, α²) models, over the reference."""
    accurate = reference()
    print("The reference's zero state:")
    print(*(f"  {b}" for b in accurate.bifurcations if b.branch == 0), sep="\n")
    print("Its branches:")
    for number, b in enumerate(accurate.branches):
        print(f"  {number}: {b}; growing modes: {b.unstable.min()} to {b.unstable.max()}")
    models = {"(a) O(γ², α²)": diagram(None, 2), "(b) O(γ³, α²)": diagram(None, 3)}
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    return compare(figure, models, accurate, "24×24 reference", "0.65")


def subgrids():
    """The O(γ², α²) model on four subgrids, over the continuum's."""
    models = {f"{2 * n + 1}×{2 * n + 1} subgrid": diagram(n, 2) for n in (2, 4, 6, 8)}
    figure = Figure(figsize=(10, 7), layout="constrained")
    return compare(figure, models, diagram(None, 2), "continuum", "#8fd18f")
