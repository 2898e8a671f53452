"""The command line.

Each command is a module whose docstring is its help, with `configure(parser)` and `execute(args)`.
"""

import argparse
import contextlib
import os
import sys
from collections.abc import Sequence

from eqfree._version import __version__
from eqfree.cli import bifurcation, check, consistency, demo, derive, run, spectrum
from eqfree.cli.messages import brief_warnings, explain
from eqfree.cli.ranks import launched

COMMANDS = {
    "demo": demo,
    "run": run,
    "check": check,
    "spectrum": spectrum,
    "consistency": consistency,
    "derive": derive,
    "bifurcation": bifurcation,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 1 for a failure, 2 for bad usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    with contextlib.ExitStack() as stack:
        if words[:1] == ["run"] and launched()[0] > 0:  # rank 0 speaks for all, unless --traceback
            nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        return _command(words)


def _command(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="eqfree",
        description="Run a microscale simulator on small patches, and get the macroscale answer.",
    )
    parser.add_argument("--version", action="version", version=f"eqfree {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error came from")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, module in COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, the version or its complaint
        return int(stop.code or 0)
    prefix = f"eqfree {args.command}"
    try:
        with brief_warnings(prefix):
            return int(COMMANDS[args.command].execute(args))
    except KeyboardInterrupt as stop:
        print(
            ". ".join([f"{prefix}: interrupted", *getattr(stop, "__notes__", ())]), file=sys.stderr
        )
        return 130
    except (Exception, SystemExit) as error:  # a model file may raise anything
        if args.traceback:
            raise
        print(f"{prefix}: error: {explain(error)}", file=sys.stderr, flush=True)
        return 1
