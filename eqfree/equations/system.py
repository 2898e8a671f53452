"""A system of equations as text, ready to go on a lattice of any dimension."""

import functools
from collections.abc import Iterable, Mapping

from eqfree import validation as check
from eqfree.equations.codegen import point_function
from eqfree.equations.discretize import discretize
from eqfree.equations.formula import Formula
from eqfree.equations.syntax import parse, spelled
from eqfree.grid import AXES
from eqfree.simulator.stencil import Stencil


class Equations:
    """Rates written as text, checked at once, which give a `StencilSimulator` its stencil.

    Args:
        equations: The rate of `u`, or a dict of rates by field name.
        parameters: The values of the other names in them.

    Attributes:
        fields: The names of the fields, as given.
        halo: The layers of edge points that the derivatives need, at least 1.
    """

    def __init__(
        self, equations: str | Mapping[str, str], parameters: Mapping[str, float] | None = None
    ) -> None:
        rates = {"u": equations} if isinstance(equations, str) else equations
        parameters = {} if parameters is None else parameters
        if not isinstance(rates, Mapping) or not all(isinstance(r, str) for r in rates.values()):
            raise TypeError(
                'equations must be text, such as "laplace(u)", or a dict of texts by field name, '
                f"but is {equations!r:.80}."
            )
        if not rates:
            raise ValueError('equations is empty. Give a rate, such as {"u": "laplace(u)"}.')
        if not isinstance(parameters, Mapping):
            raise TypeError(f"parameters must be a dict of numbers, but is {parameters!r:.80}.")
        _refuse_repeats([*rates, *parameters])
        given = sorted(parameters, key=spelled)  # so that their order causes no new compilation
        self.fields = tuple(rates)
        self._values = tuple(check.number(f"The parameter {n}", parameters[n]) for n in given)
        self._key = tuple(rates.values()), tuple(map(spelled, rates)), tuple(map(spelled, given))
        self.halo = max(1, _formula(*self._key, len(AXES)).halo)

    def stencil(self, ndim: int) -> Stencil:
        """The rates at one lattice point. It refuses an axis that `ndim` dimensions lack."""
        if check.count("ndim", ndim) > len(AXES):
            raise ValueError(f"ndim must be 1, 2 or 3, but is {ndim}.")
        formula = _formula(*self._key, ndim)
        return Stencil(point_function(formula), self._values, corners=formula.corners)


@functools.lru_cache
def _formula(
    texts: tuple[str, ...], fields: tuple[str, ...], parameters: tuple[str, ...], ndim: int
) -> Formula:
    return discretize([parse(text) for text in texts], ndim, fields, parameters)


def _refuse_repeats(names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (word := spelled(name)) in seen:
            raise ValueError(
                f"{seen[word]!r} and {name!r} are one name, given twice among the fields and "
                "parameters. Rename one."
            )
        seen[word] = name
