"""Independent runs of a random simulator, and their statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.geometry.axes import Axes
from eqfree.results import Run
from eqfree.scheme import PatchScheme
from eqfree.validation import Array

_QUANTITIES = ("macro", "mean", "micro")


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """A set of runs that differ only in their random seed, as `ensemble` returns it.

    Attributes:
        runs: The runs, as a tuple. Each records its own seed in `settings`.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
        >>> result = ef.ensemble(scheme, 1, t_end=0.01, runs=3, seed=1)
        >>> len(result.runs), result.mean().shape  # times, fields, patches
        (3, (2, 1, 8))
    """

    runs: tuple[Run, ...]

    @property
    def t(self) -> Array:
        """The saved times, of shape `(times,)`. They must be the same in every run."""
        if any(not np.array_equal(run.t, self.runs[0].t) for run in self.runs):
            raise ValueError(
                "The runs stopped at different times, so they have no common saved times. "
                "Use a function of a run as the quantity, as in mean(lambda run: run.t[-1])."
            )
        return self.runs[0].t

    def mean(self, quantity: str | Callable[[Run], ArrayLike] = "macro") -> Array:
        """Average a quantity over the runs.

        Args:
            quantity: The name of one of a run's arrays, `"macro"`, `"mean"` or `"micro"`; or a
                function that takes a `Run` and returns a number or an array.

        Returns:
            The mean, with the shape that the quantity has in one run.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
            >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
            >>> result = ef.ensemble(scheme, 1, t_end=0.01, runs=3, seed=1)
            >>> print(result.mean(lambda run: run.mean[-1].mean()).round(2))  # mass is conserved
            1.0
        """
        return np.asarray(self._samples(quantity).mean(axis=0))

    def standard_error(self, quantity: str | Callable[[Run], ArrayLike] = "macro") -> Array:
        """Compute the standard error of a quantity's mean over the runs.

        Args:
            quantity: The name of one of a run's arrays, `"macro"`, `"mean"` or `"micro"`; or a
                function that takes a `Run` and returns a number or an array.

        Returns:
            The sample standard deviation divided by the square root of the number of runs, with the
                shape that the quantity has in one run.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
            >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
            >>> result = ef.ensemble(scheme, 1, t_end=0.01, runs=3, seed=1)
            >>> bool(0 < result.standard_error().max() < 0.05)
            True
        """
        return np.asarray(self._samples(quantity).std(axis=0, ddof=1) / len(self.runs) ** 0.5)

    def plot(self, *, ax: Axes | None = None, show: str = "mean", **options: Any) -> Axes:
        """Draw the mean of the runs, with its standard error.

        In 1D each centre value has a bar of one standard error each way. In 2D and 3D the title
        gives the centre values' largest standard error.

        Args:
            ax: The Matplotlib axes to draw on. The default is a new figure.
            show: `"mean"`, or `"standard_error"` to draw the standard error itself and see where it
                is large.
            **options: Further arguments of `Run.plot`.

        Returns:
            The axes that were drawn on.

        Examples:
            >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
            >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
            >>> result = ef.ensemble(scheme, 1, t_end=0.01, runs=3, seed=1)
            >>> result.plot().get_xlabel()
            'x'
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
    """Run a random simulation several times, with independent random numbers.

    If an exception interrupts it, the exception's attribute `runs` holds the runs that had
    finished.

    Args:
        scheme: The patch scheme to run.
        initial: The initial condition, in any form that `PatchScheme.simulate` takes.
        t_end: The time at which to stop.
        runs: The number of runs, at least 2. A larger ensemble with the same seed starts with the
            same runs.
        seed: The seed from which all the runs' seeds are derived. By default it is random.
        **options: Further arguments of `PatchScheme.simulate`, except `store`.

    Returns:
        An `Ensemble`, which gives means and standard errors over the runs.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=8, points=5, ratio=0.2)
        >>> scheme = ef.PatchScheme(microsims.MonteCarlo(particles=10_000), grid)
        >>> result = ef.ensemble(scheme, 1, t_end=0.01, runs=3, seed=1)
        >>> print(result.mean("mean")[-1].mean().round(2))  # mass is conserved
        1.0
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
