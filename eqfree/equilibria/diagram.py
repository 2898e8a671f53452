"""What `bifurcation_diagram` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.equilibria import views
from eqfree.validation import Array, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

_MOST_LINES = 20  # of a repr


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
        return views.draw((self,), (), ax, measure, color, label)

    def __repr__(self) -> str:
        share = "partly stable" if self.stable.any() else "unstable"
        share = "stable" if self.stable.all() else share
        return f"Branch from {self.parameter.min():.6g} to {self.parameter.max():.6g}, {share}"


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """Steady states over a span of a parameter. Printing it lists every branch and bifurcation.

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

        Returns:
            The axes that were drawn on.
        """
        marked = self.bifurcations if check.flag("marks", marks) else ()
        return views.draw(self.branches, marked, ax, measure, color, label)

    def to_xarray(self) -> Dataset:
        """All the branches' points along the dimension `point`, and the bifurcations."""
        return views.to_dataset(self.branches, self.bifurcations)

    def __str__(self) -> str:
        lines = []
        for number, branch in enumerate(self.branches):
            lines.append(f"{number}: {branch}")
            lines += [f"     {point}" for point in self.bifurcations if point.branch == number]
        return "\n".join(lines)

    def __repr__(self) -> str:
        lines = str(self).splitlines()
        if len(lines) > _MOST_LINES:
            counts = f"{len(self.branches)} branches and {len(self.bifurcations)} bifurcations"
            lines[_MOST_LINES - 1 :] = [f"… Print the diagram to list all {counts}."]
        return "\n".join(lines)
