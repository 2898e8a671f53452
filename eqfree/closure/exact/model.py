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
    """The equation of the grid values U. `slow_manifold` derives it.

    It prints in the centred difference δ and the mean μ. SymPy results use plain symbols named
    `gamma`, `H`, `r` and as the parameters are, and `U[i, j]` for the value i and j patches away.
    If the equation was a dict, each SymPy result is a dict by field.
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
        """dU/dt, exactly, in SymPy."""
        return self._by_field(self._expansion.evolution)

    def latex(self) -> str:
        """The model as an `aligned` environment, for use in math mode."""
        from eqfree.closure.exact.notation import LATEX

        return LATEX.model(self._problem, self._expansion.evolution)

    def equivalent_pde(self, *, order: int = 6) -> Any:
        """The ∂u/∂t that the model gives a smooth field at γ = 1.

        Args:
            order: The errors are O(H^order).

        Returns:
            An exact SymPy expression, in a `Function` u of x, y and z and its `Derivative`s.
        """
        from eqfree.closure.exact.equivalent import equivalent_pde

        order, rates = check.count("order", order), self._expansion.evolution
        return self._by_field([equivalent_pde(self._problem, rate, order) for rate in rates])

    def subgrid_field(self, at: Any = None) -> Any:
        """The field at a point of an element or patch. For numbers, see `MacroSystem`.

        Args:
            at: The point, in half-widths from the centre, so each coordinate is in [−1, 1]. On a
                lattice it is a lattice point. In the continuum the default is (ξ, η, ζ).

        Returns:
            An exact SymPy expression. In the continuum it may stop an order before dU/dt does.
        """
        return self._by_field(self._expansion.field(self._point(at)))

    def null_vector(self) -> NullVector:
        """The adjoint's null vector; for a system, that of its first field."""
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
        """The model at γ = 1 as a compiled system, with `.initial_state`, `.rhs` and `.simulate`.

        Args:
            domain: The interval of each axis.
            elements: The number of grid spacings H along each axis.
            boundary: `"periodic"`, or `"odd"`, which keeps the `elements − 1` inner grid points.
            parameters: A number for every symbol but gamma and H; for patches, r too.
            check_with: A model of higher order, for the system's `local_error`.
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
