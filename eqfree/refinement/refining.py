"""The integrator of a refined run: it steps another, and changes that one's patches."""

import functools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from eqfree.exchange.graded import Graded
from eqfree.exchange.tree import Tree
from eqfree.exchange.values import Exchange
from eqfree.geometry.patches import renewed
from eqfree.parallel.block import Block, Checkpoint
from eqfree.refinement.physics import PhysicsDetails
from eqfree.refinement.runs import Movable
from eqfree.refinement.selection import NO_SEEDS, Seeds
from eqfree.refinement.solution import SolutionDetails
from eqfree.solvers.integrator import Integrator
from eqfree.validation import Array, Indices

# A patch that lacks a neighbour may have a detail this many times the tolerance: before the patches
# are chosen again, and before the last steps are taken again too.
DUE, LATE = 2, 16
# Choosing costs about as much as so many evaluations of one compiled patch, and so many more for
# each patch. The margin round the patches grows until that is a small share of the work.
_CHOICE, _CHOICE_PER_PATCH, _SHARE = 80_000, 12, 0.15
_SPARSE = 0.035  # the largest share of the lattice for which a margin is kept


@dataclass
class _Progress:
    margin: int = 0  # spare patches round those that are needed
    interval: int = 1  # steps from one look at the details to the next
    steps: int = 0  # since the patches were chosen
    work: int = 0  # calls of the simulator, when they were
    seeds: int = 0  # how many there were then
    window: int = 0  # how many of the windows have begun
    choices: int = 0
    most: int = 0  # patches
    covered: float = 0.0  # patches, integrated over time
    # The largest excess that has been left: by the limit on patches, by that on levels, and by
    # steps that could not be taken again.
    too_few: float = 0.0
    too_coarse: float = 0.0
    too_late: float = 0.0
    unforeseen: float = 0.0  # the logarithm of the growth of a state that became unstable later


class Refining(Integrator):
    """One of its steps is a few of the other's, and a look at the details. That interval, like all
    that it decides, depends on counts and not on timings, so a run repeats exactly.

    Args:
        windows: The ends of the times between which the physics is searched, counted from the
            start.
        longest_interval: The most steps between two looks.
    """

    def __init__(
        self,
        run: Movable,
        tree: Tree,
        details: tuple[SolutionDetails, PhysicsDetails],
        windows: list[float],
        longest_interval: int,
    ) -> None:
        self.run, self.tree, (self.solution, self.physics) = run, tree, details
        self.selection, self.hierarchy = self.physics.selection, tree.hierarchy
        self.clock, self.dt = run.integrator.clock, run.integrator.dt
        self.block, self.longest_interval = Block(tree.hierarchy.grid), longest_interval
        self.windows = sorted({*map(self.reachable, windows)} - {0.0})
        self.progress, self.probing = _Progress(most=len(tree)), True
        self._whole: tuple[Any, Array] | None = None

    @property
    def t(self) -> float:
        return self.run.integrator.t

    def advance(self, stop: float, tries: int) -> bool:
        progress, stop = self.progress, self.reachable(stop)
        for _ in range(tries):
            if self.t >= stop:
                break
            if self.t >= [0.0, *self.windows][progress.window]:
                self._begin_window()
            self._take_steps(min(stop, self.windows[progress.window - 1]))
        return self.t >= stop

    def _begin_window(self) -> None:
        """Look ahead for physics that will need patches, and for states that are unstable."""
        progress, clock, means = self.progress, self.clock, self.run.means()
        end, before = self.windows[progress.window], self.physics.seeds
        self.solution.excess(self.tree, means)
        self.physics.search(clock.start + end - 1e-6 * (end - self.t), self.solution)
        if self.probing and progress.window:
            rate = self.solution.find_unstable(
                self.physics.probes, self.tree, means, [clock(self.t)]
            )
            if len(self.tree) < self.hierarchy.size:
                progress.unforeseen = max(progress.unforeseen, rate * (clock.span - self.t))
        if not (progress.window and np.array_equal(before.numbers, self.physics.seeds.numbers)):
            self._choose(Seeds.of(self.tree, self._excess()))
        progress.window += 1

    def _excess(self) -> Array:
        excess = self.solution.excess(self.tree, self.run.means())
        if self.physics.moves:
            excess = np.maximum(excess, self.physics.excess(self.tree, self.clock(self.t)))
        return excess

    def _take_steps(self, stop: float) -> None:
        progress, selection, began, seeds = self.progress, self.selection, self.t, NO_SEEDS
        while True:
            back = self.run.mark()
            self.run.advance(stop, progress.interval, delicate=bool(len(self.solution.unstable)))
            excess, limit = self._excess(), selection.loosened
            worst, is_finest, crowded = self.tree.exposed(
                excess, DUE * limit, selection.finest, progress.margin
            )
            if worst <= LATE * limit:
                break
            outran = is_finest and progress.interval == 1
            progress.interval = max(1, progress.interval // 2)
            if back is None:
                progress.too_late = max(progress.too_late, worst)
                break
            seeds |= Seeds.of(self.tree, excess)
            if not self._choose(seeds, 2 * progress.margin + 1 if outran else None, back):
                break
        progress.covered += len(self.tree) * (self.t - began)
        progress.steps += progress.interval
        longest = min(self.longest_interval, self.run.longest_interval())
        if selection.finest:
            unmet = excess[self.tree.levels == selection.finest].max(initial=0)
            progress.too_coarse = max(progress.too_coarse, float(unmet))
        if crowded or np.count_nonzero(excess > limit) < 0.7 * progress.seeds:
            progress.interval = min(max(1, progress.steps // 4), longest)
            self._choose(Seeds.of(self.tree, excess), self._margin(crowded))
        elif progress.steps >= 6 * progress.interval:
            progress.interval = min(2 * progress.interval, longest)

    def _margin(self, crowded: bool) -> int:
        """Wider if choosing has been a large share of the work, and there is room to spare."""
        progress, count = self.progress, len(self.tree)
        work = (self.run.work() - progress.work) * (count + self.run.overhead)
        share = (_CHOICE + _CHOICE_PER_PATCH * count) / max(work, 1)
        if share < _SHARE / 2 or count > _SPARSE * self.hierarchy.size:
            return progress.margin * 3 // 4
        return progress.margin * 3 // 2 + 3 if share > _SHARE and crowded else progress.margin

    def _choose(
        self, seeds: Seeds, margin: int | None = None, back: Callable[[], None] | None = None
    ) -> bool:
        """Go on with the patches for these seeds, from an earlier state if `back` is given.

        That is done only if it adds some patches, and the result says whether it was.
        """
        progress, selection = self.progress, self.selection
        margin = progress.margin if margin is None else margin
        spare = self.tree.between(seeds.numbers) if back is None else self.tree.numbers
        numbers, progress.margin = selection.around(seeds, self.physics.seeds, margin, spare)
        progress.too_few = max(progress.too_few, selection.loosened)
        progress.seeds = int(np.count_nonzero(seeds.excess > selection.loosened))
        progress.steps, progress.work = 0, self.run.work()
        if back is not None:
            if selection.loosened > 1 or np.isin(numbers, self.tree.numbers).all():
                return False
            back()
        progress.choices += 1
        self._move(numbers)
        served = seeds.numbers[seeds.excess > selection.loosened]
        self.tree.safe[np.searchsorted(numbers, served)] = True
        progress.most = max(progress.most, len(numbers))
        return True

    def _move(self, numbers: Indices) -> None:
        old, exchange = self.tree, self.run.exchange
        patches = renewed(exchange.patches, numbers, self.progress.choices)
        self.tree = tree = Tree(self.hierarchy, numbers, coupled=True)
        assert isinstance(exchange.interpolation, Graded)
        exchange = Exchange(exchange.interpolation.of(tree), patches=patches)
        columns = tree.columns_in(old.numbers)
        self.run.move(exchange, columns, functools.partial(tree.carried, columns=columns))

    def all_patches(self) -> tuple[Indices, Array]:
        now = self.t, self.progress.choices
        if self._whole is None or self._whole[0] != now:
            self._whole = now, self.run.integrator.snapshot()
        return self.tree.numbers, self._whole[1]

    def snapshot(self) -> Array:
        return self.all_patches()[1].take(self.tree.coarse, axis=-1)

    def restart(self) -> None:
        self.progress.interval = 1
        self.run.integrator.restart()

    def steps_left(self) -> float:
        return self.run.integrator.steps_left()

    def mark(self) -> Callable[[], None]:
        return self.run.integrator.mark() if self.dt else super().mark()

    def stats(self) -> dict[str, Any]:
        progress = self.progress
        mean = progress.covered / self.t if self.t else len(self.tree)
        own = {"coverage": mean / self.hierarchy.size, "most_patches": progress.most}
        return self.run.integrator.stats() | own | {"refinements": progress.choices}

    def checkpoint(self) -> Checkpoint:
        arrays, values = self.run.integrator.checkpoint()
        seeds = self.physics.seeds
        arrays |= {"numbers": self.tree.numbers, "seeds": seeds.numbers, "excess": seeds.excess}
        own = [self.solution.saved(), self.physics.saved(), self.selection.loosened]
        return Checkpoint(arrays, values | {"refinement": [asdict(self.progress), *own]})

    def resume(self, saved: Checkpoint) -> None:
        progress, solution, physics, self.selection.loosened = saved.values["refinement"]
        self.progress, self._whole = _Progress(**progress), None
        self.solution.resume(solution)
        self.physics.resume(physics)
        self.physics.seeds = Seeds(saved.arrays["seeds"], saved.arrays["excess"])
        if self.dt or not np.array_equal(saved.arrays["numbers"], self.tree.numbers):
            self._move(saved.arrays["numbers"])
        self.tree.safe[:] = False
        self.run.resume(saved)
