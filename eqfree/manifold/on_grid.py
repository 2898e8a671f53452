"""A derived model as a macroscale system that runs like a scheme."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.grid import PatchGrid, intervals
from eqfree.manifold.macro_lattice import MacroLattice
from eqfree.manifold.terms import terms_of
from eqfree.results import Run
from eqfree.results.recorder import InMemory, Layout, Recorder
from eqfree.scheme.initial import initial_fields
from eqfree.stepping.driver import drive, refuse_hopeless, saving_times
from eqfree.stepping.options import Stepping
from eqfree.stepping.system import Marcher
from eqfree.validation import Array

if TYPE_CHECKING:
    from eqfree.manifold.model import Model


class MacroSystem:
    """A model at γ = 1 on a grid. `Model.on_grid` makes one.

    Attributes:
        grid: Its `centers` are the grid points. Each has three points per axis, which in a run's
            `micro` hold its own value and its neighbours'.
        fields: The names of the fields.
    """

    def __init__(
        self,
        model: Model,
        domain: Any,
        elements: int | Sequence[int],
        boundary: str = "periodic",
        parameters: Mapping[str, float] | None = None,
        check_with: Model | None = None,
    ) -> None:
        problem = model._expansion.problem
        self.fields = tuple(name for name, _ in problem.equations)
        self.grid = _grid(domain, elements, boundary, problem.dim)
        given = {name: check.number(name, value) for name, value in (parameters or {}).items()}
        self._settings = {
            "model": dict(problem.equations),
            "boundary": boundary,
            "parameters": given,
        }
        models = [model] if check_with is None else [model, check_with]
        known = set()
        for one in models:
            check.instance("check_with", one, type(model))
            other = one._expansion.problem
            if (other.dim, [name for name, _ in other.equations]) != (
                problem.dim,
                list(self.fields),
            ):
                raise ValueError("check_with must be a model of the same fields and dimension.")
            known |= {*other.parameters, *["r"] * (other.coupling != "element")}
        for name in given.keys() - known:
            raise ValueError(
                f"The model has no parameter {name!r}. {check.suggest(name, sorted(known))}"
            )
        self._lattice, *better = (self._place(one, given) for one in models)
        self._better = better[0] if better else None

    def _place(self, model: Model, given: dict[str, float]) -> MacroLattice:
        terms, numbers = (
            terms_of(model._expansion),
            given | {"gamma": 1.0, "H": self.grid.spacing[0]},
        )
        if missing := [name for name in terms.symbols if name not in numbers]:
            raise ValueError(f"The model needs a number for {missing[0]!r}. Add it to parameters.")
        lattice = MacroLattice(terms, numbers, self.grid, self.fields)
        if not np.isfinite(lattice.weights).all():
            raise ValueError(f"The model divides by a parameter that is zero in {given}.")
        if not all(self.grid.periodic) and not lattice.is_odd():
            raise ValueError(
                "This model does not keep an odd state odd, as when the reaction has even powers. "
                'Use boundary="periodic", or a PatchScheme with Dirichlet walls.'
            )
        return lattice

    def __repr__(self) -> str:
        return (
            f"MacroSystem on {'×'.join(map(str, self.grid.patches))} grid points: {self._settings}"
        )

    def initial_state(self, initial: Any) -> Array:
        """The grid values as a flat vector, `(fields, *grid points)`.

        Args:
            initial: As in `PatchScheme.simulate`, or an array of the grid values.
        """
        shape = (len(self.fields), *self.grid.patches)
        if isinstance(initial, np.ndarray) and initial.shape in (
            shape,
            shape[1:],
            (self._lattice.size,),
        ):
            y = check.shaped(
                "initial", initial.reshape(-1), (self._lattice.size,), "one value per field"
            ).copy()
        else:
            y = _centres(initial_fields(initial, self._lattice.block, self.fields), self.grid)
        if not np.isfinite(y).all():
            where = self._lattice.locate(int(np.argmin(np.isfinite(y))))
            raise ValueError(f"The initial state is not finite in {where}. Give finite values.")
        return y

    def rhs(self, t: float, y: ArrayLike) -> Array:
        """dy/dt, in the form that `scipy.integrate.solve_ivp` takes."""
        return _rate(self._lattice, y)

    def local_error(self, y: ArrayLike) -> Array:
        """The estimated error of `rhs`: its difference from that of the model `check_with`."""
        if self._better is None:
            raise ValueError("A local error needs a better model. Pass check_with to on_grid.")
        return _rate(self._lattice, y) - _rate(self._better, y)

    def simulate(
        self,
        initial: Any,
        t_end: float,
        *,
        save_at: Sequence[float] | Array | None = None,
        rtol: float = 1e-5,
        atol: float | None = None,
        method: str = "auto",
        dt: float | None = None,
        progress: bool = True,
    ) -> Run:
        """Run from t = 0. The arguments are those of `PatchScheme.simulate`.

        With `check_with`, `run.stats` has the largest `local_error` at each saved time, and the
        `largest_local_error` after any step.
        """
        times, stepping = saving_times(t_end, save_at), Stepping(method, rtol, atol, dt)
        if stepping.takes_own_steps:
            raise ValueError('A model is a rate, so it has no "direct" steps. Leave method out.')

        def start() -> tuple[Marcher, Recorder]:
            marcher = stepping.for_rate(self._lattice, self.initial_state(initial), times)
            refuse_hopeless(marcher, float(times[-1]))
            if self._better is not None:
                marcher = cast(Marcher, _Watched(marcher, self))
            blank = Run(
                np.empty(0), None, self.grid, self.fields, 1, self._settings | asdict(stepping), {}
            )
            return marcher, InMemory(Layout(blank, times, True, self._lattice.block))

        return drive(start, times, self._lattice.block.team, progress)


def _centres(u: Array, grid: PatchGrid) -> Array:
    return u.reshape(len(u), 3**grid.ndim, -1)[:, 3**grid.ndim // 2].flatten()


def _rate(lattice: MacroLattice, y: ArrayLike) -> Array:
    out = np.empty(lattice.size)
    lattice.evaluate(
        0.0, check.shaped("y", y, out.shape, "the vector that initial_state returns"), out
    )
    return out


def _grid(domain: Any, elements: Any, boundary: str, dim: int) -> PatchGrid:
    if boundary not in ("periodic", "odd"):
        raise ValueError(f'boundary must be "periodic" or "odd", but is {boundary!r}.')
    box, odd = intervals(domain), boundary == "odd"
    if len(box) != dim:
        raise ValueError(
            f"The model is {dim}D, but the domain is {len(box)}D. Give {dim} interval(s)."
        )
    counts = check.per_axis(
        "elements", elements, dim, lambda name, n: check.count(name, n, 1 + 2 * odd)
    )
    return _elements(box, counts, odd)


@functools.lru_cache(maxsize=4)
def _elements(box: Any, counts: tuple[int, ...], odd: bool) -> PatchGrid:
    check.fits_in_memory("The grid", 100 * np.prod(counts, dtype=float), "Use fewer elements.")
    spacing = np.diff(box).ravel() / counts
    if not np.allclose(spacing, spacing[0], rtol=1e-10, atol=0):
        raise ValueError(
            f"A model has one spacing H, but here the axes have {spacing.tolist()}. "
            "Give elements in proportion to the domain's sides."
        )
    return PatchGrid(box, [n - odd for n in counts], 3, ratio=1, periodic=not odd)


class _Watched:
    """A run that estimates its local error after every step."""

    def __init__(self, marcher: Marcher, system: MacroSystem) -> None:
        self.marcher, self.system, self.saved = marcher, system, list[float]()
        self.reachable, self.steps_to, self.close = (
            marcher.reachable,
            marcher.steps_to,
            marcher.close,
        )
        self.largest = self._error()

    @property
    def t(self) -> float:
        return self.marcher.t

    def _error(self) -> float:
        y = _centres(self.marcher.snapshot(), self.system.grid)
        return float(np.abs(self.system.local_error(y)).max())

    def advance(self, stop: float, tries: int) -> bool:
        for _ in range(tries):
            arrived = self.marcher.advance(stop, 1)
            self.largest = max(self.largest, self._error())
            if arrived:
                return True
        return False

    def snapshot(self) -> Array:
        self.saved.append(self._error())
        return self.marcher.snapshot()

    def stats(self) -> dict[str, Any]:
        return self.marcher.stats() | {
            "local_error": self.saved,
            "largest_local_error": self.largest,
        }
