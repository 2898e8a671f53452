"""The command line.

Each command is a module whose docstring is its help, with `configure(parser)` and `execute(args)`.
"""

import argparse
import sys
from collections.abc import Sequence

from eqfree._version import __version__
from eqfree.cli import bifurcation, consistency, demo, derive

COMMANDS = {"demo": demo, "derive": derive, "bifurcation": bifurcation, "consistency": consistency}

# The library reports bad input and failed runs with these, in words meant for the user.
REPORTED = (OSError, ValueError, TypeError, MemoryError, ArithmeticError, RuntimeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 1 for a failure, 2 for bad usage."""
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
    try:
        return int(COMMANDS[args.command].execute(args))
    except KeyboardInterrupt:
        print(f"eqfree {args.command}: interrupted", file=sys.stderr)
        return 130
    except REPORTED as error:
        if args.traceback:
            raise
        print(f"eqfree {args.command}: error: {error}", file=sys.stderr)
        return 1
