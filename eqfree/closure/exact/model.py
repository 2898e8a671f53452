"""A derived macroscale model, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eqfree import validation as check
from eqfree.closure.exact.macro_grid import macro_grid
from eqfree.closure.exact.on_grid import MacroSystem
from eqfree.closure.exact.profiles import NullVector
from eqfree.equations.system import parameter_values

if TYPE_CHECKING:
    from eqfree.closure.exact.expansion import Expansion


class Model:
    """The evolution equation of the macroscale grid values U, as `slow_manifold` derives it.

    It prints in terms of the centred difference operator δ and the centred mean operator μ. Its
    SymPy results use plain symbols: `gamma` for the coupling strength, `H` for the grid spacing,
    `r` for a patch's half-width divided by H, and the names of the parameters. `U[i, j]` is the
    value i patches away along x and j along y. If the equation was a dict, each SymPy result is a
    dict by field name.

    Examples:
        >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
        >>> model.evolution.subs({"gamma": 1, "H": 1}).expand()
        U[-1] - 2*U[0] + U[1]
    """

    def __init__(self, expansion: Expansion, names: tuple[str, ...] | None) -> None:
        self._expansion, self._problem, self._names = expansion, expansion.problem, names

    def __repr__(self) -> str:
        from eqfree.closure.exact.notation import TEXT

        return TEXT.model(self._problem, self._expansion.evolution)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def evolution(self) -> Any:
        """The time derivative dU/dt, as an exact SymPy expression."""
        return self._by_field(self._expansion.evolution)

    def latex(self) -> str:
        """Write the model in LaTeX.

        Returns:
            The text of an `aligned` environment, for use in math mode.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> "begin{aligned}" in model.latex()
            True
        """
        from eqfree.closure.exact.notation import LATEX

        return LATEX.model(self._problem, self._expansion.evolution)

    def equivalent_pde(self, *, order: int = 6) -> Any:
        """Find the PDE that the model solves for a smooth field, by Taylor expansion at γ = 1.

        Args:
            order: The order of truncation: terms of O(H^order) are left out.

        Returns:
            ∂u/∂t as an exact SymPy expression, in a `Function` u of x, y and z and its
                `Derivative`s.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> model.equivalent_pde(order=4)
            H**2*Derivative(u(x), (x, 4))/12 + Derivative(u(x), (x, 2))
        """
        from eqfree.closure.exact.equivalent import equivalent_pde

        order, rates = check.count("order", order), self._expansion.evolution
        return self._by_field([equivalent_pde(self._problem, rate, order) for rate in rates])

    def subgrid_field(self, at: Any = None) -> Any:
        """Express the field at a point inside an element or patch in terms of the grid values U.

        For numerical values, use `MacroSystem.subgrid_field`.

        Args:
            at: The point, measured from the centre in half-widths, so that each coordinate is in
                [−1, 1]. On a lattice it must be a lattice point. In the continuum the default is
                the symbolic point (ξ, η, ζ).

        Returns:
            An exact SymPy expression. In the continuum it may be truncated one order lower than
                dU/dt.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> model.subgrid_field(at=0)  # the centre
            U[0]
        """
        return self._by_field(self._expansion.field(self._point(at)))

    def null_vector(self) -> NullVector:
        """Compute the null vector of the adjoint operator on one element or patch.

        It gives the weight with which a residual at each point contributes to dU/dt.

        Returns:
            A `NullVector`. For a system of equations, it is that of the first field.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> model.null_vector().values
            array([0. , 0.5, 1. , 0.5, 0. ])
        """
        return NullVector(self._expansion.null_vector())

    def on_grid(
        self,
        domain: Sequence[tuple[float, float]],
        elements: int | Sequence[int],
        *,
        boundary: str = "periodic",
        parameters: Mapping[str, float] | None = None,
        check_with: Model | None = None,
    ) -> MacroSystem:
        """Compile the model at full coupling, γ = 1, as a system of ODEs on a grid.

        Args:
            domain: A list with the interval `(a, b)` of each axis.
            elements: The number of grid spacings H along each axis.
            boundary: `"periodic"`; or `"odd"` for odd symmetry about the boundaries, where the
                unknowns are the values at the `elements − 1` inner grid points.
            parameters: A value for every symbol except `gamma` and `H`. For patches, that includes
                `r`.
            check_with: A model of higher order, with which the system estimates its `local_error`.

        Returns:
            A `MacroSystem`, which has the methods `initial_state`, `rhs` and `simulate`.

        Examples:
            >>> model = ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
            >>> system = model.on_grid([(0, 4)], elements=4)  # H = 1
            >>> system.rhs(0, [0, 1, 0, 0])
            array([ 1., -2.,  1.,  0.])
        """
        grid = macro_grid(domain, elements, boundary, self._problem.dim)
        symbols, better = set(self._problem.symbols), None
        if check_with is not None:
            check.instance("check_with", check_with, Model)
            other, better = check_with._problem, check_with._expansion
            if other.dim != self._problem.dim or other.fields != self._problem.fields:
                raise ValueError(
                    f"check_with is a {other.dim}D model of {other.fields}. "
                    "Derive it with the same fields and dimension as this one."
                )
            symbols.update(other.symbols)
        return MacroSystem(self._expansion, better, grid, _numbers(parameters, sorted(symbols)))

    def _by_field(self, results: Sequence[Any]) -> Any:
        return results[0] if self._names is None else dict(zip(self._names, results, strict=True))

    def _point(self, at: Any) -> tuple[Any, ...]:
        import sympy

        n, dim = self._problem.subgrid, self._problem.dim
        if at is None:
            if n is None:
                return tuple(sympy.Symbol(letter) for letter in "ξηζ"[:dim])
            raise ValueError(
                f"A lattice field exists only at its points. Give one, such as at={(1 / n,) * dim}."
            )

        def coordinate(name: str, value: Any) -> Any:
            exact = isinstance(value, sympy.Expr)
            if exact and value.free_symbols and n is None:
                return value
            number = check.number(name, float(value) if exact and value.is_real else value)
            if abs(number) > 1:
                raise ValueError(f"at is in half-widths, so must be in [−1, 1], but has {value}.")
            if n is None:
                return value if exact else sympy.Rational(str(value))
            if abs(number * n - round(number * n)) > 1e-9:
                raise ValueError(f"at has {value}, off the lattice. Use a multiple of 1/{n}.")
            return sympy.Rational(round(number * n), n)

        return check.per_axis("at", at, dim, coordinate)


def _numbers(parameters: Any, symbols: list[str]) -> dict[str, float]:
    """A user's parameters, checked against the symbols of a model."""
    given = parameter_values(parameters)
    for name in given:
        if name not in symbols:
            hint = check.suggest(name, symbols) if symbols else "Leave parameters out."
            raise ValueError(f"The model has no parameter {name!r}. {hint}")
    if not 0 <= given.get("r", 0) <= 1:
        raise ValueError(f"The patch ratio r must be from 0 to 1, but is {given['r']:g}.")
    return given
