"""Print the growth rates of small disturbances in a case."""

import argparse

import eqfree
from eqfree import validation as check
from eqfree.cli import options
from eqfree.cli.pictures import picture


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    options.add_case(parser)
    options.add_state(parser, "--about", "the state to disturb (default: 0)")
    add("--leading", type=int, metavar="N", help="find only the N modes that grow fastest")
    add("--show", type=int, default=12, metavar="N", help="how many to list (default: 12)")
    options.add_picture(parser)


def execute(args: argparse.Namespace) -> int:
    """Find the spectrum, and list its leading part."""
    check.count("--show", args.show, least=0)
    scheme = options.case_of(args).scheme()
    with picture(args.out) as ax:
        found = eqfree.spectrum(scheme, **options.given(args, "about", "leading"))
        print(f"{found} about {' '.join(args.about) if args.about else 'zero (see --about)'}")
        print(f"{'real':>16} {'imaginary':>16}")
        for value in found.eigenvalues[: args.show]:
            print(f"{value.real:16.8g} {value.imag:16.8g}")
        if ax is not None:
            found.plot(ax=ax)
    return 0
