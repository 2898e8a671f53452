"""From a user's request to a model."""

from collections.abc import Mapping
from typing import Any

from eqfree import validation as check
from eqfree.closure.exact.model import Model
from eqfree.closure.exact.problem import COUPLINGS, Problem, Truncation
from eqfree.equations.syntax import parse, spelled
from eqfree.equations.system import dimension, rates_by_field
from eqfree.geometry.grid import AXES

_RESERVED = {"gamma": "coupling strength", "H": "grid spacing", "r": "patch ratio"}


def slow_manifold(
    equation: str | Mapping[str, str],
    *,
    dim: int,
    subgrid: int | None,
    coupling: str = "element",
    order: int | Mapping[str, int],
) -> Model:
    """Derive the macroscale model of a reaction–diffusion equation, in exact arithmetic.

    Elements or patches that are coupled with strength γ settle onto a slow manifold, on which their
    centre values U obey a closed equation. This function constructs that equation as a power series
    in γ and in any small parameters.

    Args:
        equation: The time derivative of `u` as text, or a dict of such texts by field name. Any
            other names in it are kept as symbols.
        dim: The number of space dimensions: 1, 2 or 3.
        subgrid: The resolution of an element or patch, which has 2·subgrid + 1 points per axis.
            None treats space as a continuum.
        coupling: `"element"` for overlapping elements; or `"center"`, `"midline"` or `"edge"` for
            separate patches.
        order: Where to truncate the series. 3 means errors O(γ³ + α³), where `alpha` is treated as
            small if the equation has it. `{"gamma": 3, "alpha": 2}` means errors O(γ³, α²); such a
            dict may name any parameters, which are then treated as small.

    Returns:
        A `Model` of dU/dt, which you can print, convert to SymPy or simulate.

    Raises:
        ValueError: If the equation is not polynomial diffusion plus small terms, or the
            construction is too large to finish. The message gives the remedy.

    Examples:
        >>> ef.slow_manifold("laplace(u)", dim=1, subgrid=2, order=2)
        dU/dt = γ δ²U/H²
              + O(γ²)
    """
    rates, dim = rates_by_field("equation", equation), dimension("dim", dim)
    subgrid = None if subgrid is None else check.count("subgrid", subgrid)
    kind = _coupling(coupling, subgrid)
    equations = tuple((spelled(name), text) for name, text in rates.items())
    parameters = _parameters(equations)
    problem = Problem(equations, parameters, dim, subgrid, kind, _truncation(order, parameters))
    names = None if isinstance(equation, str) else tuple(rates)
    if subgrid is None:
        from eqfree.closure.exact.continuum import ContinuumExpansion

        return Model(ContinuumExpansion(problem), names)
    from eqfree.closure.exact.lattice import LatticeExpansion

    return Model(LatticeExpansion(problem), names)


def _coupling(coupling: Any, subgrid: int | None) -> str:
    if isinstance(coupling, str):
        coupling = coupling.replace("centre", "center").replace("mid-line", "midline")
    kind = check.choice("coupling", coupling, COUPLINGS)
    if subgrid is None and kind != "element":
        raise ValueError(
            f"The continuum construction needs elements, but coupling is {coupling!r}. "
            "Give patches a subgrid, such as 4."
        )
    return kind


def _parameters(equations: tuple[tuple[str, str], ...]) -> tuple[str, ...]:
    """The names that stay symbolic. None may be confused with a name in the model."""
    fields = [name for name, _ in equations]
    taken = dict(_RESERVED)
    for name in fields:
        if name in _RESERVED or name.upper() in taken:
            word = name if name in _RESERVED else name.upper()
            raise ValueError(
                f"The field {name!r} clashes with {word}, the model's {taken[word]}. Rename it."
            )
        taken[name.upper()] = f"grid value of {name}"
    found = set()
    for _, text in equations:
        for node in parse(text).walk():
            name = str(node.label)
            if node.kind != "name" or name in (*fields, "pi"):
                continue
            if name in taken:
                raise node.place.error(
                    f"{name} is the model's {taken[name]}. Rename this, for example to {name}0."
                )
            if name in (*AXES, "t"):
                raise node.place.error(
                    "The construction needs an equation that is the same at all places and "
                    f"times, but this one depends on {name}. If that is a parameter, rename it."
                )
            found.add(name)
    return tuple(sorted(found))


def _truncation(order: int | Mapping[str, int], parameters: tuple[str, ...]) -> Truncation:
    small: tuple[str, ...]
    if not isinstance(order, Mapping):
        small = ("gamma", "alpha") if "alpha" in parameters else ("gamma",)
        return Truncation(small, (check.count("order", order),) * len(small), total=True)
    orders = {spelled(name): check.count(f"The order of {name}", n) for name, n in order.items()}
    if len(orders) < len(order):
        raise ValueError(f"order spells one name in two ways: {order!r}. Give it once.")
    if "gamma" not in orders:
        raise ValueError(f'order must give the order of "gamma" too, but is {order!r}.')
    known = ("gamma", *parameters)
    for name in orders:
        if name not in known:
            raise ValueError(
                f"order names {name!r}, which is no parameter of the equation. "
                f"{check.suggest(name, known)}"
            )
    small = tuple(name for name in known if name in orders)
    return Truncation(small, tuple(orders[name] for name in small), total=False)
