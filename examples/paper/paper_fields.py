"""The figures of fields and spectra."""

import numpy as np
from matplotlib.figure import Figure
from paper_models import EQUATION, SQUARE, family, holistic

import eqfree as ef
from eqfree.cli import demo
from microsims import GinzburgLandau


def panels(count, width=3.6):
    """A figure, and its row of 3D axes."""
    figure = Figure(figsize=(width * count, 0.9 * width), layout="constrained")
    row = figure.subplots(1, count, squeeze=False, subplot_kw={"projection": "3d"})[0]
    return figure, row


def finish(ax, height, **settings):
    """Leave room for the labels of 3D axes."""
    ax.set_box_aspect((1, 1, height), zoom=0.88)
    ax.tick_params(labelsize=8, pad=0)
    ax.set(**settings)


def snapshots():
    """8×8 patches smooth out microscale noise, as in `eqfree demo`."""
    run, (figure, row) = demo.simulate(seed=0), panels(3)
    for ax, t in zip(row, demo.EARLY, strict=True):
        run.plot(t, ax=ax, limits=demo.LIMITS, colorbar=False)
        finish(ax, 0.45, title=f"t = {t:g}", zticks=[-1, 0, 1], zlabel="")
    print(f"The patches cover {100 * run.grid.coverage:.0f} % of the domain.")
    return figure


def subgrid_field():
    """The steady field inside 4×4 elements at α = 6."""
    model, (figure, (ax,)) = holistic(None, 2), panels(1, 5)
    values = ef.steady_state(family(model, 4)(6), "sin(x)*sin(y)").run.macro[0]
    model.subgrid_field(values=values, domain=SQUARE, boundary="odd", parameters={"alpha": 6}).plot(
        ax
    )
    finish(ax, 0.7, title="O(γ², α²), 4×4 elements, α = 6")
    return figure


def pyramid():
    """The adjoint's null vector, solved for on a 17×17 subgrid."""
    null = ef.slow_manifold(EQUATION, dim=2, subgrid=8, order=2).null_vector()
    hat = 1 - np.abs(np.linspace(-1, 1, 17))
    print(f"It is within {np.abs(null.values - np.outer(hat, hat)).max():.1g} of the pyramid.")
    figure, (ax,) = panels(1, 5)
    finish(null.plot(ax), 0.7, xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return figure


def spectrum(order=2):
    """Of diffusion on 4×4 patches of 5×5 points, with H = 2 and r = 1/4."""
    grid = ef.PatchGrid([(0, 8)] * 2, 4, 5, ratio=0.25)
    return ef.spectrum(ef.PatchScheme(GinzburgLandau(alpha=0), grid, ef.CenterCoupling(order)))


def eigenvalues():
    """The histogram, with its gap."""
    for order in 2, 4, 6:
        print(f"Coupling of order {order}. {spectrum(order)}")
    figure = Figure(figsize=(6.5, 3.2), layout="constrained")
    spectrum().plot(ax=figure.subplots())
    return figure


def modes():
    """One slow mode of each of the wavenumbers (1, 0), (1, 1), (2, 1) and (2, 2)."""
    found, (figure, row) = spectrum(), panels(4, 2.8)
    for ax, index in zip(row, (1, 5, 11, 15), strict=True):
        found.plot(mode=index, ax=ax, colorbar=False, limits=(-1, 1))
        finish(ax, 0.6, zticks=[-1, 0, 1], zlabel="")
    return figure
