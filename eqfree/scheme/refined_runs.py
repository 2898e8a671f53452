"""Starting a refined run: its full lattice, its first patches, and what steps them."""

import contextlib
import math
import warnings
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from eqfree import validation as check
from eqfree.coupling.kinds import EdgeCoupling, orders_of
from eqfree.coupling.refinement import Refinement, can_refine
from eqfree.errors import SimulationWarning
from eqfree.exchange.graded import Graded
from eqfree.exchange.hierarchy import HIGHEST_ORDER, Hierarchy
from eqfree.exchange.tree import Tree
from eqfree.exchange.values import Exchange
from eqfree.execution.boxes import BoxRunner
from eqfree.execution.singles import splittable
from eqfree.geometry.grid import AXES
from eqfree.geometry.patches import Patches, reads_position
from eqfree.parallel.communicator import Communicator
from eqfree.refinement.physics import PhysicsDetails
from eqfree.refinement.probes import Probes
from eqfree.refinement.rates import GradedRate
from eqfree.refinement.refining import Refining
from eqfree.refinement.runs import Movable, MovableRate, MovableSteps
from eqfree.refinement.selection import Seeds, Selection
from eqfree.refinement.solution import SolutionDetails
from eqfree.refinement.stability import check_touching
from eqfree.scheme.identity import checksum
from eqfree.scheme.initial import AnyPatches
from eqfree.scheme.parts import Parts, prepared_runner
from eqfree.scheme.timing import stencil_moves, stencil_reads, survey_rate, walls_move
from eqfree.scheme.walls import walls_of
from eqfree.simulator.base import fields_of
from eqfree.solvers.adaptive import Adaptive
from eqfree.solvers.direct import Direct
from eqfree.solvers.methods import has_kernel
from eqfree.solvers.options import Stepping
from eqfree.solvers.output import Output
from eqfree.system.clock import Clock
from eqfree.system.forcing import reads_time
from eqfree.system.rate import flat_state
from eqfree.system.stepped import SteppedSystem, is_random
from eqfree.validation import Array, Indices

_METHODS = ("auto", "direct", "rk45", "rk4", "chebyshev", "BDF")
# The points that one search may try: of a function or a rate, of a batch of steps, and of boxes.
_POINTS, _STEPPED_POINTS, _BOX_POINTS = 2**22, 2**19, 2**13
_MOST_GROWTH = 600  # e-foldings, short of the 690 that take an error of 1e-300 to order one
_SURVEYED_POINTS = 2**15  # on which a rate is sampled in time


class Start(NamedTuple):
    integrator: Refining
    timed: bool  # whether the data depend on the time
    checksum: int  # of the initial state
    stepped: list[SteppedSystem]  # if the simulator takes its own steps


def refined_plan(
    parts: Parts,
    refinement: Refinement | None,
    stepping: Stepping,
    comm: Communicator,
    workers: int,
) -> "RefinedPlan | None":
    """The plan of a refined run, or None. It refuses options that refinement does not support."""
    if refinement is None:
        return None
    if not can_refine(parts.coupling):
        raise ValueError(
            f"refine uses edge coupling, which cannot stand in for {parts.coupling}. "
            "Give the scheme ef.EdgeCoupling(), or leave refine out."
        )
    if parts.runner.noise or parts.runner.integrands:
        feature = "Noise" if parts.runner.noise else "An integral"
        raise ValueError(
            f"{feature} needs each patch to stand for a fixed part of the domain, but refine "
            "changes those parts. Leave refine out, and use more patches."
        )
    if comm.size > 1 or workers > 1:
        name = "comm" if comm.size > 1 else "workers"
        raise ValueError(f"A refined run works in one process. Leave {name} out, or refine.")
    if stepping.couple_every > 1:
        raise ValueError(
            "Patches that touch must be coupled at every step. Leave couple_every out."
        )
    if not (stepping.method in _METHODS or has_kernel(stepping.method)):
        raise ValueError(
            f"With refine, method must be one of {', '.join(_METHODS)}, or a RungeKutta with an "
            f"error estimate, but is {stepping.method!r:.80}. Leave method out."
        )
    return RefinedPlan(parts, refinement, stepping)


class RefinedPlan:
    """The simulator is prepared for the full lattice, and runs on ever-changing parts of it.

    Attributes:
        settings: What it adds to a run's record.
    """

    def __init__(self, parts: Parts, refinement: Refinement, stepping: Stepping) -> None:
        grid, halo, orders = parts.grid, parts.runner.halo, list[int]()
        for order, layers in zip(orders_of(parts.coupling, grid.ndim), halo, strict=True):
            # A wide stencil divides the error of interpolation by further powers of dx.
            least = 4 * layers if layers > 1 else 2
            orders.append(min(max(6 if order == "spectral" else order, least), HIGHEST_ORDER))
        coupling = EdgeCoupling(orders[0] if len(set(orders)) == 1 else tuple(orders))
        try:
            coupling.check(grid, halo)
        except ValueError as error:
            text = str(error).replace(", or a lower order", "") if max(halo) > 1 else error
            raise ValueError(f"refine uses edge coupling, for which {text}") from None
        self.hierarchy = hierarchy = Hierarchy(grid, halo, orders)
        self.lattice, self.tolerance = hierarchy.lattice, refinement.tolerance
        self.runner = runner = prepared_runner(parts.given, self.lattice, coupling, parts.boundary)
        runner.tick = parts.runner.tick
        self.graded = Graded(hierarchy, coupling, walls_of(runner, self.lattice, parts.boundary))
        # A patch's work vectors, its points in a few copies, and its share of the tables
        size = 8 * runner.components * (12 * math.prod(runner.inside) + 6 * math.prod(grid.points))
        affordable = min(check.memory() // (2 * (size + 400 * grid.ndim)), 2**27)
        self.selection = Selection(hierarchy, refinement, affordable)
        # Details fall two orders faster with the spacing than the coupling's error does.
        self.threshold = self.tolerance * min(1, self.tolerance / 1e-4) ** (2 / min(orders))
        # The errors of time steps must not pass for details, nor by default outweigh them.
        rtol = min(stepping.rtol, self.threshold)
        rtol = min(rtol, self.tolerance / 100) if stepping.rtol == Stepping.rtol else rtol
        self.stepping = replace(stepping, rtol=max(rtol, 1e-13))
        self.own_steps = stepping.takes_own_steps or not runner.is_rate
        limits = {name: value for name, value in asdict(refinement).items() if name != "tolerance"}
        self.settings: dict[str, Any] = {"coupling": repr(coupling), "refine": self.tolerance}
        self.settings["refinement"] = _as_lists({"orders": hierarchy.orders, **limits})

    def start(
        self,
        initial: Any,
        coarse: Array,
        clock: Clock,
        seed: int,
        output: Output,
        cleanup: contextlib.ExitStack,
    ) -> Start:
        """`coarse` is the initial state on the grid's own patches."""
        runner, hierarchy = self.runner, self.hierarchy
        state = AnyPatches(initial, coarse, hierarchy, fields_of(runner.simulator))
        solution = SolutionDetails(
            self.threshold, hierarchy.top, max(runner.halo), runner.components
        )

        def means(tree: Tree) -> Array:
            u = state.on(tree.numbers, edges=False)
            return np.asarray(
                u.reshape(len(u), -1, len(tree)).mean(axis=1).repeat(runner.members, 0)
            )

        def excess(tree: Tree) -> Array:
            return solution.excess(tree, means(tree))

        def search() -> Seeds:
            given = Tree(hierarchy, hierarchy.with_parents(state.known))
            known = Seeds.of(given, excess(given))
            return self.selection.search(excess, _POINTS * state.anywhere, known)

        seeds = search()
        solution.uniform = solution.low == solution.high
        physics, random = self._physics(state, solution, clock)
        windows = self._windows(clock, physics)
        if not random:
            excess(tree := Tree(hierarchy, self.selection.around(seeds, physics.seeds, 0)[0]))
            later = windows[:: -(-len(windows) // 64)] if physics.timed else []
            times = [clock(0.0), *(clock.start + t * (1 - 1e-9) for t in later)]
            if growth := solution.find_unstable(physics.probes, tree, means(tree), times):
                seeds = search()  # there the smallest values count
            if self.own_steps and growth * clock.span > _MOST_GROWTH:
                warnings.warn(
                    "A uniform state is unstable, and the run is so long that even errors of "
                    "1e-300 can grow on it, ahead of the fronts. Such errors are removed for a "
                    "RateSimulator, but not for one with its own steps. Trust it only up to "
                    f"t = {clock.show(_MOST_GROWTH / growth)}.",
                    SimulationWarning,
                    stacklevel=6,
                )
        tree = Tree(hierarchy, self.selection.around(seeds, physics.seeds, 0)[0], coupled=True)
        exchange = Exchange(self.graded.of(tree), seed)
        u = exchange.interpolation.fill(state.on(tree.numbers))
        stepped, timed = [], walls_move(exchange, clock) or physics.timed
        run: Movable
        if self.own_steps:
            self.stepping.check_for_own_steps()
            split = (
                runner
                if runner.is_rate
                else splittable(runner, u, Patches(self.lattice, tree.numbers))
            )
            if not random:
                low, high = solution.low[:: runner.members], solution.high[:: runner.members]
                sizes = high - low + 1e-3 * np.abs(high)
                sizes = np.where(sizes > 0, sizes, 1)
                check_touching(runner, self.lattice, (low + high) / 2, sizes, clock(0.0))
            stepped.append(cleanup.enter_context(SteppedSystem(split, exchange, u, clock)))
            run = MovableSteps(Direct(stepped[0]), u)
        else:
            forcing = self._survey(state, tree.numbers, clock) if timed and clock.span else None
            system, y = GradedRate(runner, exchange), flat_state(runner, u, exchange.patches)
            method = "fixed" if self.stepping.dt else self.stepping.method
            explicit = replace(self.stepping, method="auto") if method == "BDF" else self.stepping
            integrator = explicit.for_rate(system, y, clock, True, forcing)
            assert isinstance(integrator, Adaptive)
            run = MovableRate(integrator, system, method)
        longest = 1 if output.stop_when else 8 if timed else 2**30
        refining = Refining(run, tree, (solution, physics), windows, longest)
        refining.probing = not random
        return Start(refining, timed, checksum(u, exchange.block), stepped)

    def _physics(
        self, state: AnyPatches, solution: SolutionDetails, clock: Clock
    ) -> tuple[PhysicsDetails, bool]:
        """After its first search; and whether the simulator is random, and cannot be searched."""
        runner, lattice, coarse = self.runner, self.lattice, self.hierarchy.coarse
        probes, compiled = Probes(runner, lattice), stencil_reads(runner, 2)

        def varies(t: float, low: Array, high: Array) -> bool:
            if random or compiled is not None or (runner.is_rate and not timed):
                return not random and compiled is not False  # it may go by patches.index
            rows = probes.physics(t, patches := Patches(lattice, coarse), low, high)[0]
            return reads_position(patches) or bool(np.ptp(rows, axis=1).any())

        walls = [wall for wall in self.graded.walls if wall.varies and lattice.ndim > 1]
        physics = PhysicsDetails(probes, self.selection, self.tolerance, varies, walls)
        physics.points = _POINTS if runner.is_rate else _STEPPED_POINTS
        physics.points = _BOX_POINTS if isinstance(runner, BoxRunner) else physics.points
        exchange = Exchange(self.graded.of(Tree(self.hierarchy, coarse, coupled=True)))
        u = exchange.interpolation.fill(state.on(coarse))
        random = not runner.is_rate and is_random(runner, exchange, u, clock(0.0))
        if random:
            if reads_position(exchange.patches) and not self.settings["refinement"]["keep_fine"]:
                warnings.warn(
                    f"{runner.name} is random and reads its patches' positions. Its noise hides "
                    "any jump or narrow source in its physics, so refine cannot look for those. "
                    "Name their places in ef.Refinement(tolerance, keep_fine=[…]).",
                    SimulationWarning,
                    stacklevel=7,
                )
            timed = False
        elif (moves := stencil_moves(runner, clock)) is None:
            timed = reads_time(lambda t: probes.rate(t, u, exchange.patches), clock(0.0))
        else:
            timed = moves
        physics.timed = timed or bool(walls and walls_move(exchange, clock))
        physics.search(clock(0.0), solution, first=True)
        for axis in physics.open_ends(clock(0.0)):
            name, (a, b) = AXES[axis], lattice.domain[axis]
            warnings.warn(
                f"The {name} axis is periodic, but the medium is not: its formula gives other "
                f"coefficients just below {name} = {a:g} than just below {b:g}. The ends then "
                "disagree on the flux between them, and leak. Write it as a periodic function, "
                "such as heaviside(sin(…)), or use walls.",
                SimulationWarning,
                stacklevel=7,
            )
        return physics, random

    def _survey(self, state: AnyPatches, numbers: Indices, clock: Clock) -> Array | None:
        """Tell the clock where the rate changes, in the gaps too."""
        hierarchy = self.hierarchy
        level = hierarchy.finest_with(_SURVEYED_POINTS)
        tree = Tree(hierarchy, np.union1d(numbers, next(hierarchy.whole_level(level))), True)
        system = GradedRate(self.runner, Exchange(self.graded.of(tree)))
        y = flat_state(self.runner, state.on(tree.numbers), system.patches)
        return survey_rate(system, y, clock, self.stepping.dt)

    def _windows(self, clock: Clock, physics: PhysicsDetails) -> list[float]:
        """The physics is searched in each. If they are many, each search tries fewer points."""
        early = (clock.span * 0.5 ** np.arange(9, 3, -1)).tolist()  # a range may grow at once
        if not physics.timed:
            return [*early, *np.linspace(0, clock.span, 9)[1:].tolist()]
        count = int(np.clip(np.ceil(clock.span / clock.longest), 32, 1024))
        jumps = [t - clock.start for t in clock.breaks if 0 < t - clock.start < clock.span]
        even = np.linspace(0, clock.span, count + 1)[1:].tolist()
        windows = sorted([*early[:4], *even, *jumps, *clock.stops])
        physics.points = max(physics.points * 4 // len(windows), physics.points // 64)
        return windows


def _as_lists(value: Any) -> Any:
    """As it will come back from a file."""
    if isinstance(value, dict):
        return {name: _as_lists(part) for name, part in value.items()}
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value
