"""Boundary conditions, as users state them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.geometry.grid import AXES, PatchGrid

Value = complex | str | Callable[..., ArrayLike]


@dataclass(frozen=True)
class Robin:
    """The boundary condition a·u + b·∂u/∂n = value, where n is the outward normal.

    Each argument may be a number, an expression as text, or a function of `(t, *coords)` that takes
    arrays. An expression may use `t`, the coordinates, the fields and the simulator's parameters.
    For example, `Robin("h*(1 + sin(y)/2)", "k", "h*300")` is convective cooling, and
    `Robin(0, "k", "-5.67e-8*(u^4 - 300^4)")` is radiation.

    Args:
        a: The coefficient of u.
        b: The coefficient of the outward gradient. `a` and `b` cannot both be zero.
        value: The right-hand side.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=6, points=5, ratio=0.2, periodic=False)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> boundary = {"x-": ef.Dirichlet(0), "x+": ef.Robin(1, 1, 2)}
        >>> steady = ef.steady_state(ef.PatchScheme(heat, grid, boundary=boundary), guess=0)
        >>> steady.run.at([0.25, 0.5]).round(3)  # u = x
        array([[0.25, 0.5 ]])
    """

    a: Value
    b: Value
    value: Value

    def __post_init__(self) -> None:
        for name, title in ("a", "a"), ("b", "b"), ("value", "A boundary value"):
            if not (callable(given := getattr(self, name)) or isinstance(given, str)):
                vars(self)[name] = check.any_number(title, given)
        if self.a == 0 and self.b == 0:
            raise ValueError("Robin(0, 0, ...) says nothing about u. Make a or b non-zero.")


class Dirichlet(Robin):
    """The boundary condition u = value.

    Args:
        value: A number, an expression as text, or a function of `(t, *coords)` that takes arrays.
            An expression may use `t`, the coordinates, the fields and the simulator's parameters.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=6, points=5, ratio=0.2, periodic=False)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> boundary = {"x-": ef.Dirichlet(1), "x+": ef.Dirichlet(3)}
        >>> steady = ef.steady_state(ef.PatchScheme(heat, grid, boundary=boundary), guess=0)
        >>> steady.run.at([0.25, 0.5]).round(3)  # u = 1 + 2x
        array([[1.5, 2. ]])
    """

    def __init__(self, value: Value) -> None:
        super().__init__(1, 0, value)

    def __repr__(self) -> str:
        return f"Dirichlet({self.value!r})"


class Neumann(Robin):
    """The boundary condition ∂u/∂n = gradient, where n is the outward normal.

    Args:
        gradient: A number, an expression as text, or a function of `(t, *coords)` that takes
            arrays. An expression may use `t`, the coordinates, the fields and the simulator's
            parameters.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=6, points=5, ratio=0.2, periodic=False)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> boundary = {"x-": ef.Dirichlet(0), "x+": ef.Neumann(2)}
        >>> steady = ef.steady_state(ef.PatchScheme(heat, grid, boundary=boundary), guess=0)
        >>> steady.run.at([0.25, 0.5]).round(3)  # u = 2x
        array([[0.5, 1. ]])
    """

    def __init__(self, gradient: Value) -> None:
        super().__init__(0, 1, gradient)

    def __repr__(self) -> str:
        return f"Neumann({self.value!r})"


class NoFlux(Robin):
    """The boundary condition that nothing crosses the boundary. It needs `FluxCoupling`.

    `Neumann(0)` sets only the gradient to zero. This sets the whole flux to zero, including any
    drift and the noise of a random simulator.

    Examples:
        >>> class Drift(ef.CellSimulator):
        ...     def flux(self, t, u, gradient, patches):
        ...         return u[:, None] - gradient
        >>> grid = ef.PatchGrid((0, 1), patches=12, points=3, ratio=0.01, periodic=False)
        >>> boundary = {"x-": ef.Dirichlet(1), "x+": ef.NoFlux()}
        >>> steady = ef.steady_state(ef.PatchScheme(Drift(), grid, boundary=boundary), guess=1)
        >>> steady.run.at(0.5).round(2)  # u = exp(x)
        array([1.65])
    """

    def __init__(self) -> None:
        super().__init__(0, 1, 0)

    def __repr__(self) -> str:
        return "NoFlux()"


@dataclass(frozen=True)
class WallRule:
    """A boundary condition given as a function that fills the edge points at the boundary.

    For example, `WallRule(lambda t, inner, *coords: inner[:, :2])` mirrors the solution for a
    simulator with a halo of 2.

    Args:
        rule: A function `rule(t, inner, *coords)`. `inner` holds the interior layers of the fields
            that have this rule, with shape `(fields, layers, …)`. `coords` are the coordinates of
            the boundary, each with the shape `…`. It returns a number, or the edge layers with
            shape `(fields, halo, …)`. In both arrays, layer 0 is the one where the interior and the
            edge meet. Each patch's result must depend on that patch alone.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=6, points=5, ratio=0.2, periodic=False)
        >>> heat = microsims.GinzburgLandau(alpha=0)  # u_t = u_xx
        >>> held = ef.WallRule(lambda t, inner, x: 2)
        >>> ef.PatchScheme(heat, grid, boundary=held).couple(np.zeros((1, 5, 6)))[0, :, 0]
        array([2., 0., 0., 0., 0.])
    """

    rule: Callable[..., ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.rule):
            raise TypeError(
                f"rule must be a function rule(t, inner, *coords), but is {self.rule!r:.80}."
            )


Condition = Robin | WallRule
Boundary = Condition | Sequence[Robin] | Mapping[str, Any]
Side = tuple[int, int]  # an axis, and −1 or +1


def side_name(side: Side) -> str:
    return AXES[side[0]] + "-+"[side[1] > 0]


def conditions_by_side(
    boundary: Boundary | None, grid: PatchGrid, fields: Sequence[str]
) -> dict[Side, list[tuple[Condition, ...]]]:
    """For each bounded side, the conditions on each field."""
    sides = [(axis, end) for axis in range(grid.ndim) if not grid.periodic[axis] for end in (-1, 1)]
    if boundary is not None and not sides:
        raise ValueError(
            "The grid is periodic, so it has no boundary. "
            "Give PatchGrid periodic=False, or leave boundary out."
        )
    keys = [*dict.fromkeys(AXES[axis] for axis, _ in sides), *map(side_name, sides), *fields]
    found: dict[Side, list[tuple[Condition, ...]]] = {side: [] for side in sides}
    for side, field in ((side, field) for side in sides for field in fields):
        name = side_name(side)
        conditions = _look_up(boundary, (name, name[0], field), keys)
        if not conditions:
            raise ValueError(
                f"The side {name!r} has no boundary condition for the field {field!r}. Pass one, "
                f"such as boundary={{{name!r}: ef.Dirichlet(0)}}, or make that axis periodic."
            )
        found[side].append(conditions)
    return found


def all_conditions(
    boundary: Boundary | None, grid: PatchGrid, fields: Sequence[str]
) -> list[Condition]:
    sides = conditions_by_side(boundary, grid, fields).values()
    return [one for by_field in sides for given in by_field for one in given]


def _look_up(given: Any, wanted: tuple[str, ...], keys: list[str]) -> tuple[Condition, ...]:
    """Descend through dicts by side, axis or field; the most particular key wins."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        for key in given:
            if key not in keys:
                raise ValueError(
                    f"boundary has the key {key!r}, which is no bounded side, axis or field. "
                    f"{check.suggest(key, keys)}"
                )
        options = [_look_up(given[key], wanted, keys) for key in wanted if key in given]
        return next(filter(None, options), ())
    if isinstance(given, WallRule):
        return (given,)
    conditions = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(condition, Robin) for condition in conditions):
        raise TypeError(
            f"A boundary condition must be a Dirichlet, Neumann or Robin, such as "
            f"ef.Dirichlet(0), or one WallRule, but is {given!r:.80}."
        )
    return conditions
