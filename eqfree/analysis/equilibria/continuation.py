"""Tracing a whole bifurcation diagram."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.equilibria.branch import Bifurcation, Branch
from eqfree.analysis.equilibria.curve import Curve
from eqfree.analysis.equilibria.diagram import Diagram
from eqfree.analysis.equilibria.steady import as_initial
from eqfree.analysis.equilibria.switching import Search, new_branches
from eqfree.analysis.equilibria.tracing import Path, Visited, follow
from eqfree.errors import SimulationWarning

_SHORTEST_STEP = 1e-4


def bifurcation_diagram(
    family: Callable[[float], Any],
    span: Sequence[float],
    *,
    guess: Any = 0,
    depth: int = 1,
    copies: bool = False,
    step: float = 0.07,
    directions: int = 36,
) -> Diagram:
    """Trace the steady states of a system as a parameter varies, by numerical continuation.

    It follows each branch around folds, locates the bifurcations, and switches onto new branches at
    branch points.

    Args:
        family: A function that takes a value of the parameter and returns the system, in any form
            that `steady_state` takes. It is called only with values inside `span`. The name of its
            argument labels the plots.
        span: The first and the last value of the parameter.
        guess: An approximate steady state at the first value, in any form that `steady_state`
            takes.
        depth: How many times in succession to switch branches. With 0, only the first branch is
            followed.
        copies: Whether to also follow branches that are symmetric images of one already found, as
            −u is of u.
        step: The longest continuation step, as a fraction of the span. An eigenvalue crossing is
            missed if an opposite crossing occurs in the same step.
        directions: The number of random directions in which to search for branches, at a point
            where three or more eigenvalues cross. Each direction finds at most one branch.

    Returns:
        A `Diagram` of the branches, with their stability and their bifurcations.

    Raises:
        SimulationError: If no steady state is found near the guess.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
        >>> def family(alpha):
        ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
        >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
        >>> [(point.kind, abs(round(point.parameter, 3))) for point in diagram.bifurcations]
        [('branch', 0.0)]
    """
    name, ends = _argument_name(family), _span(span)
    depth = check.count("depth", depth, least=0)
    if not _SHORTEST_STEP <= check.number("step", step) <= 1:
        raise ValueError(
            f"step is a share of the span, from {_SHORTEST_STEP:g} to 1, but is {step!r}. "
            "To look more closely, narrow the span."
        )
    directions = check.count("directions", directions, below=10**5)
    search = Search(step / 4, directions, check.flag("copies", copies))
    with contextlib.closing(Curve(family, ends, as_initial(guess))) as curve:
        paths = _trace(curve, float(step), depth, search)
    branches, bifurcations = [], []
    for number, path in enumerate(paths):
        branch = _branch(curve, path, name)
        branches.append(branch)
        bifurcations += _bifurcations(path, branch, number)
        if beyond := [p for p in branch.parameter.tolist() if p in curve.beyond]:
            warnings.warn(
                f"Branch {number} is not to be trusted from {name} = {min(beyond):.6g} to "
                f"{max(beyond):.6g}. There {curve.beyond[beyond[-1]]}",
                SimulationWarning,
                stacklevel=2,
            )
        if not path.finished:
            warnings.warn(
                f"Branch {number} could not be followed beyond {name} = "
                f"{branch.parameter[-1]:.6g}. Try a smaller step. Or a symmetry or a conserved "
                "quantity may make the Jacobian singular; if so, remove it.",
                SimulationWarning,
                stacklevel=2,
            )
    return Diagram(tuple(branches), tuple(bifurcations))


def _argument_name(family: Any) -> str:
    """What a family calls its parameter."""
    usage = "family must be a function of one number that builds the system"
    if not callable(family):
        raise TypeError(f"{usage}, such as lambda alpha: PatchScheme(…), but is {family!r:.80}.")
    try:
        signature = inspect.signature(family)
    except ValueError:  # a compiled function may have none
        return "parameter"
    try:
        ((name, value),) = signature.bind(0.0).arguments.items()
    except TypeError:
        raise TypeError(f"{usage}, but takes {signature}.") from None
    is_named = not isinstance(value, tuple)  # as *args is not
    return (is_named and name.strip("_")) or "parameter"


def _span(span: Any) -> tuple[float, float]:
    check.shaped("span", span, (2,), "the first and last parameter")
    start, stop = (check.number("Each end of span", end) for end in span)
    if abs(stop - start) <= 1e-9 * abs(start):
        raise ValueError(
            f"span is empty, or too short to resolve: it runs from {start!r} to {stop!r}. Widen it."
        )
    return start, stop


def _trace(curve: Curve, step: float, depth: int, search: Search) -> list[Path]:
    """The first branch, then those that leave it, then those that leave them, and so on."""
    visited = Visited()
    paths, searched = [follow(curve, curve.first_point(), step, visited, None)], 0
    for _ in range(depth):
        origins = [c for p in paths[searched:] for c in p.crossings.values() if c.kind == "branch"]
        if not origins:
            break
        searched = len(paths)
        for origin in origins:
            for first in new_branches(curve, origin, search):
                if not visited.passes(first, search.offset / 10):
                    paths.append(follow(curve, first, step, visited, origin))
    return paths


def _branch(curve: Curve, path: Path, name: str) -> Branch:
    macro = np.array(path.macro)
    return Branch(
        parameter=np.array([curve.parameter(x) for x in path.xs]),
        states=np.array([curve.vector(curve.state(x)) for x in path.xs]),
        macro=macro,
        amplitude=np.sqrt((macro.reshape(len(macro), -1) ** 2).mean(axis=1)),
        unstable=np.array(path.unstable),
        _name=name,
    )


def _bifurcations(path: Path, branch: Branch, number: int) -> list[Bifurcation]:
    return [
        Bifurcation(
            kind=crossing.kind,
            parameter=float(branch.parameter[index]),
            multiplicity=crossing.multiplicity,
            frequency=crossing.frequency,
            branch=number,
            index=index,
            state=branch.states[index],
            amplitude=float(branch.amplitude[index]),
        )
        for index, crossing in path.crossings.items()
    ]
