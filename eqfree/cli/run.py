"""Run a case file, in one process or under mpiexec."""

import argparse
import hashlib
import importlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import eqfree
from eqfree.analysis.accuracy.error_estimate import ErrorEstimate
from eqfree.analysis.accuracy.random_estimates import RUNS
from eqfree.cli import options
from eqfree.cli.ranks import all_or_none, from_everyone, world
from eqfree.cli.result_files import check_target, save_partial, save_result
from eqfree.results import Run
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
            save_partial(error, out, args.store)
        raise
    with all_or_none(comm):
        if leads:
            save_result(run, out, args)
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
