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
    """u_t = ∇·(D(u)∇u − F(u)) + S(u), as `effective_equation` measured it.

    It is also a scheme on the measured one's grid and walls, in which these functions take the
    simulator's place. So `steady_state`, `spectrum`, `bifurcation_diagram` and `estimate_error`
    take it. It prints as an equation, with a table of values and the tests of its assumptions.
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
        """The least and the greatest value that was measured, by field."""
        return {
            name: (a, b)
            for name, (a, b) in zip(self.fields, self._found.span.tolist(), strict=True)
        }

    @property
    def assumptions(self) -> Report:
        """How the tests of the equation's assumptions went."""
        return self._measured.assumptions

    @property
    def settings(self) -> dict[str, Any]:
        """What was asked for: `simulator`, `rtol`, `seed`, and the patches' `points` and `dx`."""
        return dict(self._measured.settings)

    @property
    def stats(self) -> dict[str, Any]:
        """`trials`, `seconds`, the `error` to compare with `rtol`, and whether the simulator is
        `random` and its `flux` was used."""
        return dict(self._measured.stats)

    def __repr__(self) -> str:
        return described(self._measured)

    def _repr_html_(self) -> str:
        return as_html(self._measured)

    def diffusivity(self, *u: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """D, and its standard error.

        Args:
            *u: Values within the span: a number or an array for each field, or a dict of them.

        Returns:
            Two arrays. In 1D with one field they are shaped like u. Several fields put two axes in
                front, for whose flux it is and whose gradient. In 2D and 3D two more follow, for
                the direction of the flux and that of the gradient.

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
        """F, the flux where there is no gradient, and its standard error.

        If none was found it is zero, and the error says how well that is known. For a simulator
        that reports no flux only its changes can be known, and it is zero at the span's low end.

        Args:
            *u: As in `diffusivity`.

        Returns:
            Two arrays shaped like u, after an axis for the field if there are several, and one for
                the direction in 2D and 3D.
        """
        return self._at(u, 1, lambda c: c[:, 1:, 0])

    def source(self, *u: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """S, and its standard error.

        Args:
            *u: As in `diffusivity`.

        Returns:
            Two arrays shaped like u, after an axis for the field if there are several.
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
        """The same equation on another domain, or at another resolution.

        Args:
            grid: It has as many axes as before. Its `patches` are the points that the equation is
                solved at; its `points` and `ratio` matter only to where results are reported.
            boundary: As in `PatchScheme`.

        Returns:
            A new equation, which shares the measurement.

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
        """Solve the equation, at the centres of the grid's patches.

        Args:
            initial: As in `PatchScheme.simulate`.
            t_end: When to stop.
            **options: As in `PatchScheme.simulate`.

        Returns:
            A run whose `standard_error` is that which the measurement implies for `macro`. The
                error of too few patches is another matter, which `estimate_error` gives.

        Raises:
            SimulationError: If the solution leaves the span. Its `.run` holds what was saved.

        Warns:
            SimulationWarning: If one of the equation's assumptions failed its test.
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
        """Draw each function that is not zero against u, with its 95 % band.

        With several fields, each field's functions are drawn against that field, with the others in
        the middle of their spans.

        Args:
            ax: Where to draw D alone. The default is a new figure, with a panel for each function.

        Returns:
            The axes of D. Their `figure` holds the others.
        """
        from eqfree.closure.measured.plotting import plot

        return plot(self._measured, ax)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` reads back. A failed save leaves an old file intact.

        Args:
            path: The file. A wall's value that is a Python function cannot be saved: after loading,
                give the walls again with `on_grid`.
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
