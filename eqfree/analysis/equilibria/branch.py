"""A branch of steady states, its bifurcations, and their picture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.geometry.axes import Axes, axes
from eqfree.validation import Array, Indices

_MARKS = {"branch": ("s", "branch point"), "fold": ("o", "fold"), "hopf": ("^", "Hopf point")}


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """A point on a branch of steady states at which eigenvalues cross the imaginary axis.

    Attributes:
        kind: `"fold"`, `"branch"` or `"hopf"`.
        parameter: The value of the parameter at the point.
        multiplicity: How many eigenvalues cross; for a Hopf point, how many pairs.
        frequency: A Hopf point's angular frequency; otherwise zero.
        branch: The index in `Diagram.branches` of the branch on which it was found.
        index: The point's index in that branch's arrays.
        state: The steady state at the point, as a flat vector.
        amplitude: The root mean square of the centre values at the point.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
        >>> def family(alpha):
        ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
        >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
        >>> point = diagram.bifurcations[0]
        >>> point.kind, abs(round(point.parameter, 3))  # u = 0 loses stability at α = 0
        ('branch', 0.0)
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
    """A curve of steady states in a `Diagram`, as a sequence of points along it.

    The points include the branch's bifurcations.

    Attributes:
        parameter: The value of the parameter at each point, of shape `(points,)`.
        states: The steady states as flat vectors, of shape `(points, unknowns)`.
        macro: The centre values, of shape `(points, fields, *patches)`. If the system has no grid,
            it holds the states.
        amplitude: The root mean square of `macro` at each point.
        unstable: The number of growing modes at each point. At a bifurcation, it is the smaller of
            the numbers on the two sides.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
        >>> def family(alpha):
        ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
        >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
        >>> branch = diagram.branches[0]  # u = 0, which is stable for α < 0
        >>> branch.parameter[[0, -1]], branch.stable[[0, -1]]
        (array([-1.,  2.]), array([ True, False]))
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
            ax: The Matplotlib axes to draw on. The default is a new figure.
            measure: A function that takes one point's `macro` and returns the number to plot on the
                vertical axis. The default is the amplitude.
            color: A single colour to use, instead of blue for stable and red for unstable.
            label: This branch's name in the legend.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
            >>> def family(alpha):
            ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
            >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
            >>> diagram.branches[0].plot().get_xlabel()
            'alpha'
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
