"""Run a case file, in one process or under mpiexec."""

import argparse
import contextlib
import hashlib
import importlib
import itertools
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import eqfree
from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
from eqfree.analysis.accuracy.random_estimates import RUNS
from eqfree.cli import options
from eqfree.cli.ranks import all_or_none, from_everyone, world
from eqfree.results import Run
from eqfree.results.files import replacing
from eqfree.scheme.identity import lasting_repr


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    options.add_case(parser)
    out = "the NetCDF file to write (default: CASE.nc, if no --store)"
    add("--out", type=options.path, metavar="FILE", help=out)
    store = "stream to a Zarr store; the same command then resumes"
    add("--store", type=options.path, metavar="DIR", help=store)
    add("--overwrite", action="store_true", help="replace --out if it exists")
    add("--estimate-error", action="store_true", help="then estimate the error, by a few more runs")


def execute(args: argparse.Namespace) -> int:
    """Check everything that can be checked, simulate, and save."""
    comm = world()
    leads = comm is None or comm.Get_rank() == 0
    with all_or_none(comm):
        case = options.case_of(args)
        case.required_run("This command")
        if args.estimate_error and comm is not None and comm.Get_size() > 1:
            raise ValueError("--estimate-error uses one process. Drop it, or the MPI launcher.")
        if comm is not None and case.threads is None and "NUMBA_NUM_THREADS" not in os.environ:
            case = replace(case, threads=1)  # the ranks already fill the cores
        scheme = case.scheme()
        settings: dict[str, Any] = {"keep": "micro", **case.arguments(scheme)}
        out = _target(args)
        if leads and out:
            check_target(out, args)
            importlib.import_module("eqfree.results.netcdf")  # a killed run has no time for this
        # Each rank may have its own copy of the file, in a folder of its own.
        arguments = repr(case.simulator.arguments).replace(str(case.simulator.folder), "")
        task = lasting_repr((arguments, case.grid, case.coupling, case.boundary, case.run))
    if len(set(from_everyone(comm, hashlib.sha256(task.encode()).hexdigest()))) > 1:
        raise ValueError("The ranks share one run, but read different cases. Give them one file.")
    try:
        with all_or_none(comm):
            run = scheme.simulate(**settings, store=args.store, comm=comm)
    except BaseException as error:
        if leads:
            _rescue(error, out, args.store)
        raise
    with all_or_none(comm):
        if leads:
            _deliver(run, out, args)
    if args.estimate_error:
        settings |= {"seed": run.settings["seed"], "callback": None, "runs": RUNS}
        _print_error(run, eqfree.estimate_error(scheme, **settings))
    return 0


def _print_error(run: Run, error: ErrorEstimate) -> None:
    print(f"Estimated error of the centre values at t = {run.t[-1]:g}, against the full lattice:")
    for k, field in enumerate(run.fields):
        wrong = error.summary(k) if error.noise.any() else f"up to {np.abs(error[k]).max():.2e}"
        if "refine" in run.settings and not error.noise.any():
            wrong += f" ({error.largest[k]:.2e} between the centres)"
        print(f"  {field}: {wrong}, in values up to {np.abs(run.macro[-1, k]).max():.3g}")


def _target(args: argparse.Namespace) -> Path | None:
    if args.out is not None:
        return Path(args.out).expanduser()
    return None if args.store else Path(f"{Path(args.case).stem}.nc")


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


def _deliver(run: Run, out: Path | None, args: argparse.Namespace) -> None:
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


def _rescue(error: BaseException, out: Path | None, store: str | None) -> None:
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
