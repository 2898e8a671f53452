"""Derive the macroscale model of an equation."""

import argparse
from typing import Any

import eqfree
from eqfree import validation as check
from eqfree.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("equation", nargs="+", help='the rate of u; for a system, "u=..." "v=..."')
    add("--dim", type=int, choices=(1, 2, 3), required=True, help="the number of axes")
    options.add_model(parser, required=True)
    add("--coupling", help="element (the default), center, midline or edge")
    add("--latex", action="store_true", help="print LaTeX")
    add(
        "--pde",
        type=int,
        nargs="?",
        const=6,
        metavar="P",
        help="also print the equivalent PDE, with errors O(H^P) (default: 6)",
    )


def execute(args: argparse.Namespace) -> int:
    """Derive and print."""
    if args.pde is not None:
        check.count("--pde", args.pde)
    rates = options.by_field(args.equation)
    model = eqfree.slow_manifold(
        {"u": rates} if isinstance(rates, str) else rates,
        dim=args.dim,
        subgrid=args.subgrid,
        **options.given(args, "coupling", "order"),
    )
    print(model.latex() if args.latex else model)
    if args.pde is not None:
        from eqfree.closure.exact.notation import LATEX, TEXT

        pde: dict[str, Any] = model.equivalent_pde(order=args.pde)
        comment = "% " if args.latex else ""
        print(f"\n{comment}The model's equivalent PDE at full coupling:")
        print((LATEX if args.latex else TEXT).pde(pde, args.pde))
    return 0
