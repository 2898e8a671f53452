"""A bifurcation diagram as a picture, and as a dataset."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from eqfree.validation import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

    from eqfree.equilibria.diagram import Diagram

_MARKS = {"branch": ("s", "branch point"), "fold": ("o", "fold"), "hopf": ("^", "Hopf point")}


def draw(
    diagram: Diagram,
    ax: Axes | None,
    measure: Callable[[Array], float] | None,
    color: str | None,
    label: str | None,
    marks: bool,
) -> Axes:
    from eqfree.results.axes import axes

    ax, named = axes(ax), set(ax.get_legend_handles_labels()[1] if ax else ())

    def once(name: str | None) -> str | None:
        new = name not in named
        named.add(name or "")
        return name if new else None

    for number, branch in enumerate(diagram.branches):
        p = branch.parameter
        height = branch.amplitude if measure is None else np.array(list(map(measure, branch.macro)))
        stable = branch.stable[:-1] & branch.stable[1:]
        for part in np.split(np.arange(len(stable)), np.flatnonzero(np.diff(stable)) + 1):
            if len(part):
                ends, calm = slice(part[0], part[-1] + 2), stable[part[0]]
                name = once(label if color else "stable" if calm else "unstable")
                style: dict[str, Any] = {"color": color or ("C0" if calm else "C3"), "label": name}
                ax.plot(
                    p[ends], height[ends], "-" if calm else "--", lw=1.8 if calm else 1, **style
                )
        for point in diagram.bifurcations if marks else ():
            if point.branch == number:
                shape, name = _MARKS[point.kind]
                at = np.argmin(
                    np.abs(branch.states - point.state).max(axis=1) + np.abs(p - point.parameter)
                )
                style = {"mfc": "none", "mec": color or "black", "ms": 4, "mew": 0.8}
                ax.plot(p[at], height[at], shape, label=None if color else once(name), **style)
    ax.set(xlabel="parameter", ylabel="amplitude" if measure is None else "")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=None if color else label)
    return ax


def to_dataset(diagram: Diagram) -> Dataset:
    from xarray import Dataset

    branches, names = diagram.branches, ("parameter", "amplitude", "unstable", "stable")
    joined = {
        name: np.concatenate([getattr(b, name) for b in branches])
        for name in (*names, "macro", "states")
    }
    numbers = np.repeat(np.arange(len(branches)), [len(b.parameter) for b in branches])
    variables: dict[str, Any] = {name: ("point", joined[name]) for name in names}
    variables["state"] = (("point", "unknown"), joined["states"])
    if joined["macro"].ndim > 2:
        variables["macro"] = (
            ("point", "field", *"xyz"[: joined["macro"].ndim - 2]),
            joined["macro"],
        )
    for name in ("kind", "parameter", "amplitude", "multiplicity", "frequency", "branch"):
        variables[f"bifurcation_{name}"] = (
            "bifurcation",
            [getattr(b, name) for b in diagram.bifurcations],
        )
    return Dataset(variables, {"branch": ("point", numbers)})
