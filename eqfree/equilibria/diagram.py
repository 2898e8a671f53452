"""Bifurcation diagrams."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree import validation as check
from eqfree.equilibria.curve import Curve
from eqfree.equilibria.problem import rms
from eqfree.equilibria.steady import solve
from eqfree.equilibria.tracing import Event, Path, follow, lies_on, offshoots
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A point at which eigenvalues cross the imaginary axis.

    Attributes:
        kind: `"fold"`, `"branch"` or `"hopf"`.
        parameter: Where it is.
        multiplicity: How many eigenvalues cross; for a Hopf point, how many pairs.
        frequency: A Hopf point's angular frequency; otherwise zero.
        branch: The number of the branch on which it was found.
        state: The flat vector there.
        amplitude: As in `Branch`.
    """

    kind: str
    parameter: float
    multiplicity: int
    frequency: float
    branch: int
    state: Array
    amplitude: float

    def __repr__(self) -> str:
        extra = f", multiplicity {self.multiplicity}" if self.multiplicity > 1 else ""
        extra += f", frequency {self.frequency:.6g}" if self.frequency else ""
        name = {"fold": "Fold", "branch": "Branch point", "hopf": "Hopf point"}[self.kind]
        return f"{name} at {self.parameter:.8g} on branch {self.branch}{extra}"


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of steady states, point by point. Its bifurcations are among its points.

    Attributes:
        parameter: The parameter.
        states: The flat vectors, a row each.
        macro: The centre values, `(points, fields, *patches)`; or the states, if there is no grid.
        amplitude: The root mean square of `macro`.
        unstable: The number of growing modes; at a bifurcation, the lesser of the two sides'.
    """

    parameter: Array
    states: Array
    macro: Array
    amplitude: Array
    unstable: Any

    @property
    def stable(self) -> Any:
        """Whether no mode grows, at each point."""
        return self.unstable == 0

    def __repr__(self) -> str:
        share = (
            "stable" if self.stable.all() else "partly stable" if self.stable.any() else "unstable"
        )
        return f"Branch from {self.parameter[0]:.6g} to {self.parameter[-1]:.6g}, {share}"


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """Steady states over a span of a parameter.

    Attributes:
        branches: The one through the guess, then those that branch off, in order of discovery.
        bifurcations: By branch, in the order met along it.
    """

    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]

    def plot(
        self,
        *,
        ax: Axes | None = None,
        measure: Callable[[Array], float] | None = None,
        color: str | None = None,
        label: str | None = None,
        marks: bool = True,
    ) -> Axes:
        """Draw the branches, solid where stable and dashed where not, and mark the bifurcations.

        Args:
            ax: Where to draw; pass one to several diagrams to overlay them.
            measure: The height of a point, from its `macro`. The default is the amplitude.
            color: One colour for all, rather than blue for stable and red for unstable.
            label: This diagram's name in the legend.
            marks: Whether to mark the bifurcations.
        """
        from eqfree.equilibria.views import draw

        return draw(self, ax, measure, color, label, marks)

    def to_xarray(self) -> Dataset:
        """All the branches' points along the dimension `point`, and the bifurcations."""
        from eqfree.equilibria.views import to_dataset

        return to_dataset(self)

    def __repr__(self) -> str:
        lines = []
        for number, branch in enumerate(self.branches):
            lines.append(f"{number}: {branch}")
            lines += [f"     {point}" for point in self.bifurcations if point.branch == number]
        return "\n".join(lines)


def bifurcation_diagram(
    family: Callable[[float], Any],
    span: Sequence[float],
    *,
    guess: Any = 0,
    depth: int = 1,
    copies: bool = False,
    step: float = 0.07,
) -> Diagram:
    """Follow steady states over a span of a parameter, round folds and onto new branches.

    Args:
        family: Builds the system for a parameter value, as `steady_state` takes it.
        span: Where to start and to stop.
        guess: Near a steady state at the start.
        depth: How many times in a row to switch branches: 0 follows only the first.
        copies: Also follow branches that mirror one already found, as −u mirrors u.
        step: The longest step, as a share of the span. Two crossings that cancel within one step
            are missed.
    """
    if not callable(family):
        raise TypeError("family must be a function that builds the system for a parameter value.")
    ends = check.shaped("span", span, (2,), "the first and last parameter")
    start, stop = (check.number("span", end) for end in ends)
    if start == stop:
        raise ValueError(f"span is empty: it starts and stops at {start:g}.")
    depth, step = check.count("depth", depth, least=0), check.positive("step", step)
    with contextlib.closing(Curve(family, (start, stop), guess)) as curve:
        x = curve.start_from(solve(curve.problem(start)).x)
        paths = [follow(curve, curve.point(x, curve.along_parameter(x)), step, [])]
        origins: list[Event | None] = [None]
        generation = range(1)
        for _ in range(depth):
            events = [e for k in generation for e in paths[k].events if e.kind == "branch"]
            for event in events:
                for path in _new_paths(curve, event, step, paths, check.flag("copies", copies)):
                    paths.append(path)
                    origins.append(event)
            generation = range(generation.stop, len(paths))
        built = [
            _branch(curve, number, *pair)
            for number, pair in enumerate(zip(paths, origins, strict=True))
        ]
    return Diagram(
        tuple(b for b, _ in built), tuple(point for _, found in built for point in found)
    )


def _new_paths(curve: Curve, event: Event, step: float, known: list[Path], copies: bool) -> Any:
    offset, seen = step / 4, list[Array]()
    for x, away in offshoots(curve, event, offset):
        # A symmetry permutes the values and flips their signs, and leaves the parameter alone.
        look = x if copies else np.append(np.sort(np.abs(x[:-1])), x[-1])
        if any(np.linalg.norm(look - other) < 1e-3 * offset for other in seen):
            continue
        seen.append(look)
        first = curve.point(x, away)
        if not any(lies_on(x, path.xs, offset / 10, first.tangent) for path in known):
            yield follow(curve, first, step, known)


def _branch(
    curve: Curve, number: int, path: Path, origin: Event | None
) -> tuple[Branch, list[Bifurcation]]:
    rows = [(origin.x, path.unstable[0], None)] if origin else []
    points: list[tuple[Array, int, Event | None]] = [*rows]
    for k, (x, unstable) in enumerate(zip(path.xs, path.unstable, strict=True)):
        points.append((x, unstable, None))
        points += [(e.x, min(path.unstable[k : k + 2]), e) for e in path.events if e.after == k]
    parameter = np.array([curve.parameter(x) for x, _, _ in points])
    states = np.array([curve.state(x) for x, _, _ in points])
    macro, problem = [], curve.problem(parameter[-1])
    for p, z in zip(parameter, states, strict=True):
        # Only a stepper's centre values can depend on the parameter as well as on the state.
        run = (curve.problem(p) if problem.dt else problem).run(z[None], np.zeros(1))
        macro.append(z if run is None else run.macro[0])
    amplitude = np.array([rms(values.ravel()) for values in macro])
    found = [
        Bifurcation(
            e.kind,
            float(parameter[k]),
            e.multiplicity,
            e.frequency,
            number,
            states[k],
            float(amplitude[k]),
        )
        for k, (_, _, e) in enumerate(points)
        if e
    ]
    counts = np.array([unstable for _, unstable, _ in points])
    return Branch(parameter, states, np.array(macro), amplitude, counts), found
