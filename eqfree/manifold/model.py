"""A derived macroscale model, and what can be asked of it."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eqfree import validation as check
from eqfree.manifold.expansion import Expansion
from eqfree.manifold.plots import NullVector, SubgridField, sample

if TYPE_CHECKING:
    from eqfree.manifold.on_grid import MacroSystem


class Model:
    """The equation of the grid values U, which `slow_manifold` derives.

    It prints in the centred difference δ and the mean μ. SymPy results use plain symbols named
    `gamma`, `H`, `r` and as the parameters are, and `U[i, j]` for the value i and j patches away.
    If the equation was a dict, each result is a dict by field.
    """

    def __init__(self, expansion: Expansion, names: tuple[str, ...] | None = None) -> None:
        self._expansion, self._names = expansion, names

    @functools.cached_property
    def _rates(self) -> tuple[Any, ...]:
        return self._expansion.evolution()

    def _by_field(self, results: Sequence[Any]) -> Any:
        return results[0] if self._names is None else dict(zip(self._names, results, strict=True))

    @property
    def evolution(self) -> Any:
        """dU/dt, exactly, in SymPy."""
        return self._by_field(self._rates)

    def __repr__(self) -> str:
        from eqfree.manifold import notation

        return notation.TEXT.model(self._expansion.problem, self._rates)

    def latex(self) -> str:
        """The model as an `aligned` environment, for use in math mode."""
        from eqfree.manifold import notation

        return notation.LATEX.model(self._expansion.problem, self._rates)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def equivalent_pde(self, order: int = 6) -> Any:
        """The ∂u/∂t that the model gives a smooth field at γ = 1, with errors O(H^order).

        It is exact SymPy, in a `Function` u of x, y and z and its `Derivative`s.
        """
        from eqfree.manifold.equivalent import equivalent_pde

        problem, order = self._expansion.problem, check.count("order", order)
        return self._by_field([equivalent_pde(problem, rate, order) for rate in self._rates])

    def subgrid_field(
        self,
        at: Any = None,
        *,
        values: Any = None,
        domain: Sequence[tuple[float, float]] | None = None,
        boundary: str = "periodic",
        parameters: Mapping[str, float] | None = None,
    ) -> Any:
        """The field inside an element or patch: in SymPy, or in numbers if `values` are given.

        Args:
            at: A point, in half-widths from the centre, so each coordinate is in [−1, 1]. On a
                lattice it is a lattice point. In the continuum the default is (ξ, η, ζ).
            values: The grid values, as in `run.macro[-1]`, or a dict of arrays by field. A single
                field needs no field axis.
            domain: As for `on_grid`, and so are `boundary` and `parameters`.

        Returns:
            A SymPy expression, or a `SubgridField` at γ = 1 that has `.values` and `.plot()`.
        """
        if values is None:
            if domain is not None or parameters is not None or boundary != "periodic":
                raise ValueError("domain, boundary and parameters need grid values. Give values.")
            return self._by_field(self._expansion.field(self._point(at)))
        if at is not None:
            raise ValueError("at is for one point, and values for a whole grid. Give one of them.")
        arrays = self._per_field(values)
        fields: list[SubgridField] = sample(self._expansion, arrays, domain, boundary, parameters)
        return self._by_field(fields)

    def _per_field(self, values: Any) -> list[Any]:
        names = self._names or ("u",)
        if isinstance(values, Mapping):
            arrays = [values[name] for name in names] if set(values) == set(names) else []
        else:
            array = check.real_array("values", values)
            arrays = list(array) if array.ndim == self._expansion.problem.dim + 1 else [array]
        if len(arrays) != len(names):
            raise ValueError(
                f"values must hold one array for each of the fields {names}. "
                "Give a dict, or an array with the field as its first axis."
            )
        return arrays

    def _point(self, at: Any) -> tuple[Any, ...]:
        import sympy

        n, dim = self._expansion.problem.subgrid, self._expansion.problem.dim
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

    def null_vector(self) -> NullVector:
        """The adjoint's null vector: how much a residual at each point counts towards dU/dt."""
        return NullVector(self._expansion.null_vector())

    def on_grid(
        self,
        domain: Sequence[tuple[float, float]],
        elements: int | Sequence[int],
        *,
        boundary: str = "periodic",
        parameters: Mapping[str, float] | None = None,
        check_with: "Model | None" = None,
    ) -> "MacroSystem":
        """The model at γ = 1 as a compiled system, with `.initial_state`, `.rhs` and `.simulate`.

        Args:
            domain: The interval of each axis.
            elements: The number of grid spacings H along each axis.
            boundary: `"periodic"`, or `"odd"`, which keeps the `elements − 1` inner grid points.
            parameters: A number for every symbol but gamma and H; for patches, r too.
            check_with: A model of higher order. The system then has `.local_error(y)`, and a
                run has `stats["local_error"]` at each saved time and
                `stats["largest_local_error"]`.
        """
        from eqfree.manifold.on_grid import MacroSystem

        return MacroSystem(self, domain, elements, boundary, parameters, check_with)
