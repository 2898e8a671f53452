"""Check a case file, and test its simulator."""

import argparse

import eqfree
from eqfree.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_case(parser)
    meaning = "where to test (default: near 0.8; with no STATE, the initial state of [run])"
    options.add_state(parser, "--initial", meaning, nargs="*")
    parser.add_argument(
        "--budget", type=float, metavar="SECONDS", help="skip the checks that are left after this"
    )


def execute(args: argparse.Namespace) -> int:
    """Print the report, and return 1 if a check fails."""
    case = options.case_of(args)
    scheme = case.scheme()
    if args.initial == []:
        state = {"initial": case.required_run("--initial with no state")["initial"]}
    else:
        state = options.given(args, "initial")
    report = eqfree.check_simulator(scheme, budget=args.budget, **state)
    if report.ok and case.run:
        case.start(scheme)
    print(report)
    return int(not report.ok)
