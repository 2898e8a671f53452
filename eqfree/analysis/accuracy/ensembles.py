"""Independent runs of a random simulator, and their statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.results import Run
from eqfree.results.axes import Axes
from eqfree.scheme import PatchScheme
from eqfree.validation import Array

_QUANTITIES = ("macro", "mean", "micro")


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Runs that differ only in their seed.

    Attributes:
        runs: The members. Each records its own seed in `settings`.
    """

    runs: tuple[Run, ...]

    @property
    def t(self) -> Array:
        """The saved times."""
        if any(not np.array_equal(run.t, self.runs[0].t) for run in self.runs):
            raise ValueError(
                "The runs stopped at different times, so they have no common saved times. "
                "Use a function of a run as the quantity, as in mean(lambda run: run.t[-1])."
            )
        return self.runs[0].t

    def mean(self, quantity: str | Callable[[Run], ArrayLike] = "macro") -> Array:
        """The mean over the runs of `"macro"`, `"mean"`, `"micro"` or any function of a run."""
        return np.asarray(self._samples(quantity).mean(axis=0))

    def standard_error(self, quantity: str | Callable[[Run], ArrayLike] = "macro") -> Array:
        """The standard error of that mean."""
        return np.asarray(self._samples(quantity).std(axis=0, ddof=1) / len(self.runs) ** 0.5)

    def plot(self, *, ax: Axes | None = None, show: str = "mean", **options: Any) -> Axes:
        """Draw the mean of the runs, with its standard error.

        In 1D each centre value has a bar of one standard error each way. In 2D and 3D the title
        gives the centre values' largest standard error.

        Args:
            ax: Where to draw. The default is a new figure.
            show: `"standard_error"` draws that in place of the mean, to show where it is large.
            **options: As in `Run.plot`.
        """
        from eqfree.analysis.accuracy.error_bars import plot_with_errors

        if check.choice("value for show", show, ("mean", "standard_error")) == "mean":
            return plot_with_errors(self._as_run(self.mean), self.standard_error(), ax, options)
        ax = self._as_run(self.standard_error).plot(ax=ax, **options)
        ax.set_title(f"Standard error, {ax.get_title()}")
        return ax

    def _as_run(self, statistic: Callable[[str], Array]) -> Run:
        first = self.runs[0]
        micro = None if first.micro is None else statistic("micro")
        return replace(
            first, micro=micro, _summaries=(statistic("macro"), statistic("mean")), _refined=None
        )

    def _samples(self, quantity: str | Callable[[Run], ArrayLike]) -> Array:
        if callable(quantity):
            return check.numeric_array("The quantity", [quantity(run) for run in self.runs])
        if not isinstance(quantity, str):
            raise TypeError(f"quantity must be a name or a function, but is {quantity!r:.80}.")
        if quantity == "micro" and self.runs[0].micro is None:
            raise ValueError('These runs kept no microscale values. Pass keep="micro" to ensemble.')
        if quantity not in _QUANTITIES:
            raise ValueError(f"No quantity {quantity!r}. {check.suggest(quantity, _QUANTITIES)}")
        return np.array([getattr(run, quantity)[: len(self.t)] for run in self.runs])

    def __repr__(self) -> str:
        if stopped := sum(bool(run.stats.get("stopped")) for run in self.runs):
            return f"Ensemble of {len(self.runs)} runs, of which stop_when ended {stopped}"
        largest = self.standard_error().max()
        return f"Ensemble of {len(self.runs)} runs; centre values' standard error ≤ {largest:.2g}"


def ensemble(
    scheme: PatchScheme,
    initial: Any,
    t_end: float,
    *,
    runs: int,
    seed: int | None = None,
    **options: Any,
) -> Ensemble:
    """Simulate several times, with independent random streams.

    An exception carries the members that had finished, as `.runs`.

    Args:
        scheme: What to run.
        initial: As in `PatchScheme.simulate`.
        t_end: When to stop.
        runs: How many. A larger ensemble with the same seed starts with the same members.
        seed: Fixes all the members' seeds.
        **options: As in `PatchScheme.simulate`, but for `store`.
    """
    check.instance("scheme", scheme, PatchScheme)
    runs = check.count("runs", runs, least=2)
    if options.get("store") is not None:
        raise ValueError("A store holds one run, not an ensemble. Leave store out.")
    size = 2.0 * runs * np.prod(scheme.grid.shape, dtype=float)
    check.fits_in_memory(f"An ensemble of {runs:,} runs", size, "Use fewer runs.")
    seeds = member_seeds(None if seed is None else check.count("seed", seed, least=0), runs)
    members: list[Run] = []
    try:
        for own in seeds:
            members.append(scheme.simulate(initial, t_end, seed=own, **options))
    except BaseException as error:
        vars(error)["runs"] = tuple(members)
        raise
    return Ensemble(tuple(members))


def member_seeds(seed: int | None, count: int) -> list[int]:
    """Independent seeds from one. A longer list starts with the same ones."""
    return [int(own) >> 1 for own in np.random.SeedSequence(seed).generate_state(count, np.uint64)]
