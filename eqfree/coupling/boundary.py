"""Boundary conditions, as users state them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.geometry.grid import AXES, PatchGrid

Value = float | str | Callable[..., ArrayLike]


@dataclass(frozen=True)
class Robin:
    """a·u + b·∂u/∂n = value on the boundary, where n points outwards.

    Args:
        a: A number.
        b: A number.
        value: A number, an expression, or a function of `(t, *coords)` that takes arrays.
    """

    a: float
    b: float
    value: Value

    def __post_init__(self) -> None:
        vars(self).update(a=check.number("a", self.a), b=check.number("b", self.b))
        if not (self.a or self.b):
            raise ValueError("Robin(0, 0, ...) says nothing about u. Make a or b non-zero.")
        if not (callable(self.value) or isinstance(self.value, str)):
            vars(self).update(value=check.number("A boundary value", self.value))


class Dirichlet(Robin):
    """u = value on the boundary. `value` is as in `Robin`."""

    def __init__(self, value: Value) -> None:
        super().__init__(1, 0, value)

    def __repr__(self) -> str:
        return f"Dirichlet({self.value!r})"


class Neumann(Robin):
    """∂u/∂n = gradient on the boundary, outwards. `gradient` is like `Robin`'s value."""

    def __init__(self, gradient: Value) -> None:
        super().__init__(0, 1, gradient)

    def __repr__(self) -> str:
        return f"Neumann({self.value!r})"


class NoFlux(Robin):
    """Nothing crosses the boundary, whatever the gradient there. It needs `FluxCoupling`.

    Unlike `Neumann(0)`, it also stops a drift, and a random simulator's noise.

    Examples:
        >>> boundary = {"x-": ef.NoFlux(), "x+": ef.Dirichlet(300)}
    """

    def __init__(self) -> None:
        super().__init__(0, 1, 0)

    def __repr__(self) -> str:
        return "NoFlux()"


Boundary = Robin | Sequence[Robin] | Mapping[str, Any]
Side = tuple[int, int]  # an axis, and −1 or +1


def side_name(side: Side) -> str:
    return AXES[side[0]] + "-+"[side[1] > 0]


def conditions_by_side(
    boundary: Boundary | None, grid: PatchGrid, fields: Sequence[str]
) -> dict[Side, list[tuple[Robin, ...]]]:
    """For each bounded side, the conditions on each field."""
    sides = [(axis, end) for axis in range(grid.ndim) if not grid.periodic[axis] for end in (-1, 1)]
    if boundary is not None and not sides:
        raise ValueError(
            "The grid is periodic, so it has no boundary. "
            "Give PatchGrid periodic=False, or leave boundary out."
        )
    keys = [*dict.fromkeys(AXES[axis] for axis, _ in sides), *map(side_name, sides), *fields]
    found: dict[Side, list[tuple[Robin, ...]]] = {side: [] for side in sides}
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


def _look_up(given: Any, wanted: tuple[str, ...], keys: list[str]) -> tuple[Robin, ...]:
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
    conditions = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(condition, Robin) for condition in conditions):
        raise TypeError(
            f"A boundary condition must be a Dirichlet, Neumann or Robin, such as "
            f"ef.Dirichlet(0), but is {given!r:.80}."
        )
    return conditions
