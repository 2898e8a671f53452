"""What `bifurcation_diagram` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree import validation as check
from eqfree.analysis.equilibria.branch import Bifurcation, Branch, draw, parameter_name
from eqfree.geometry.axes import Axes
from eqfree.geometry.grid import AXES
from eqfree.validation import Array

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_LINES = 20  # of a repr


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """A bifurcation diagram: the branches of steady states that `bifurcation_diagram` found.

    Print it to list every branch and bifurcation.

    Attributes:
        branches: Each `Branch`, in the order of discovery. The first passes through the guess.
        bifurcations: Each `Bifurcation`, ordered by branch and then by position along the branch.

    Examples:
        >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
        >>> def family(alpha):
        ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
        >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
        >>> diagram.branches
        (Branch from -1 to 2, partly stable,)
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
            ax: The Matplotlib axes to draw on. Pass the same axes to several diagrams to overlay
                them. The default is a new figure.
            measure: A function that takes one point's `macro` and returns the number to plot on the
                vertical axis. The default is the amplitude.
            color: A single colour to use, instead of blue for stable and red for unstable.
            label: This diagram's name in the legend.
            marks: Whether to mark the bifurcations.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
            >>> def family(alpha):
            ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
            >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
            >>> diagram.plot().get_xlabel()
            'alpha'
        """
        marked = self.bifurcations if check.flag("marks", marks) else ()
        return draw(self.branches, marked, ax, measure, color, label)

    def to_xarray(self) -> Dataset:
        """Copy the diagram into an xarray `Dataset`.

        Returns:
            A dataset with the points of all the branches along the dimension `point`, where the
                coordinate `branch` says which branch each is on. The bifurcations are along the
                dimension `bifurcation`.

        Examples:
            >>> grid = ef.PatchGrid((0, 1), patches=4, points=3, ratio=0.2)
            >>> def family(alpha):
            ...     return ef.PatchScheme(microsims.GinzburgLandau(alpha), grid)
            >>> diagram = ef.bifurcation_diagram(family, span=(-1, 2), depth=0, step=0.5)
            >>> diagram.to_xarray()["bifurcation_kind"].values.tolist()
            ['branch']
        """
        from xarray import Dataset

        branches, bifurcations = self.branches, self.bifurcations

        def joined(name: str) -> Any:
            return np.concatenate([getattr(branch, name) for branch in branches])

        variables: dict[str, Any] = {
            "parameter": ("point", joined("parameter"), {"long_name": parameter_name(branches[0])}),
            **{name: ("point", joined(name)) for name in ("amplitude", "unstable", "stable")},
            "state": (("point", "unknown"), joined("states")),
        }
        if (macro := joined("macro")).ndim > 2:
            variables["macro"] = (("point", "field", *AXES[: macro.ndim - 2]), macro)
        for name in ("kind", "parameter", "amplitude", "multiplicity", "frequency", "branch"):
            values = [getattr(point, name) for point in bifurcations]
            variables[f"bifurcation_{name}"] = ("bifurcation", values)
        numbers = np.repeat(
            np.arange(len(branches)), [len(branch.parameter) for branch in branches]
        )
        return Dataset(variables, {"branch": ("point", numbers)})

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
