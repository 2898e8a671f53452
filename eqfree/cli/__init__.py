"""The command line.

Each command is a module whose docstring is its help, with `configure(parser)` and `execute(args)`.
"""

import argparse
import contextlib
import gc
import io
import os
import sys
from collections.abc import Sequence

from eqfree._version import __version__
from eqfree.cli import (
    bifurcation,
    check,
    consistency,
    demo,
    derive,
    measure,
    options,
    run,
    spectrum,
)
from eqfree.cli.messages import brief_warnings, explain, model_line
from eqfree.cli.ranks import launched

COMMANDS = {
    "demo": demo,
    "run": run,
    "check": check,
    "spectrum": spectrum,
    "consistency": consistency,
    "derive": derive,
    "measure": measure,
    "bifurcation": bifurcation,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 1 for a failure, 2 for bad usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        # Libraries make many objects that last to the end, which the collector would scan again
        # and again. Nothing of the user's exists yet, so all of that is still collected.
        gc.freeze()
        gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A log or a pipe gets each result as it is ready, even if it cannot show γ or ×.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        if words[:1] in (["run"], ["measure"]) and "--traceback" not in words and launched()[0] > 0:
            # Rank 0 speaks for all.
            nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        return _command(words)


def _parser() -> argparse.ArgumentParser:
    # An abbreviation that works today could be made ambiguous by a new option.
    parser = argparse.ArgumentParser(
        prog="eqfree",
        description="Run a microscale simulator on small patches, and get the macroscale answer.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"eqfree {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, module in COMMANDS.items():
        about = module.__doc__
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.configure(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _command(argv: list[str]) -> int:
    try:
        args = _parser().parse_args([options.protected(word) for word in argv])
    except SystemExit as stop:  # argparse has printed the help, the version or its complaint
        return int(stop.code or 0)
    prefix = f"eqfree {args.command}"
    try:
        with brief_warnings(prefix):
            return int(COMMANDS[args.command].execute(args))
    except KeyboardInterrupt as stop:
        notes = getattr(stop, "__notes__", ())
        print(". ".join([f"{prefix}: interrupted", *notes]), file=sys.stderr)
        return 130
    except (Exception, SystemExit) as error:  # a model file may raise anything
        if args.traceback:
            raise
        if isinstance(error, BrokenPipeError) and not model_line(error):  # as in `eqfree | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes once more as it exits
            return 1
        print(f"{prefix}: error: {explain(error)}", file=sys.stderr)
        return 1
