"""Measure the order of accuracy of a case; or, with no file, test the method's theorems."""

import argparse
import functools
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import eqfree
from eqfree.cli import options
from eqfree.cli.case import Case
from eqfree.cli.pictures import picture

Measure = Callable[[Sequence[eqfree.PatchScheme]], "eqfree.Orders"]


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    options.add_case(parser, nargs="?")
    add(
        "--patches",
        type=int,
        nargs="+",
        metavar="N",
        help="the patches per axis to compare (default: 1, 2 and 4 times the case's)",
    )
    add("--wavenumber", type=int, nargs="+", metavar="K", help="one, or one per axis (default: 1)")
    options.add_state(parser, "--about", "the uniform state that the wave disturbs (default: 0)")
    options.add_picture(parser)


def execute(args: argparse.Namespace) -> int:
    """Measure, and return 1 if the measurement contradicts the theory."""
    if args.case is None:
        unused = ("set", "patches", "wavenumber", "about", "out")
        options.refuse(args, unused, "a case file. Name one first, or drop it.")
        return _theorems()
    if args.patches and not 2 <= len(set(args.patches)) == len(args.patches):
        raise ValueError(f"--patches needs two or more different numbers, but is {args.patches}.")
    case = options.case_of(args)
    grid = case.scheme().grid
    measure = _wave(args, case) if all(grid.periodic) else _run(args, case)
    counts: list[Any] = args.patches or [[k * n for n in grid.patches] for k in (1, 2, 4)]
    schemes = [case.scheme(patches=patches) for patches in sorted(counts)]
    with picture(args.out) as ax:
        orders = _print_as_measured(measure, schemes)
        if ax is not None:
            orders.plot(ax=ax)
    return int(orders.verdict in ("inconsistent", "below the predicted order"))


def _wave(args: argparse.Namespace, case: Case) -> Measure:
    waves = args.wavenumber or [1]
    return functools.partial(
        eqfree.consistency,
        wavenumber=waves if len(waves) > 1 else waves[0],
        seed=case.run.get("seed", 0),
        **options.given(args, "about"),
    )


def _run(args: argparse.Namespace, case: Case) -> Measure:
    """Walls admit no waves, so there the case's run is measured."""
    reason = "a periodic grid; a bounded one is tested by its [run]. Drop it."
    options.refuse(args, ("wavenumber", "about"), reason)
    run = case.required_run("The test of a bounded grid")
    used = ("initial", "t_end", "seed", "t_start", "max_step", "breaks")
    return functools.partial(eqfree.convergence, **{key: run[key] for key in used if key in run})


def _print_as_measured(measure: Measure, schemes: list[eqfree.PatchScheme]) -> "eqfree.Orders":
    """Print the table's rows for the coarse grids before the fine ones are begun.

    That measures them again, so it is done only for those with at most half the finest's patches,
    whose cost is small beside its.
    """
    sizes = [scheme.grid.patches for scheme in schemes]
    print(f"Measuring on {', '.join('×'.join(map(str, size)) for size in sizes)} patches.")
    coarse = sum(2 * size[0] <= sizes[-1][0] for size in sizes)
    printed = 0
    for count in range(2, coarse + 1):
        table = str(measure(schemes[:count])).splitlines()[: 2 + count]  # two headings, and rows
        print(*table[printed:], sep="\n")
        printed = len(table)
    orders = measure(schemes)
    print(*str(orders).splitlines()[printed:], sep="\n")
    return orders


def _theorems() -> int:
    """Print each theorem as it is measured, and return 1 if any fails."""
    from eqfree.analysis.accuracy.theorems import THEOREMS

    failed = []
    for theorem in THEOREMS:
        print(theorem.name)
        claim = f"Claim: {theorem.claim}"
        print(textwrap.fill(claim, 100, initial_indent="  ", subsequent_indent=" " * 9))
        holds = True
        for one in theorem.measure():
            row = f"  {one.case:20} predicted {one.predicted:30} measured {one.measured}"
            print(row if one.holds else f"{row}  FAIL")
            holds &= one.holds
        print(f"  Verdict: {'holds' if holds else 'FAILS'}\n")
        if not holds:
            failed.append(theorem.name)
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(THEOREMS)} claims hold.")
    return int(bool(failed))
