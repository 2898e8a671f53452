"""Check a case file, and test its simulator."""

import argparse
import dataclasses

import eqfree
from eqfree import validation
from eqfree.cli.case import read_case
from eqfree.scheme import parts_of
from eqfree.scheme.launch import Output
from eqfree.stepping.options import Stepping


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("case", help="a TOML case file")
    parser.add_argument(
        "--initial", action="store_true", help="test on the initial state (default: near 0.8)"
    )


def execute(args: argparse.Namespace) -> int:
    """Print the report, and return 1 if a check fails."""
    case = read_case(args.case)
    scheme, run = case.scheme(), case.run
    Stepping(**{f.name: run[f.name] for f in dataclasses.fields(Stepping) if f.name in run})
    Output(None, run.get("keep"), run.get("checkpoint_every", 0))
    validation.count("seed", run.get("seed", 0), least=0)
    if run:
        parts_of(scheme).initial_fields(run["initial"])
    report = eqfree.check_simulator(
        scheme.simulator,
        scheme.grid,
        scheme.coupling,
        boundary=scheme.boundary,
        initial=run.get("initial") if args.initial else None,
    )
    print(report)
    return int(not report.ok)
