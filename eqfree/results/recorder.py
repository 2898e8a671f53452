"""Where a run's snapshots go."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from eqfree import validation as check
from eqfree.parallel.block import Block
from eqfree.results.run import Run
from eqfree.results.snapshots import dtype_of, summarise
from eqfree.simulator.complex_fields import joined
from eqfree.validation import Array


@dataclass(frozen=True)
class Layout:
    """What a run will save.

    Attributes:
        blank: A run with no snapshots yet, which has the grid, fields and settings.
        times: The times that were asked for.
        micro: Whether to keep every point, or only the centre values and means.
    """

    blank: Run
    times: Array
    micro: bool
    block: Block

    def shown(self, snapshot: Array, refined: Any) -> tuple[Array, Any]:
        """What a run gives, with each two rows as one complex field if it has those."""
        if dtype_of(self.blank) is float:
            return snapshot, refined
        return joined(snapshot), refined and (refined[0], joined(refined[1]))

    @property
    def refined(self) -> bool:
        """Whether it keeps patches besides the grid's own."""
        return self.micro and "refine" in self.blank.settings


class Recorder(Protocol):
    """Every rank calls each of these together, except `result`."""

    def write(self, index: int, t: float, snapshot: Array, refined: Any = None) -> None:
        """Save this block's fields, `(fields, *points, batch)`, as a snapshot. A refined run also
        gives the numbers of all its patches, and their fields."""

    def finish(self, count: int, stats: dict[str, Any]) -> None:
        """The run has ended, or has been interrupted, with this many snapshots."""

    def result(self, count: int, stats: dict[str, Any]) -> Run:
        """The first snapshots. It sends no message, so it serves after a failure too."""


class InMemory:
    """Every rank gets the macroscale as it goes; rank 0 gets the microscale at the end."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.t = layout, np.empty(len(layout.times))
        block, blank, total = layout.block, layout.blank, len(layout.times)
        rows = len(blank.fields) * (1 + (dtype_of(blank) is complex))
        size = rows * np.prod(block.shape, dtype=float)
        check.fits_in_memory(
            f"A run with {total:,} snapshots",
            size
            * (6 + total * (block.comm.size if layout.micro else 2 / np.prod(blank.grid.points))),
            'Save at fewer times, use store= or keep="macro", or use fewer patches.',
        )
        shape = (total, len(blank.fields), *blank.grid.points, len(block.index))
        self.own: Any = np.empty(shape if layout.micro else 0, dtype_of(blank))
        self.micro: Any = None
        self.refined: list[Any] | None = [] if layout.refined else None
        self.lazy = layout.micro and block.comm.size == 1  # the run can summarise itself
        self.summaries: Any = np.empty(
            (2, 0 if self.lazy else total, len(blank.fields), *blank.grid.patches), dtype_of(blank)
        )

    def write(self, index: int, t: float, snapshot: Array, refined: Any = None) -> None:
        layout = self.layout
        snapshot, refined = layout.shown(snapshot, refined)
        if self.refined is not None:
            check.fits_in_memory(
                f"A run with {index + 1:,} snapshots",
                2.0 * sum(values.size for _, values in [*self.refined[-1:] * index, refined]),
                'Save at fewer times, or use store= or keep="macro".',
            )
            self.refined.append(refined)
        if layout.micro:
            self.own[index] = snapshot
        if not self.lazy:
            both = np.array(summarise(snapshot, layout.blank.grid.points, layout.blank.halo))
            self.summaries[:, index] = layout.block.whole(both, everywhere=True)
        self.t[index] = t

    def finish(self, count: int, stats: dict[str, Any]) -> None:
        if self.layout.micro:
            self.micro = self.layout.block.whole(self.own[:count])

    def result(self, count: int, stats: dict[str, Any]) -> Run:
        if self.lazy:
            self.finish(count, stats)
        summaries = None if self.lazy else tuple(self.summaries[:, :count])
        saved: Any = {"t": self.t[:count], "micro": self.micro, "_summaries": summaries}
        saved["_refined"] = self.refined and self.refined[:count]
        return replace(self.layout.blank, stats=stats, **saved)
