"""Where a run's snapshots go."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eqfree import validation as check
from eqfree.parallel.block import Block
from eqfree.results.run import Run, summarise
from eqfree.validation import Array


class Checkpoint(NamedTuple):
    """All that a run needs to go on, however it is then split between ranks."""

    arrays: dict[str, NDArray[Any]]  # this block's; the last axis is its patches
    values: dict[str, Any]  # the same on every rank; JSON must be able to hold them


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


class Recorder(Protocol):
    """Every rank calls each of these together, except `result`."""

    count: int  # of the snapshots saved

    def save(self, t: float, snapshot: Array) -> None:
        """Add this block's fields, `(fields, *points, batch)`, as the next snapshot."""

    def finish(self) -> None:
        """The run has ended, or has been interrupted."""

    def result(self, stats: dict[str, Any]) -> Run:
        """What has been saved. It sends no message, so it serves after a failure too."""


class InMemory:
    """Every rank gets the macroscale as it goes; rank 0 gets the microscale at the end."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.t, self.count = layout, list[float](), 0
        block, blank, total = layout.block, layout.blank, len(layout.times)
        size = len(blank.fields) * np.prod(block.shape, dtype=float)
        check.fits_in_memory(
            f"A run with {total:,} snapshots",
            size
            * (6 + total * (block.team.size if layout.micro else 2 / np.prod(blank.grid.points))),
            'Save at fewer times, use store= or keep="macro", or use fewer patches.',
        )
        shape = (total, len(blank.fields), *blank.grid.points, len(block.index))
        self.own = np.empty(shape if layout.micro else 0)
        self.micro: Any = None
        self.lazy = layout.micro and block.team.size == 1  # the run can summarise itself
        self.summaries = np.empty(
            (2, 0 if self.lazy else total, len(blank.fields), *blank.grid.patches)
        )

    def save(self, t: float, snapshot: Array) -> None:
        layout = self.layout
        if layout.micro:
            self.own[self.count] = snapshot
        if not self.lazy:
            both = np.array(summarise(snapshot, layout.blank.grid.points, layout.blank.halo))
            self.summaries[:, self.count] = layout.block.whole(both, everywhere=True)
        self.t.append(t)
        self.count += 1

    def finish(self) -> None:
        if self.layout.micro:
            self.micro = self.layout.block.whole(self.own[: self.count])

    def result(self, stats: dict[str, Any]) -> Run:
        if self.lazy:
            self.finish()
        summaries = None if self.lazy else tuple(self.summaries[:, : self.count])
        return replace(
            self.layout.blank,
            t=np.array(self.t),
            micro=self.micro,
            stats=stats,
            _summaries=summaries,
        )
