"""Writing a command's result, so that neither it nor an existing file is lost."""

import argparse
import contextlib
import itertools
import tempfile
from pathlib import Path

from eqfree.results import Run
from eqfree.results.files import replacing


class _OnlyTrying(Exception):
    """Leaves `replacing` without replacing anything."""


def check_target(out: Path, args: argparse.Namespace) -> None:
    """Refuse a file that cannot be written, or must not be."""
    for what, other in (("the case file", args.case), ("the store", vars(args).get("store"))):
        if other and out.resolve().is_relative_to(Path(other).expanduser().resolve()):
            raise ValueError(f"--out {out} would write over {what}. Choose another name.")
    with contextlib.suppress(_OnlyTrying), replacing(out) as draft:
        draft.touch()
        raise _OnlyTrying
    if out.exists() and not args.overwrite:
        raise FileExistsError(f"{out} exists. Add --overwrite, or choose another --out.")


def _unused(out: Path, label: str) -> Path:
    labels = itertools.chain([label], (f"{label}-{n}" for n in itertools.count(2)))
    paths = (out.with_name(f"{out.stem}.{one}{out.suffix}") for one in labels)
    return next(path for path in paths if not path.exists())


def save_result(run: Run, out: Path | None, args: argparse.Namespace) -> None:
    """Save before printing, which may fail."""
    lines = [str(run)]
    if args.store:
        lines.append(f"The store is in {Path(args.store).expanduser().absolute()}")
    if out:
        if out.exists() and not args.overwrite:
            lines.append(f"Something else wrote {out} during the run, so that is left alone.")
            out = _unused(out, "new")
        try:
            run.save(out)
        except OSError as error:
            error.add_note(
                f"The result is in {args.store}." if args.store else _save_elsewhere(run, out)
            )
            raise
        lines.append(f"The result is in {out.absolute()}")
    print(*lines, sep="\n")


def _save_elsewhere(run: Run, out: Path) -> str:
    """Try the temporary and the home folder, which may be on other disks, and say how it went."""
    for find in (tempfile.gettempdir, Path.home):
        with contextlib.suppress(OSError, RuntimeError):
            path = _unused(Path(find(), out.name), "rescued")
            run.save(path)
            return f"It is in {path} instead."
    return "Neither the temporary nor the home folder could take it. Use --store next time."


def save_partial(error: BaseException, out: Path | None, store: str | None) -> None:
    """Keep what a stopped run had saved, under a name that no finished result has."""
    run = getattr(error, "run", None)
    if not isinstance(run, Run) or not len(run.t):
        return
    if store or out is None:
        error.add_note(f"What was saved is in {store}; the same command resumes from there.")
        return
    path = _unused(out, "partial")
    try:
        run.save(path)
    except OSError as trouble:
        error.add_note(
            f"What was saved could not be written: {trouble} {_save_elsewhere(run, path)}"
        )
    else:
        error.add_note(f"What was saved, up to t = {run.t[-1]:g}, is in {path.absolute()}")
