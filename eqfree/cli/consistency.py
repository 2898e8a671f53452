"""Measure the order of accuracy of a case; or, with no file, test the method's theorems."""

import argparse
import textwrap

import eqfree
from eqfree.cli.case import read_case
from eqfree.cli.derive import by_field
from eqfree.cli.pictures import picture


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("case", nargs="?", help="a TOML case file")
    add(
        "--patches",
        type=int,
        nargs="+",
        metavar="N",
        help="the patches per axis to compare (default: 1, 2 and 4 times the case's)",
    )
    add("--wavenumber", type=int, nargs="+", metavar="K", help="one, or one per axis (default: 1)")
    add("--about", nargs="+", help='a uniform state, such as "1" or "u=..." "v=..." (default: 0)')
    add("--out", help="a picture to write")


def execute(args: argparse.Namespace) -> int:
    """Measure, and return 1 if the measurement contradicts the theory."""
    if args.case is not None:
        return _case(args)
    for name in ("patches", "wavenumber", "about", "out"):
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} is for a case file. Name one first, or drop it.")
    return _theorems()


def _case(args: argparse.Namespace) -> int:
    """A wave's growth rate on a periodic grid. Walls admit no waves, so there it is the run."""
    case = read_case(args.case)
    grid, seed = case.scheme().grid, case.run.get("seed", 0)
    counts = args.patches or [[k * n for n in grid.patches] for k in (1, 2, 4)]
    schemes = [case.scheme(patches=patches) for patches in counts]
    with picture(args.out) as ax:
        if all(grid.periodic):
            waves, about = args.wavenumber or [1], args.about and by_field(args.about)
            wave = waves if len(waves) > 1 else waves[0]
            orders = eqfree.consistency(schemes, wave, about=about, seed=seed)
        elif case.run and not (args.wavenumber or args.about):
            orders = eqfree.convergence(schemes, case.run["initial"], case.run["t_end"], seed=seed)
        else:
            raise ValueError(
                "A bounded grid is tested by its [run], not by a wave. "
                "Give the case a [run], and leave out --wavenumber and --about."
            )
        print(orders)
        if ax is not None:
            orders.plot(ax=ax)
    return int(orders.verdict in ("inconsistent", "below the predicted order"))


def _theorems() -> int:
    """Print each theorem as it is measured, and return 1 if any fails."""
    from eqfree.analysis.theorems import THEOREMS

    failed = []
    for theorem in THEOREMS:
        print(theorem.name)
        claim = f"Claim: {theorem.claim}"
        print(textwrap.fill(claim, 100, initial_indent="  ", subsequent_indent=" " * 9), flush=True)
        holds = True
        for one in theorem.measure():
            row = f"  {one.case:20} predicted {one.predicted:30} measured {one.measured}"
            print(row if one.holds else f"{row}  FAIL", flush=True)
            holds &= one.holds
        print(f"  Verdict: {'holds' if holds else 'FAILS'}\n", flush=True)
        if not holds:
            failed.append(theorem.name)
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(THEOREMS)} claims hold.")
    return int(bool(failed))
