"""Measure the macroscale equation of a case's simulator, and solve it."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import eqfree
from eqfree.cli import options
from eqfree.cli.pictures import picture_file
from eqfree.cli.ranks import all_or_none, world
from eqfree.cli.result_files import check_target

# The keys of [run] that are about the simulator's own steps, and not about the problem
_OF_THE_SIMULATOR = ("method", "dt", "burst", "couple_every", "workers", "seed", "rtol", "atol")


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    options.add_case(parser)
    span = "the least and the greatest value, as in 0 1; with several fields, as in u 0 1 v 2 5"
    add("--span", nargs="+", required=True, metavar="VALUE", help=span)
    add("--rtol", type=options.number, help="the relative standard error to reach")
    add("--budget", type=options.number, metavar="SECONDS", help="the most time to spend")
    add("--seed", type=int, help="for the random streams (default: that of [run])")
    add("--workers", type=int, metavar="N", help="processes to use (default: as in [run])")
    out = "the JSON file to write (default: CASE.json)"
    add("--out", type=options.path, metavar="FILE", help=out)
    add("--plot", type=options.path, metavar="PICTURE", help="draw the functions, with their bands")
    add("--run", type=options.path, metavar="FILE", help="also solve [run], into this NetCDF file")
    add("--overwrite", action="store_true", help="replace --out and --run if they exist")


def execute(args: argparse.Namespace) -> int:
    """Measure, save and print. It returns 1 if an assumption fails."""
    comm, out = world(), Path(args.out or f"{Path(args.case).stem}.json").expanduser()
    leads = comm is None or comm.Get_rank() == 0
    with contextlib.ExitStack() as stack:
        with all_or_none(comm):
            case, span = options.case_of(args), _span(args.span)
            scheme = case.scheme()
            if args.run:
                case.required_run("--run")
            for target in filter(None, [out, args.run] * leads):
                check_target(Path(target).expanduser(), args)
            draft = stack.enter_context(picture_file(args.plot)) if args.plot and leads else None
        settings: Any = {name: case.run[name] for name in ("seed", "workers") if name in case.run}
        settings |= options.given(args, "rtol", "budget", "seed", "workers")
        found = eqfree.effective_equation(scheme, span, comm=comm, **settings)
        if not leads:
            return int(not found.assumptions.ok)
        found.save(out)
        print(found, f"The equation is in {out.absolute()}", sep="\n")
        if draft:
            import matplotlib

            matplotlib.use("Agg")
            figure: Any = found.plot().figure
            figure.savefig(draft, dpi=110)
    if args.run:
        asked = {k: v for k, v in case.arguments(scheme).items() if k not in _OF_THE_SIMULATOR}
        run = found.simulate(**asked)
        run.save(args.run)
        print(run, f"The result is in {Path(args.run).expanduser().absolute()}", sep="\n")
    return int(not found.assumptions.ok)


def _span(words: list[str]) -> Any:
    try:
        if len(words) == 2:
            return list(map(options.number, words))
        if len(words) % 3 == 0:
            triples = zip(words[::3], words[1::3], words[2::3], strict=True)
            pairs = [(name, list(map(options.number, ends))) for name, *ends in triples]
            return options.by_name(pairs, "--span")
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"In --span, {error}") from None
    raise ValueError(
        f"--span takes two numbers, or a name and two numbers for each field, but is {words}."
    )
