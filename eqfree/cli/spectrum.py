"""Print the growth rates of small disturbances in a case."""

import argparse

import eqfree
from eqfree import validation as check
from eqfree.cli.case import read_case
from eqfree.cli.derive import by_field
from eqfree.cli.pictures import picture


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("case", help="a TOML case file")
    add("--about", nargs="+", help='the state, such as "1" or "u=..." "v=..." (default: 0)')
    add("--leading", type=int, metavar="N", help="find only the N modes that grow fastest")
    add("--show", type=int, default=12, metavar="N", help="how many to list (default: 12)")
    add("--out", help="a picture to write")


def execute(args: argparse.Namespace) -> int:
    """Find the spectrum, and list its leading part."""
    check.count("--show", args.show, least=0)
    scheme = read_case(args.case).scheme()
    with picture(args.out) as ax:
        found = eqfree.spectrum(scheme, args.about and by_field(args.about), leading=args.leading)
        print(found)
        print(f"{'real':>16} {'imaginary':>16}")
        for value in found.eigenvalues[: args.show]:
            print(f"{value.real:16.8g} {value.imag:16.8g}")
        if ax is not None:
            found.plot(ax=ax)
    return 0
