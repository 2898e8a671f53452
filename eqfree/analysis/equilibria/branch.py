"""A branch of steady states, its bifurcations, and their picture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.results.axes import Axes, axes
from eqfree.validation import Array, Indices

_MARKS = {"branch": ("s", "branch point"), "fold": ("o", "fold"), "hopf": ("^", "Hopf point")}


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """A point at which eigenvalues cross the imaginary axis.

    Attributes:
        kind: `"fold"`, `"branch"` or `"hopf"`.
        parameter: Where it is.
        multiplicity: How many eigenvalues cross; for a Hopf point, how many pairs.
        frequency: A Hopf point's angular frequency; otherwise zero.
        branch: The number of the branch on which it was found.
        index: Its place in that branch's arrays.
        state: The flat vector there.
        amplitude: As in `Branch`.
    """

    kind: str
    parameter: float
    multiplicity: int
    frequency: float
    branch: int
    index: int
    state: Array
    amplitude: float

    def __repr__(self) -> str:
        extra = f", multiplicity {self.multiplicity}" if self.multiplicity > 1 else ""
        extra += f", frequency {self.frequency:.6g}" if self.frequency else ""
        name = {"fold": "Fold", "branch": "Branch point", "hopf": "Hopf point"}[self.kind]
        return f"{name} at {self.parameter:.8g} on branch {self.branch}{extra}"


@dataclass(frozen=True, eq=False, repr=False)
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
    unstable: Indices
    _name: str  # of the parameter

    @property
    def stable(self) -> NDArray[np.bool_]:
        """Whether no mode grows, at each point."""
        return np.asarray(self.unstable == 0)

    def plot(
        self,
        *,
        ax: Axes | None = None,
        measure: Callable[[Array], float] | None = None,
        color: str | None = None,
        label: str | None = None,
    ) -> Axes:
        """Draw this branch alone, solid where stable and dashed where not.

        Args:
            ax: Where to draw. The default is a new figure.
            measure: The height of a point, from its `macro`. The default is the amplitude.
            color: One colour for all, rather than blue for stable and red for unstable.
            label: This branch's name in the legend.

        Returns:
            The axes that were drawn on.
        """
        return draw((self,), (), ax, measure, color, label)

    def __repr__(self) -> str:
        share = "partly stable" if self.stable.any() else "unstable"
        share = "stable" if self.stable.all() else share
        return f"Branch from {self.parameter.min():.6g} to {self.parameter.max():.6g}, {share}"


def parameter_name(branch: Branch) -> str:
    return branch._name


def draw(
    branches: Sequence[Branch],
    marked: Sequence[Bifurcation],
    ax: Axes | None,
    measure: Callable[[Array], float] | None,
    color: str | None,
    label: str | None,
) -> Axes:
    """See `Diagram.plot`."""
    from matplotlib.colors import is_color_like

    if color is not None and not is_color_like(color):
        raise ValueError(f'color must be a matplotlib colour, such as "grey", but is {color!r}.')
    if not isinstance(label, str | None):
        raise TypeError(f"label must be text, but is {label!r:.80}.")
    heights = [_heights(branch, measure) for branch in branches]
    ax = axes(ax)
    named = {None, *ax.get_legend_handles_labels()[1]}

    def once(name: str | None) -> str | None:
        new = name not in named
        named.add(name)
        return name if new else None

    for branch, height in zip(branches, heights, strict=True):
        for part, stable in _stretches(branch):
            line, width, hue, name = (
                ("-", 1.8, "C0", "stable") if stable else ("--", 1, "C3", "unstable")
            )
            style: dict[str, Any] = {"color": color or hue, "label": once(label if color else name)}
            ax.plot(branch.parameter[part], height[part], line, lw=width, **style)
    for point in marked:
        shape, name = _MARKS[point.kind]
        style = {"mfc": "none", "mec": color or "black", "ms": 4, "mew": 0.8}
        at = heights[point.branch][point.index]
        ax.plot(point.parameter, at, shape, label=None if color else once(name), **style)
    ax.set(xlabel=branches[0]._name, ylabel="amplitude" if measure is None else "")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=None if color else label)
    return ax


def _heights(branch: Branch, measure: Any) -> Array:
    if measure is None:
        return branch.amplitude
    if not callable(measure):
        raise TypeError(f"measure must be a function, such as numpy.max, but is {measure!r:.80}.")
    return np.array([check.number("The result of measure", measure(u)) for u in branch.macro])


def _stretches(branch: Branch) -> list[tuple[slice, bool]]:
    """The runs of points over which stability stays the same. Neighbours share an end."""
    stable = branch.stable[:-1] & branch.stable[1:]
    runs = np.split(np.arange(len(stable)), np.flatnonzero(np.diff(stable)) + 1)
    return [(slice(run[0], run[-1] + 2), bool(stable[run[0]])) for run in runs if len(run)]
