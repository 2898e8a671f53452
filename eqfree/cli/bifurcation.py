"""Draw the bifurcation diagram of a case file, or of an equation on a box with zero walls."""

import argparse
import math
import os
import re
from collections.abc import Callable
from typing import Any

import eqfree
from eqfree import validation as check
from eqfree.cli.case import read_case
from eqfree.cli.derive import _order, by_field
from eqfree.cli.pictures import picture
from eqfree.equations.syntax import spelled

Family = Callable[[dict[str, float]], Any]

_MODEL_ONLY = ("elements", "subgrid", "continuum", "order")
_PATCHES_ONLY = ("ratio", "points")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("equation", nargs="+", help='a case file, or the rate of u; for a system, "u=..." "v=..."')
    add("--dim", type=int, help="1, 2 or 3, for an equation")
    add(
        "--span",
        type=float,
        nargs=2,
        required=True,
        metavar=("FROM", "TO"),
        help="of the parameter",
    )
    add("--parameter", default="alpha", metavar="NAME", help="what varies (default: %(default)s)")
    add(
        "--set",
        type=_value,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="the other parameters",
    )
    add("--length", type=float, help="of each side (default: pi)")
    add(
        "--guess",
        nargs="+",
        default=["0"],
        help='near the first steady state, such as "sin(x)" or "u=..." "v=..." (default: 0)',
    )
    add("--out", default="bifurcation.png", help="the picture to write (default: %(default)s)")
    model = parser.add_argument_group("the derived model, which is the default")
    model.add_argument("--elements", type=int, metavar="N", help="per axis (default: 8)")
    inside = model.add_mutually_exclusive_group()
    inside.add_argument(
        "--subgrid", type=int, metavar="N", help="2N + 1 points per axis (default: 2)"
    )
    inside.add_argument(
        "--continuum", action="store_true", default=None, help="no lattice inside the elements"
    )
    model.add_argument(
        "--order",
        type=_order,
        help="a total, such as 3, or gamma=3,alpha=2 (default: gamma=3, and 2 in the parameter)",
    )
    add = parser.add_argument_group("the patch scheme").add_argument
    add("--patches", type=int, metavar="N", help="use this many patches per axis, not a model")
    add("--ratio", type=float, metavar="R", help="half-width over spacing (default: 0.1)")
    add("--points", type=int, metavar="N", help="per axis of a patch (default: 5)")


def _value(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like beta=0.5.") from None


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _model(args: argparse.Namespace, domain: list[tuple[float, float]]) -> Family:
    model = eqfree.slow_manifold(
        by_field(args.equation),
        dim=args.dim,
        subgrid=None if args.continuum else _given(args.subgrid, 2),
        order=_given(args.order, {"gamma": 3, args.parameter: 2}),
    )
    elements = _given(args.elements, 8)
    return lambda values: model.on_grid(domain, elements, boundary="odd", parameters=values)


def _patches(args: argparse.Namespace, domain: list[tuple[float, float]]) -> Family:
    points, ratio = _given(args.points, 5), _given(args.ratio, 0.1)
    grid = eqfree.PatchGrid(domain, args.patches, points, ratio=ratio, periodic=False)
    simulator, equations = eqfree.find_simulator("lattice-pde"), by_field(args.equation)
    walls = eqfree.Dirichlet(0)
    return lambda values: eqfree.PatchScheme(simulator(equations, values), grid, boundary=walls)


def _check_options(args: argparse.Namespace) -> None:
    if args.dim is None:
        raise ValueError("An equation needs --dim. Add it, or give a case file such as case.toml.")
    if args.dim not in (1, 2, 3):
        raise ValueError(f"--dim must be 1, 2 or 3, but is {args.dim}.")
    check.positive("--length", _given(args.length, math.pi))
    patches = args.patches is not None
    for name in _MODEL_ONLY if patches else _PATCHES_ONLY:
        if getattr(args, name) is not None:
            use = "a derived model. Drop it, or" if patches else "patches. Drop it, or add"
            raise ValueError(f"--{name} is for {use} --patches.")
    names = [spelled(name) for name in (args.parameter, *(name for name, _ in args.set))]
    words = {spelled(word) for word in re.findall(r"[^\W\d]\w*", " ".join(args.equation))}
    for name in names:
        if name not in words:
            raise ValueError(f"The equation has no {name}. Check --parameter and --set.")


def _from_equation(args: argparse.Namespace) -> Family:
    _check_options(args)
    build = _model if args.patches is None else _patches
    return build(args, [(0, _given(args.length, math.pi))] * args.dim)


def _from_case(args: argparse.Namespace) -> Family:
    for name in ("dim", "length", "patches", *_MODEL_ONLY, *_PATCHES_ONLY):
        if getattr(args, name) is not None:
            raise ValueError(
                f"--{name} is for an equation; a case file sets its own grid. Drop it."
            )
    return read_case(args.equation[0]).scheme


def execute(args: argparse.Namespace) -> int:
    """Follow the branches, print them and draw them."""
    first = args.equation[0]
    is_case = len(args.equation) == 1 and (first.lower().endswith(".toml") or os.path.isfile(first))
    names = [spelled(name) for name in (args.parameter, *(name for name, _ in args.set))]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]} is given twice in --parameter and --set. Give it once.")
    with picture(args.out) as ax:
        build = (_from_case if is_case else _from_equation)(args)
        diagram = eqfree.bifurcation_diagram(
            lambda value: build({**dict(args.set), args.parameter: value}),
            args.span,
            guess=by_field(args.guess),
        )
        print(diagram if diagram.bifurcations else f"{diagram}\nNo bifurcation was found.")
        diagram.plot(ax=ax)
        ax.set(xlabel=args.parameter, ylabel="root mean square", title="\n".join(args.equation))
    return 0
