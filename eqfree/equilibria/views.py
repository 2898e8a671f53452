"""Branches and bifurcations as a picture, and as a dataset."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree import validation as check
from eqfree.grid import AXES
from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from eqfree.equilibria.diagram import Bifurcation, Branch

_MARKS = {"branch": ("s", "branch point"), "fold": ("o", "fold"), "hopf": ("^", "Hopf point")}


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

    from eqfree.results.axes import axes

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


def to_dataset(branches: Sequence[Branch], bifurcations: Sequence[Bifurcation]) -> Dataset:
    """See `Diagram.to_xarray`."""
    from xarray import Dataset

    def joined(name: str) -> Any:
        return np.concatenate([getattr(branch, name) for branch in branches])

    variables: dict[str, Any] = {
        "parameter": ("point", joined("parameter"), {"long_name": branches[0]._name}),
        **{name: ("point", joined(name)) for name in ("amplitude", "unstable", "stable")},
        "state": (("point", "unknown"), joined("states")),
    }
    if (macro := joined("macro")).ndim > 2:
        variables["macro"] = (("point", "field", *AXES[: macro.ndim - 2]), macro)
    for name in ("kind", "parameter", "amplitude", "multiplicity", "frequency", "branch"):
        values = [getattr(point, name) for point in bifurcations]
        variables[f"bifurcation_{name}"] = ("bifurcation", values)
    numbers = np.repeat(np.arange(len(branches)), [len(branch.parameter) for branch in branches])
    return Dataset(variables, {"branch": ("point", numbers)})
