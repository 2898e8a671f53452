"""A system of equations as text, ready to go on a lattice of any dimension."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.equations.codegen import point_function
from eqfree.equations.conservation import InteriorMean, split
from eqfree.equations.expressions import function_of
from eqfree.equations.extended import ExtendedLattice, Names, Row
from eqfree.equations.formula import Formula
from eqfree.equations.pointwise import Pointwise
from eqfree.equations.syntax import parse, spelled
from eqfree.geometry.data import is_data
from eqfree.geometry.grid import AXES
from eqfree.simulator.coefficients import Coefficient
from eqfree.simulator.medium import Medium
from eqfree.simulator.stencil import Stencil, TypedStencil
from eqfree.validation import Array


class Equations:
    """Equations written as text, from which a `StencilSimulator` can take its stencil.

    It also supplies the simulator's fields and halo. To simulate such equations without writing a
    class, use `microsims.LatticePDE`.

    Args:
        equations: The time derivative of `u` as text, or a dict of such texts by field name. They
            are checked immediately.
        parameters: The values of the other names in the equations, as a dict. Each is a number, a
            `Medium`, a function or an expression of the coordinates, or a `DataArray`. An unused
            parameter is an error.
        noise: The amplitude g of Itô noise, du = f dt + g dW, where W is white in space and time.
            It is a number or an expression, or a dict of them by field name.
        dtype: `complex` makes the fields complex even if nothing in the equations is.

    Examples:
        >>> equations = ef.Equations({"h": "-d_dx(v)", "v": "-g*d_dx(h)"}, {"g": 9.8})
        >>> equations.fields, equations.halo
        (('h', 'v'), 1)
    """

    def __init__(
        self,
        equations: str | Mapping[str, str],
        parameters: Mapping[str, Any] | None = None,
        *,
        noise: float | str | Mapping[str, float | str] | None = None,
        dtype: type | None = None,
    ) -> None:
        rates, values = rates_by_field("equations", equations), parameter_values(parameters, True)
        _refuse_repeats([*rates, *(parameters or ())])
        if dtype not in (None, float, complex):
            raise ValueError(f"dtype must be float or complex, but is {dtype!r:.80}.")
        self._given = equations if isinstance(equations, str) else rates
        self._fields, self._texts, self._values = tuple(rates), tuple(rates.values()), values
        self._noise = _noise_texts(noise, self._fields)
        self._options = {k: v for k, v in {"noise": noise, "dtype": dtype}.items() if v is not None}
        self._names = _sorted_names(self._fields, values, self._texts + self._noise, dtype)
        widest = self._formulas(len(AXES))
        self._reach = tuple(max(1, *(one.reach(a) for one in widest[:3])) for a in range(len(AXES)))
        _refuse_unused(values, self._texts + self._noise, self._fields)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name!r}: {_shown(value)}" for name, value in self._values.items())
        options = (
            f", {k}={getattr(v, '__name__', None) or repr(v)}" for k, v in self._options.items()
        )
        return f"Equations({self._given!r}{f', {{{shown}}}' * bool(shown)}{''.join(options)})"

    @property
    def dtype(self) -> type:
        """`complex` if the fields are complex, and otherwise `float`."""
        return complex if self._names.complex else float

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, as given."""
        return self._fields

    @property
    def halo(self) -> int:
        """The number of layers of edge points that the derivatives need, which is at least 1."""
        return max(self._reach)

    def halos(self, ndim: int) -> tuple[int, ...]:
        """Give the number of layers of edge points that the derivatives need along each axis.

        A simulator may use this as its `halo`, instead of the same number on every axis.

        Args:
            ndim: The number of space dimensions: 1, 2 or 3.

        Returns:
            A tuple of `ndim` numbers.

        Examples:
            >>> ef.Equations("d2_dy2(u) - d2_dx2(d2_dx2(u))").halos(2)
            (2, 1)
        """
        return self._reach[: dimension("ndim", ndim)]

    def stencil(self, ndim: int) -> Stencil:
        """Discretise the equations at one lattice point.

        Args:
            ndim: The number of space dimensions. It is an error if an equation uses a further axis.

        Returns:
            A `Stencil` of the time derivatives, for `StencilSimulator.stencil` to return.

        Examples:
            >>> class Heat(ef.StencilSimulator):
            ...     def stencil(self, ndim):
            ...         return ef.Equations("laplace(u)").stencil(ndim)
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
            >>> run = ef.PatchScheme(Heat(), grid).simulate(np.sin, t_end=0.2)
            >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
            array([0.82])
        """
        if (ndim := dimension("ndim", ndim)) not in (made := vars(self).setdefault("_made", {})):
            rates, integrands, noise, rows = self._formulas(ndim)
            values = self._names.values(self._values)
            made[ndim] = TypedStencil(
                point_function(rates),
                values,
                any(one.corners for one in (rates, integrands, noise)),
                coefficients=[self._coefficient(ndim, *row) for row in rows],
                integrands=Pointwise(integrands, values) if integrands.results else None,
                noise=Pointwise(noise, values) if noise.results else None,
            )
        return made[ndim]  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_made"}

    def _coefficient(self, ndim: int, name: str, halves: tuple[int, ...], part: str) -> Coefficient:
        given = self._values[name]
        given = function_of(given, AXES[:ndim]) if isinstance(given, str) else given
        return Coefficient(f"The parameter {name}", given, halves, part)

    def flux_and_source(self, ndim: int) -> tuple[Callable[..., Array], Callable[..., Array]]:
        """Split the equations into a flux J and a source S, u_t = −∇·J + S, for `FluxCoupling`.

        It is an error if the equations do not have that form.

        Args:
            ndim: The number of space dimensions: 1, 2 or 3.

        Returns:
            The functions `flux(state, patches, t)` and `source(state, patches, t)`, where `state`
                holds the fields with their edge points filled. They return the means of J and S
                over each patch's interior, of shapes `(fields, axes, batch)` and `(fields, batch)`.

        Examples:
            >>> flux, source = ef.Equations("3*laplace(u) + 2").flux_and_source(1)
            >>> patches = ef.Patches(ef.PatchGrid((0, 4), patches=2, points=5, dx=0.25))
            >>> u = patches.coords[0][None]
            >>> flux(u, patches, 0).tolist(), source(u, patches, 0).tolist()
            ([[[-3.0, -3.0]]], [[2.0, 2.0]])
        """
        rows = self._formulas(ndim := dimension("ndim", ndim)).rows
        fluxes, sources = _split(self._texts, self._names, rows, ndim)
        values, count = self._names.values(self._values), len(self._fields)
        flux = InteriorMean(Pointwise(fluxes, values), (count, ndim))
        return flux, InteriorMean(Pointwise(sources, values), (count,))

    def _formulas(self, ndim: int) -> "_Formulas":
        return _formulas(self._texts, self._noise, self._names, ndim)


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


def parameter_values(parameters: Any, any_kind: bool = False) -> dict[str, Any]:
    """A user's parameters, checked. They are sorted, so their order causes no new compilation.

    Without `any_kind`, they must be real numbers.
    """
    given = {} if parameters is None else parameters
    if not isinstance(given, Mapping):
        raise TypeError(f"parameters must be a dict of numbers, but is {parameters!r:.80}.")
    _refuse_repeats(given)
    read = _parameter if any_kind else check.number
    return {
        spelled(name): read(f"The parameter {name}", given[name])
        for name in sorted(given, key=spelled)
    }


def _parameter(name: str, value: Any) -> Any:
    if is_data(value) and not value.ndim:
        value = value.item()
    if isinstance(value, str) and _names(value) & set(AXES):
        function_of(value, AXES)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        raise TypeError(
            f"{name} must be a real number, but is {value!r:.60}. For one period of a rough "
            "medium, give ef.Medium(values); for values across the domain, an xarray DataArray."
        )
    elif not (isinstance(value, Medium) or callable(value) or is_data(value)):
        return check.any_number(name, value)
    return value


def _shown(value: Any) -> str:
    if not is_data(value):
        return repr(value)
    parts = [value.values, *(value[name].values for name in value.dims)]
    digest = hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts))
    return f"<data over {value.dims} #{digest.hexdigest()[:12]}>"


def _noise_texts(noise: Any, fields: tuple[str, ...]) -> tuple[str, ...]:
    """One for each field, or none at all."""
    given: dict[str, Any] = (
        dict(noise) if isinstance(noise, Mapping) else dict.fromkeys(fields, noise or 0)
    )
    for name, value in given.items():
        if name not in fields:
            raise ValueError(f"noise names no field {name!r}. {check.suggest(name, fields)}")
        given[name] = value if isinstance(value, str) else repr(check.number("noise", value))
    texts = tuple(given.get(name, "0.0") for name in fields)
    return texts if set(texts) != {"0.0"} else ()


def _sorted_names(
    fields: tuple[str, ...], values: dict[str, Any], texts: Iterable[str], dtype: type | None
) -> Names:
    """The names by their kinds. The fields are complex if anything is."""

    def is_complex(value: Any) -> bool:
        if isinstance(value, str):
            return np.iscomplexobj(function_of(value, AXES, strict=False)(0, 0, 0))
        return not callable(value) and np.iscomplexobj(getattr(value, "period", value))

    media = tuple(name for name, value in values.items() if isinstance(value, Medium))
    plain = tuple(name for name, value in values.items() if isinstance(value, float | complex))
    paired = {name for name, value in values.items() if is_complex(value)}
    written = any(node.kind == "imaginary" for text in texts for node in parse(text).walk())
    if (paired or written) and dtype is float:
        raise ValueError("dtype is float, but a text or a parameter is complex. Leave dtype out.")
    own = tuple(map(spelled, fields))
    paired |= set(own) if paired or written or dtype is complex else set()
    others = tuple(name for name in values if name not in media + plain)
    return Names(own, plain, media, others, frozenset(paired))


def dimension(name: str, value: Any) -> int:
    """1, 2 or 3."""
    if check.count(name, value) > len(AXES):
        raise ValueError(f"{name} must be 1, 2 or 3, but is {value}.")
    return int(value)


class _Formulas(NamedTuple):
    rates: Formula
    integrands: Formula
    noise: Formula
    rows: tuple[Row, ...]


@functools.lru_cache
def _formulas(texts: tuple[str, ...], noise: tuple[str, ...], names: Names, ndim: int) -> _Formulas:
    lattice, trees = ExtendedLattice(ndim, names), [list(map(parse, one)) for one in (texts, noise)]
    rates, amplitudes = map(lattice.formula, trees)
    return _Formulas(
        rates, lattice.pairs.finish(lattice.integrands), amplitudes, tuple(lattice.rows)
    )


@functools.lru_cache
def _split(
    texts: tuple[str, ...], names: Names, rows: tuple[Row, ...], ndim: int
) -> tuple[Formula, Formula]:
    return split(list(map(parse, texts)), ndim, names, rows)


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
