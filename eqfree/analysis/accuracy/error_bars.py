"""Drawing the mean of an ensemble with its standard error."""

from typing import Any

from matplotlib.axes import Axes

from eqfree.results import Run
from eqfree.results.snapshots import time_index
from eqfree.validation import Array


def plot_with_errors(mean: Run, errors: Array, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """See `Ensemble.plot`. `errors` has the shape of `mean.macro`."""
    ax = mean.plot(ax=ax, **options)
    field, t = mean.fields.index(options.get("field") or mean.fields[0]), options.get("t")
    shown = list(range(len(mean.t))) if t is None else [time_index(mean, t)]
    if mean.grid.ndim > 1:
        largest = errors[shown[-1], field].max()
        ax.set_title(f"{ax.get_title()}\ncentre values' standard error ≤ {largest:.2g}")
        return ax
    values, errors, limits = mean.macro[shown, field], errors[shown, field], ax.get_ylim()
    for lines, value, error in zip(ax.collections[-len(shown) :], values, errors, strict=True):
        color: Any = lines.get_edgecolor()
        ax.errorbar(mean.grid.centers[0], value, error, fmt="none", ecolor=color[0], capsize=3)
    if options.get("limits") is None:
        low, high = (values - errors).min(), (values + errors).max()
        margin = 0.03 * (high - low)
        limits = min(limits[0], low - margin), max(limits[1], high + margin)
    ax.set_ylim(limits)
    return ax
