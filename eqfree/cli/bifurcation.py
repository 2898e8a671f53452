"""Draw the bifurcation diagram of a case file, or of an equation on a box with zero walls."""

import argparse
import math
import os
import re
from collections.abc import Callable
from typing import Any

import eqfree
from eqfree.cli import options
from eqfree.cli.case import read_case
from eqfree.cli.pictures import picture
from eqfree.equations.syntax import spelled

Family = Callable[[dict[str, float]], Any]
Domain = list[tuple[float, float]]

_MODEL_ONLY = ("elements", "subgrid", "continuum", "order")
_PATCHES_ONLY = ("ratio", "points")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add, number = parser.add_argument, options.number
    add("equation", nargs="+", help='a case file, or the rate of u; for a system, "u=..." "v=..."')
    add("--parameter", default="alpha", metavar="NAME", help="what varies (default: %(default)s)")
    add("--span", type=number, nargs=2, required=True, metavar=("FROM", "TO"), help="its range")
    options.add_set(parser)
    options.add_state(parser, "--guess", "near the first steady state (default: 0)")
    add("--depth", type=int, metavar="N", help="how often in a row to switch branches (default: 1)")
    add("--step", type=number, metavar="S", help="the longest step, as a share of the span")
    add("--directions", type=int, metavar="N", help="to try from a multiple point (default: 36)")
    add("--copies", action="store_true", help="also follow mirror images of branches")
    options.add_picture(parser, "bifurcation.png")

    add = parser.add_argument_group("for an equation").add_argument
    add("--dim", type=int, choices=(1, 2, 3), help="the number of axes")
    add("--domain", type=number, nargs=2, metavar=("A", "B"), help="of each axis (default: 0 pi)")

    model = parser.add_argument_group(
        "its derived model",
        "The default is 8 elements, subgrid 2, and order 3 in gamma and 2 in the parameter.",
    )
    model.add_argument("--elements", type=int, metavar="N", help="per axis")
    options.add_model(model, required=False)

    add = parser.add_argument_group("or its patch scheme").add_argument
    add("--patches", type=int, metavar="N", help="use this many patches per axis, not a model")
    add("--ratio", type=number, metavar="R", help="half-width over spacing (default: 0.1)")
    add("--points", type=int, metavar="N", help="per axis of a patch (default: 5)")


def execute(args: argparse.Namespace) -> int:
    """Follow the branches, print them and draw them."""
    name, (start, stop) = args.parameter, args.span
    values = options.by_name([*args.set, (name, start)], "--parameter and --set")
    first = options.path(args.equation[0]) if args.equation[0].strip() else ""
    is_case = len(args.equation) == 1 and (first.lower().endswith(".toml") or os.path.isfile(first))
    with picture(args.out) as ax:
        build = _from_case(args, first) if is_case else _from_equation(args, values)
        print(f"Following steady states from {name} = {start:g} to {stop:g}.")
        diagram = eqfree.bifurcation_diagram(
            lambda value: build({**values, name: value}),
            args.span,
            **options.given(args, "guess", "depth", "step", "directions", "copies"),
        )
        print(diagram if diagram.bifurcations else f"{diagram}\nNo bifurcation was found.")
        diagram.plot(ax=ax)
        title = "\n".join(args.equation).replace("$", r"\$")
        ax.set(xlabel=name, ylabel="root mean square", title=title)
    return 0


def _from_case(args: argparse.Namespace, file: str) -> Family:
    unused = ("dim", "domain", "patches", *_MODEL_ONLY, *_PATCHES_ONLY)
    options.refuse(args, unused, "an equation; a case file sets its own grid. Drop it.")
    case = read_case(file)
    return lambda values: case.changed(values).scheme()


def _from_equation(args: argparse.Namespace, values: dict[str, float]) -> Family:
    if args.dim is None:
        raise ValueError("An equation needs --dim. Add it, or give a case file such as case.toml.")
    words = {spelled(word) for word in re.findall(r"[^\W\d]\w*", " ".join(args.equation))}
    for name in values:
        if spelled(name) not in words:
            raise ValueError(f"The equation has no {name!r}. Check --parameter and --set.")
    start, stop = args.domain or (0, math.pi)
    build = _model if args.patches is None else _patches
    return build(args, [(start, stop)] * args.dim)


def _model(args: argparse.Namespace, domain: Domain) -> Family:
    options.refuse(args, _PATCHES_ONLY, "patches. Drop it, or add --patches.")
    defaults = {"subgrid": None if args.continuum else 2, "order": {"gamma": 3, args.parameter: 2}}
    how: dict[str, Any] = defaults | options.given(args, "subgrid", "order")
    model = eqfree.slow_manifold(options.by_field(args.equation), dim=args.dim, **how)
    elements = 8 if args.elements is None else args.elements
    return lambda values: model.on_grid(domain, elements, boundary="odd", parameters=values)


def _patches(args: argparse.Namespace, domain: Domain) -> Family:
    options.refuse(args, _MODEL_ONLY, "a derived model. Drop it, or --patches.")
    sizes: dict[str, Any] = {"points": 5, "ratio": 0.1} | options.given(args, *_PATCHES_ONLY)
    grid = eqfree.PatchGrid(domain, args.patches, periodic=False, **sizes)
    simulator = eqfree.find_simulator("lattice-pde")
    equations, walls = options.by_field(args.equation), eqfree.Dirichlet(0)
    return lambda values: eqfree.PatchScheme(simulator(equations, values), grid, boundary=walls)
