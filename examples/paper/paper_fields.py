"""The figures of fields and spectra."""

import warnings

import numpy as np
from matplotlib.figure import Figure
from paper_models import EQUATION, family, holistic

import eqfree as ef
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
    length = 8 * 9.6
    grid = ef.PatchGrid([(0, length)] * 2, patches=8, points=5, ratio=0.2)
    scheme = ef.PatchScheme(GinzburgLandau(alpha=3), grid, ef.CenterCoupling(order=4))
    x, y = (2 * np.pi * coordinate / length for coordinate in grid.coords)
    pattern = 0.3 * np.sin(x + 0.4) + 0.25 * np.sin(y - 0.2) + 0.1 * np.cos(x + y)
    noise = 0.12 * np.random.default_rng(0).standard_normal(grid.shape)
    with warnings.catch_warnings():  # the walls that form are pinned, as the demo explains
        warnings.filterwarnings("ignore", "The patches do not resolve the solution")
        run = scheme.simulate(pattern + noise, t_end=1, save_at=[0, 0.25, 1])
    figure, row = panels(3)
    for ax, t in zip(row, run.t, strict=True):
        run.plot(t, ax=ax, limits=(-1.2, 1.2), colorbar=False)
        finish(ax, 0.45, title=f"t = {t:g}", zticks=[-1, 0, 1], zlabel="")
    print(f"The patches cover {100 * run.grid.coverage:.0f} % of the domain.")
    return figure


def subgrid_field():
    """The steady field inside 4×4 elements at α = 6."""
    system = family(holistic(None, 2), elements=4)(alpha=6)
    found = ef.steady_state(system, "sin(x)*sin(y)")
    figure, (ax,) = panels(1, 5)
    system.subgrid_field(found.state).plot(ax=ax)
    finish(ax, 0.7, title="O(γ², α²), 4×4 elements, α = 6")
    return figure


def pyramid():
    """The adjoint's null vector, solved for on a 17×17 subgrid."""
    null = ef.slow_manifold(EQUATION, dim=2, subgrid=8, order=2).null_vector()
    hat = 1 - np.abs(np.linspace(-1, 1, 17))
    print(f"It is within {np.abs(null.values - np.outer(hat, hat)).max():.1g} of the pyramid.")
    figure, (ax,) = panels(1, 5)
    finish(null.plot(ax=ax), 0.7, xticks=[-1, 0, 1], yticks=[-1, 0, 1])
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
    found = spectrum()
    figure, row = panels(4, 2.8)
    for ax, index in zip(row, (1, 5, 11, 15), strict=True):
        found.plot(mode=index, ax=ax, colorbar=False, limits=(-1, 1))
        finish(ax, 0.6, zticks=[-1, 0, 1], zlabel="")
    return figure
