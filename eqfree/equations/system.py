"""A system of equations as text, ready to go on a lattice of any dimension."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from eqfree import validation as check
from eqfree.equations.codegen import point_function
from eqfree.equations.conservation import InteriorMean, split
from eqfree.equations.discretize import discretize
from eqfree.equations.formula import Formula
from eqfree.equations.syntax import parse, spelled
from eqfree.geometry.grid import AXES
from eqfree.simulator.stencil import Stencil
from eqfree.validation import Array


class Equations:
    """Rates written as text, which give a `StencilSimulator` its fields, halo and stencil.

    Args:
        equations: The rate of `u`, or a dict of rates by field name. They are checked at once.
        parameters: The values of the other names in them. One that no rate uses is refused.
    """

    def __init__(
        self, equations: str | Mapping[str, str], parameters: Mapping[str, float] | None = None
    ) -> None:
        rates, values = rates_by_field("equations", equations), parameter_values(parameters)
        _refuse_repeats([*rates, *(parameters or ())])
        self._given = equations if isinstance(equations, str) else rates
        self._fields, self._texts, self._values = tuple(rates), tuple(rates.values()), values
        self._halo = max(1, self._formula(len(AXES)).halo)
        _refuse_unused(values, self._texts, self._fields)

    def __repr__(self) -> str:
        values = f", {self._values}" if self._values else ""
        return f"Equations({self._given!r}{values})"

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, as given."""
        return self._fields

    @property
    def halo(self) -> int:
        """The layers of edge points that the derivatives need, at least 1."""
        return self._halo

    def stencil(self, ndim: int) -> Stencil:
        """The rates at one lattice point.

        Args:
            ndim: The lattice's dimension. An equation that needs a further axis is refused.
        """
        formula = self._formula(dimension("ndim", ndim))
        values = tuple(self._values.values())
        return Stencil(point_function(formula), values, corners=formula.corners)

    def flux_and_source(self, ndim: int) -> tuple[Callable[..., Array], Callable[..., Array]]:
        """The rates as u_t = −∇·J + S, for `FluxCoupling`. Any other form is refused.

        Args:
            ndim: The lattice's dimension.

        Returns:
            The functions `flux(state, patches, t)` and `source(state, patches, t)`. From the fields
            with their edges filled, they give the means over each patch's interior, of shapes
            `(fields, axes, batch)` and `(fields, batch)`.

        Examples:
            >>> flux, source = ef.Equations("3*laplace(u) + 2").flux_and_source(1)
            >>> patches = ef.Patches(ef.PatchGrid((0, 4), patches=2, points=5, dx=0.25))
            >>> u = patches.coords[0][None]
            >>> flux(u, patches, 0).tolist(), source(u, patches, 0).tolist()
            ([[[-3.0, -3.0]]], [[2.0, 2.0]])
        """
        self._formula(ndim := dimension("ndim", ndim))  # it refuses an axis that the lattice lacks
        fluxes, sources = _split(self._texts, self._fields, tuple(self._values), ndim)
        values, count = tuple(self._values.values()), len(self._fields)
        return InteriorMean(fluxes, values, (count, ndim)), InteriorMean(sources, values, (count,))

    def _formula(self, ndim: int) -> Formula:
        return _formula(self._texts, self._fields, tuple(self._values), ndim)


def rates_by_field(name: str, value: Any) -> dict[str, str]:
    """A user's equations, checked but not parsed. One text is the rate of u."""
    rates = {"u": value} if isinstance(value, str) else value
    if not isinstance(rates, Mapping) or not all(isinstance(r, str) for r in rates.values()):
        raise TypeError(
            f'{name} must be text, such as "laplace(u)", or a dict of texts by field name, '
            f"but is {value!r:.80}."
        )
    if not rates:
        raise ValueError(f'{name} is empty. Give a rate, such as {{"u": "laplace(u)"}}.')
    _refuse_repeats(rates)
    return dict(rates)


def parameter_values(parameters: Any) -> dict[str, float]:
    """A user's parameters, checked. They are sorted, so their order causes no new compilation."""
    given = {} if parameters is None else parameters
    if not isinstance(given, Mapping):
        raise TypeError(f"parameters must be a dict of numbers, but is {parameters!r:.80}.")
    _refuse_repeats(given)
    return {
        spelled(name): check.number(f"The parameter {name}", given[name])
        for name in sorted(given, key=spelled)
    }


def dimension(name: str, value: Any) -> int:
    """1, 2 or 3."""
    if check.count(name, value) > len(AXES):
        raise ValueError(f"{name} must be 1, 2 or 3, but is {value}.")
    return int(value)


@functools.lru_cache
def _formula(
    texts: tuple[str, ...], fields: tuple[str, ...], parameters: tuple[str, ...], ndim: int
) -> Formula:
    return discretize(list(map(parse, texts)), ndim, list(map(spelled, fields)), parameters)


@functools.lru_cache
def _split(
    texts: tuple[str, ...], fields: tuple[str, ...], parameters: tuple[str, ...], ndim: int
) -> tuple[Formula, Formula]:
    return split(list(map(parse, texts)), ndim, list(map(spelled, fields)), parameters)


@functools.lru_cache
def _names(text: str) -> frozenset[str]:
    return frozenset(str(node.label) for node in parse(text).walk() if node.kind == "name")


def _refuse_unused(parameters: Iterable[str], texts: Iterable[str], fields: Iterable[str]) -> None:
    """A sweep over a misspelt parameter would give identical runs."""
    used = sorted(set().union(*map(_names, texts)).difference(map(spelled, fields)))
    for name in parameters:
        if name not in used:
            hint = check.suggest(name, used) if used else "The equations have no parameters."
            raise ValueError(f"No equation uses the parameter {name!r}, so remove it. {hint}")


def _refuse_repeats(names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (word := spelled(name)) in seen:
            raise ValueError(
                f"{seen[word]!r} and {name!r} are one name, given twice among the fields and "
                "parameters. Rename one."
            )
        seen[word] = name
