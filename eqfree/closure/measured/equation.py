"""The measured equation, as users see it."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.closure.measured import files, polynomials
from eqfree.closure.measured.cell import MeasuredCell, coupling_for
from eqfree.closure.measured.files import Measurement
from eqfree.closure.measured.functions import Functions
from eqfree.closure.measured.text import as_html, described
from eqfree.coupling.boundary import Boundary, NoFlux, conditions_by_side
from eqfree.errors import SimulationWarning
from eqfree.geometry.grid import PatchGrid
from eqfree.results import Run
from eqfree.results.files import PathLike
from eqfree.results.report import Report
from eqfree.scheme import PatchScheme
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXPLICIT = 300  # steps, beyond which an implicit method is cheaper
_MOST_RUNS = 32  # for a standard error; with more coefficients, random mixtures of them are used


class EffectiveEquation(PatchScheme):
    """The macroscale equation u_t = ∇·(D(u)∇u − F(u)) + S(u), from `effective_equation`.

    D is the diffusivity, F the drift flux and S the source. Print it to see the equation, a table
    of their values, and the tests of its assumptions.

    It is also a `PatchScheme`, with the grid and boundary conditions of the scheme that was
    measured, in which these functions replace the simulator. So you can simulate it, or pass it to
    `steady_state`, `spectrum`, `bifurcation_diagram` and `estimate_error`.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
        >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
        >>> found = ef.effective_equation(rough, span=(0, 1))
        >>> found.span, found.assumptions.ok
        ({'u': (0.0, 1.0)}, True)
    """

    def __init__(self, measured: Measurement, grid: PatchGrid, boundary: Boundary | None) -> None:
        found = measured.functions
        check_walls(grid, boundary, measured.fields)
        given = conditions_by_side(boundary, grid, measured.fields)
        for (axis, _), conditions in given.items() if not measured.stats["flux"] else ():
            for (one,), drifts in zip(conditions, found.present[:, 1 + axis, 0], strict=True):
                if isinstance(one, NoFlux) and drifts:
                    raise ValueError(
                        "NoFlux needs the whole flux, but the simulator reported none, so its "
                        "drift is known only up to a constant. Give it a flux, or use Robin."
                    )
        self._measured, self._found = measured, found
        self._cell = MeasuredCell(found.span, found.series, found.degree, measured.fields)
        super().__init__(self._cell, grid, coupling_for(grid), boundary=boundary)

    @property
    def span(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value at which each field was measured, as a dict by name."""
        return {
            name: (a, b)
            for name, (a, b) in zip(self.fields, self._found.span.tolist(), strict=True)
        }

    @property
    def assumptions(self) -> Report:
        """A `Report` of the tests of the assumptions on which the equation rests."""
        return self._measured.assumptions

    @property
    def settings(self) -> dict[str, Any]:
        """The measurement's `simulator`, `rtol` and `seed`, and the patches' `points` and `dx`."""
        return dict(self._measured.settings)

    @property
    def stats(self) -> dict[str, Any]:
        """The cost and accuracy of the measurement, as a dict.

        `trials` and `seconds` give the cost, and `error` is the accuracy reached, to compare with
        `rtol`. `random` says whether the simulator is random, and `flux` whether its `flux` method
        was used.
        """
        return dict(self._measured.stats)

    def __repr__(self) -> str:
        return described(self._measured)

    def _repr_html_(self) -> str:
        return as_html(self._measured)

    def diffusivity(self, *u: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """Evaluate the diffusivity D(u) and its standard error.

        Args:
            *u: The values of the fields, within `span`: a number or an array for each field, or one
                dict of them by name.

        Returns:
            The pair of arrays `(value, standard_error)`. In 1D with one field, each has the shape
                of u. With several fields, two axes come first: the field whose flux it is, and the
                field whose gradient drives it. In 2D and 3D, two more axes come before those of u:
                the direction of the flux, and that of the gradient.

        Examples:
            >>> grid = ef.PatchGrid([(0, 1)] * 2, patches=8, points=5, ratio=0.1)
            >>> porous = ef.PatchScheme(microsims.LatticePDE("laplace(u^2)"), grid)
            >>> value, error = ef.effective_equation(porous, (0.5, 2)).diffusivity(1.5)
            >>> value.round(4)
            array([[3., 0.],
                   [0., 3.]])
        """
        pairs = (len(self.fields), self.grid.ndim) * 2
        return self._at(u, 2, lambda c: c[:, 1:, 1:].reshape(*pairs, -1).swapaxes(1, 2))

    def drift(self, *u: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """Evaluate the drift F(u), which is the flux at zero gradient, and its standard error.

        If no drift was detected the value is zero, and the error says how accurately that is known.
        If the simulator reports no flux, F can be measured only up to a constant, and is set to
        zero at the low end of `span`.

        Args:
            *u: The values of the fields, within `span`: a number or an array for each field, or one
                dict of them by name.

        Returns:
            The pair of arrays `(value, standard_error)`. Each has the shape of u, preceded by an
                axis for the field if there are several, and one for the direction in 2D and 3D.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
            >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
            >>> found = ef.effective_equation(rough, span=(0, 1))
            >>> value, error = found.drift(0.5)
            >>> float(value)  # pure diffusion has no drift
            0.0
        """
        return self._at(u, 1, lambda c: c[:, 1:, 0])

    def source(self, *u: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """Evaluate the source S(u) and its standard error.

        Args:
            *u: The values of the fields, within `span`: a number or an array for each field, or one
                dict of them by name.

        Returns:
            The pair of arrays `(value, standard_error)`. Each has the shape of u, preceded by an
                axis for the field if there are several.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
            >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
            >>> found = ef.effective_equation(rough, span=(0, 1))
            >>> value, error = found.source([0.25, 0.5])
            >>> value  # pure diffusion has no source
            array([0., 0.])
        """
        return self._at(u, 0, lambda c: c[:, 0, 0])

    def _at(self, given: tuple[Any, ...], rank: int, part: Any) -> tuple[Array, Array]:
        fields, ndim = self.fields, self.grid.ndim
        if len(given) == 1 and isinstance(given[0], Mapping) and set(given[0]) == set(fields):
            given = tuple(given[0][name] for name in fields)
        elif len(given) == 1 < len(fields) and np.shape(given[0])[:1] == (len(fields),):
            given = tuple(given[0])
        if len(given) != len(fields) or isinstance(given[0], Mapping):
            raise TypeError(f"Give a number or an array for each of the fields {fields}.")
        u = np.array(np.broadcast_arrays(*map(check.real_array, fields, given)))
        u = u.reshape(len(u), *np.broadcast_shapes(*map(np.shape, given)))
        if fault := self._cell.outside(u):
            raise ValueError(f"Here {fault}")
        lead = [len(fields)] * max(rank, 1) * (len(fields) > 1) + [ndim] * rank * (ndim > 1)
        flat, shape = u.reshape(len(u), -1), (*lead, *u.shape[1:])
        value, error = (
            part(f(flat)).reshape(shape)[()] for f in (self._found.table, self._found.errors)
        )
        return value, error

    def on_grid(self, grid: PatchGrid, boundary: Boundary | None = None) -> EffectiveEquation:
        """Put the same equation on another domain, or at another resolution.

        Args:
            grid: The new grid, with as many axes as the old. Its `patches` sets the number of
                points at which the equation is solved; its `points` and `ratio` affect only where
                results are reported.
            boundary: The boundary conditions of a bounded grid, as in `PatchScheme`.

        Returns:
            A new `EffectiveEquation` with the same measured functions.

        Examples:
            >>> small = ef.PatchGrid((0, 1), patches=8, points=5, ratio=0.1)
            >>> scheme = ef.PatchScheme(microsims.LatticeBoltzmann(), small)
            >>> found = ef.effective_equation(scheme, span=(0, 1))
            >>> rod = ef.PatchGrid((0, 1000), patches=21, points=3, ratio=0.01, periodic=False)
            >>> run = found.on_grid(rod, ef.Dirichlet(0)).simulate("sin(pi*x/1000)", 1e5)
            >>> print(f"{run.macro[-1].max():.3f}")  # exp(−π²/10)
            0.373
        """
        check.instance("grid", grid, PatchGrid)
        if grid.ndim != self.grid.ndim:
            raise ValueError(
                f"The equation was measured in {self.grid.ndim}D, but the grid is {grid.ndim}D. "
                "Give it as many axes. One periodic patch along an axis makes the fields uniform "
                "along it."
            )
        return EffectiveEquation(self._measured, grid, boundary)

    def simulate(self, initial: Any, t_end: float, **options: Any) -> Run:
        """Solve the equation, and report the solution at the centres of the grid's patches.

        Args:
            initial: The initial condition, in any form that `PatchScheme.simulate` takes.
            t_end: The time at which to stop.
            **options: Further arguments of `PatchScheme.simulate`.

        Returns:
            A `Run`. Its `standard_error` is the error of `macro` that comes from the uncertainty of
                the measurement. That does not include the error of too coarse a grid, which
                `estimate_error` gives.

        Raises:
            SimulationError: If the solution leaves `span`. Its `run` attribute holds what was
                saved.

        Warns:
            SimulationWarning: If one of the equation's assumptions failed its test.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
            >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
            >>> found = ef.effective_equation(rough, span=(0, 1))
            >>> run = found.simulate("0.5 + 0.4*sin(x)", t_end=0.2)
            >>> run.at(np.pi / 2).round(2)  # 0.5 + 0.4 exp(−1.5 × 0.2)
            array([0.8])
        """
        if failed := self.assumptions.failed:
            warnings.warn(
                f'The assumption "{failed[0]}" failed for this equation, so the run may be wrong '
                "by more than its standard error. Print the equation to see why.",
                SimulationWarning,
                stacklevel=2,
            )
        if options.get("method", "auto") == "auto" and not options.get("dt"):
            options["method"] = (
                "rk45" if self._is_short(t_end, options.get("t_start", 0)) else "BDF"
            )
        start = self.initial_state(initial)
        run = super().simulate(initial if isinstance(initial, Run) else start, t_end, **options)
        names = ("t_start", "max_step", "breaks", "method", "dt", "atol")
        kept = {name: options[name] for name in names if name in options}
        errors = functools.partial(_standard_error, self, self._found, start, run.t, kept)
        return replace(run, _errors=errors)

    def _is_short(self, t_end: Any, t_start: Any) -> bool:
        """Whether explicit steps are few."""
        table = np.abs(self._found.table(polynomials.mesh(self._found.span)))
        widths, k = np.ptp(self._found.span, axis=1), np.pi / np.array(self.grid.spacing)
        diffusion = (table[:, 1:, 1:].max(axis=(1, 3)) * np.outer(widths, k**2).ravel()).sum(axis=1)
        rate = ((diffusion + 20 * table[:, 0, 0].max(axis=1)) / widths).max()
        duration = check.number("t_end", t_end) - check.number("t_start", t_start)
        axes = max(sum(n > 1 for n in self.grid.patches), 1)  # only these make the factors fill in
        return bool(rate * duration / 4 < _EXPLICIT * axes**2)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each of D, F and S that is not zero against u, with its 95 % confidence band.

        With several fields, each field's functions are drawn against that field, with the other
        fields in the middle of their spans.

        Args:
            ax: Matplotlib axes on which to draw D alone. The default is a new figure, with a panel
                for each function.

        Returns:
            The axes of D. Their `figure` holds the others.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
            >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
            >>> found = ef.effective_equation(rough, span=(0, 1))
            >>> len(found.plot().figure.axes)  # only D is not zero
            1
        """
        from eqfree.closure.measured.plotting import plot

        return plot(self._measured, ax)

    def save(self, path: PathLike) -> None:
        """Write the equation to a JSON file, which `load` reads back.

        A boundary value that is a Python function cannot be saved. After loading, give the boundary
        conditions again with `on_grid`.

        Args:
            path: The file to write. If saving fails, an existing file is left intact.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=6, ratio=0.05)
            >>> rough = ef.PatchScheme(microsims.HeterogeneousDiffusion([1, 3]), grid)
            >>> found = ef.effective_equation(rough, span=(0, 1))
            >>> found.save("rough.json")
            >>> print(ef.load("rough.json").diffusivity(0.5)[0].round(3))  # the harmonic mean
            1.5
        """
        files.write(path, self._measured, self.grid, self.boundary)


def check_walls(grid: PatchGrid, boundary: Boundary | None, fields: tuple[str, ...]) -> None:
    """Refuse, before anything is measured, a grid on which the equation cannot be solved."""
    given = conditions_by_side(boundary, grid, fields).values()
    if any(len(conditions) > 1 for side in given for conditions in side):
        raise ValueError(
            "A measured equation is of second order, and takes one condition for each field at a "
            "wall. Measure on a periodic grid, and give the walls to on_grid."
        )
    if any(n < 3 and not wraps for n, wraps in zip(grid.patches, grid.periodic, strict=True)):
        raise ValueError("A measured equation needs three or more patches along a bounded axis.")


def _standard_error(
    scheme: PatchScheme, found: Functions, start: Array, times: Array, options: dict[str, Any]
) -> Array:
    """By a run for each independent error in the coefficients, scaled to a small change."""

    def macro(values: Array) -> Array:
        cell = MeasuredCell(found.span, found.places @ values, found.degree, scheme.fields, np.inf)
        other = PatchScheme(cell, scheme.grid, scheme.coupling, boundary=scheme.boundary)
        with warnings.catch_warnings():  # the user's own run has given them
            warnings.simplefilter("ignore", SimulationWarning)
            settings: Any = {"save_at": times, "rtol": 1e-6, "keep": "macro", "progress": False}
            return other.simulate(start, times[-1], **options | settings).macro

    units = np.sqrt(found.covariance.diagonal()) + 1e-300
    sizes, ways = np.linalg.eigh(found.covariance / units / units[:, None])
    errors = (units[:, None] * ways * np.sqrt(sizes.clip(0))).T[sizes > 1e-6]
    if len(errors) > _MOST_RUNS:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_RUNS, len(errors)))
        errors = signs @ errors / np.sqrt(_MOST_RUNS)
    length = max(b - a for a, b in scheme.grid.domain)
    base, scales = macro(found.values), found.sizes(length)
    variance = np.zeros_like(base)
    for error in errors:
        change = replace(found, values=error).table(polynomials.mesh(found.span))
        if share := np.abs(change / scales).max() / 3e-3:
            variance += np.square((macro(found.values + error / share) - base) * share)
    return np.sqrt(variance)
