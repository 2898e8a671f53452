"""Derive the macroscale model of an equation."""

import argparse
from typing import Any

import eqfree
from eqfree import validation as check
from eqfree.manifold import COUPLINGS


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("equation", nargs="+", help='the rate of u; for a system, "u=..." "v=..."')
    add("--dim", type=int, required=True, help="1, 2 or 3")
    inside = parser.add_mutually_exclusive_group(required=True)
    inside.add_argument("--subgrid", type=int, metavar="N", help="2N + 1 points per axis")
    inside.add_argument("--continuum", action="store_true", help="no lattice inside the elements")
    add("--coupling", default="element", help=f"{', '.join(COUPLINGS)} (default: %(default)s)")
    add("--order", type=_order, required=True, help="a total, such as 3, or gamma=3,alpha=2")
    add("--latex", action="store_true", help="print LaTeX")
    add(
        "--pde",
        type=int,
        nargs="?",
        const=6,
        metavar="P",
        help="also print the equivalent PDE, with errors O(H^P) (default: 6)",
    )


def _order(text: str) -> int | dict[str, int]:
    try:
        if "=" not in text:
            return int(text)
        return {name: int(n) for name, n in _named(text.split(",")).items()}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no order. Write 3, or each name once, as in gamma=3,alpha=2."
        ) from None


def _named(items: list[str]) -> dict[str, str]:
    pairs = {name.strip(): text for name, sign, text in (i.partition("=") for i in items) if sign}
    if len(pairs) < len(items):
        raise ValueError(
            f'Give one equation in quotes, or each field once as "u=..." "v=...", not {items}.'
        )
    return pairs


def by_field(texts: list[str]) -> str | dict[str, str]:
    """One expression, or several like "u=..." by field."""
    return texts[0] if len(texts) == 1 and "=" not in texts[0] else _named(texts)


def execute(args: argparse.Namespace) -> int:
    """Derive and print."""
    if args.pde is not None:
        check.count("--pde", args.pde)
    single = len(args.equation) == 1 and "=" not in args.equation[0]
    model = eqfree.slow_manifold(
        {"u": args.equation[0]} if single else _named(args.equation),
        dim=args.dim,
        subgrid=args.subgrid,
        coupling=args.coupling,
        order=args.order,
    )
    print(model.latex() if args.latex else model, flush=True)
    if args.pde is not None:
        from eqfree.manifold.notation import LATEX, TEXT

        rates: dict[str, Any] = model.equivalent_pde(args.pde)
        print("\n%" if args.latex else "\n", end="")
        print(" " * args.latex + "The model's equivalent PDE at full coupling:")
        print((LATEX if args.latex else TEXT).pde(rates, args.pde))
    return 0
