"""A rate's patch as a periodic cell, under the macroscale's gradient.

Its state is the macroscale's plane, plus the periodic field w with no mean that leaves the rate
uniform. Newton's method finds w. Arrays of it are `(fields, unknowns, batch)`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.execution.runner import Runner
from eqfree.geometry.grid import PatchGrid, describe_patch
from eqfree.geometry.patches import Patches, selected
from eqfree.simulator.profile import Profile
from eqfree.validation import EPSILON, Array, Indices

_SHIFT = 1e-8  # a long implicit step serves where a matrix is singular
_ALIKE = 1e-4  # how closely two patches must respond, to share a matrix
_AT_ONCE = 2**18  # numbers in one call of the rate


def periodic_cell(
    runner: Runner, grid: PatchGrid, t: Any, profile: Profile, patches: Patches
) -> Array:
    """The steady state, with its edges filled."""
    plane = np.repeat(profile.on(grid.offsets), runner.members, axis=0)
    cells = _Cells(runner, grid, t, plane, patches)
    w = np.zeros(cells.shape)
    todo = np.arange(len(patches))
    for attempt in range(30):
        own = cells.take(todo) if attempt else cells
        w[..., todo], done = own.improved(w[..., todo], share=not attempt)
        if not len(todo := todo[~done]):
            return cells.state(w)
    where = describe_patch(grid, runner.fields[0], int(patches.index[todo[0]]))
    raise SimulationError(
        f"A periodic patch of {runner.name} has no steady state under the macroscale's gradient at "
        f"t = {t:.8g}, so it has no flux to report: {where}. Use smaller patches, or "
        "MidlineCoupling."
    )


def _centred(w: Array) -> Array:
    return np.asarray(w - w.mean(axis=1, keepdims=True))


def _largest(w: Array) -> Array:
    return np.asarray(np.abs(w).max(axis=1, keepdims=True))


class _Cells:
    def __init__(
        self, runner: Runner, grid: PatchGrid, t: Any, plane: Array, patches: Patches
    ) -> None:
        self.runner, self.grid, self.t, self.plane, self.patches = runner, grid, t, plane, patches
        self.shape = (len(runner.fields), runner.members * math.prod(runner.inside), len(patches))

    def take(self, which: Indices) -> "_Cells":
        """Some of them, each any number of times."""
        patches = selected(self.patches, self.patches.index[which])
        vars(patches)["centers"] = self.patches.centers.take(which, -1)  # they may have been moved
        return _Cells(self.runner, self.grid, self.t, self.plane.take(which, -1), patches)

    def state(self, w: Array) -> Array:
        w = w.reshape(-1, *self.runner.inside, w.shape[-1])
        for axis, (n, h) in enumerate(zip(self.runner.inside, self.runner.halo, strict=True), 1):
            w = w.take(np.arange(-h, n + h), axis, mode="wrap")
        return self.plane + w

    def rate(self, w: Array) -> Array:
        return self.runner.rate(self.t, self.state(w), self.patches).reshape(self.shape)

    def improved(self, w: Array, share: bool) -> tuple[Array, Any]:
        """After as many steps as one matrix is good for; and which patches need no more.

        A rate that is not finite counts as done, and is left for the run to report.
        """
        rate, values = self.rate(w), self.plane.reshape(len(w), -1, w.shape[-1])
        done = ~(np.isfinite(rate).all(axis=(0, 1)) & np.ptp(rate, axis=1).any(axis=0))
        if done.all():
            return w, done
        level, spread = _largest(values), np.ptp(values, axis=1, keepdims=True)
        nudge, slopes = self.probed(w, rate, 1e-4 * (spread + _largest(w)) + 1e-8 * level)
        solve = self.solver(w, rate, nudge, slopes if share else None)
        step, going = solve(rate), ~done
        scales = spread + _largest(w) + _largest(step) + nudge

        def size(step: Array) -> Array:
            beyond_rounding = np.maximum(_largest(step) - 1600 * EPSILON * level, 0)
            return np.asarray((beyond_rounding / scales).max(axis=(0, 1)))

        length, moved = np.ones(len(done)), np.zeros_like(done)
        while going.any():
            trial = np.where(going, w + length * step, w)
            after = solve(self.rate(trial))
            was, now = size(step), size(after)
            better = going & (now <= (1 - length / 4) * was)
            settled = going & (now < 1e-12)
            # Near the solution, rounding may leave the steps no smaller.
            stalled = going & (was < 1e-7) & ~(now < was / 2) & (moved | (not share))
            w = np.where(settled, trial + after, np.where(better, trial, w))
            step, done = np.where(better, after, step), done | settled | stalled
            shorter = ~(better | moved) & (length > 1e-3)
            going &= ~done & (shorter | (better & (now < was / 4)))
            length, moved = np.where(shorter, length / 4, 1), moved | better
        return w, done

    def probed(self, w: Array, rate: Array, nudge: Array) -> tuple[Array, Array]:
        """A nudge that shows in the rate, and the rate's slope along a trial of each field."""
        fields, size, _ = self.shape
        # A power of two is added without rounding, which would spoil a singular matrix.
        nudge, slopes = 2 ** np.ceil(np.log2(nudge + 1e-30)), []
        for field in range(fields):
            trial = np.zeros(self.shape)
            trial[field] = np.sin(np.arange(1, size + 1) ** 2)[:, None]
            change = self.rate(w + nudge * trial) - rate
            for _ in range(6):  # a field that is zero has no size, and a source may swamp it
                lost = (_largest(change) <= 1e-9 * _largest(rate)).all(axis=0)
                if not (lost := lost & (nudge[field] < 1e-9)).any():
                    break
                nudge[field] *= np.where(lost, 2**16, 1)
                change = self.rate(w + nudge * trial) - rate
            slopes.append(change / nudge[field])
        return nudge, np.concatenate(slopes)

    def solver(
        self, w: Array, rate: Array, nudge: Array, slopes: Array | None
    ) -> Callable[[Array], Array]:
        """From a rate to Newton's step. Patches whose `slopes` are alike share one matrix."""
        batch, first = self.shape[-1], int(np.log(nudge).sum(axis=0).argmax())
        alike: Any = np.zeros(batch, dtype=bool)
        if slopes is not None:
            model = slopes[..., [first]]
            alike = (_largest(slopes - model) <= _ALIKE * _largest(model))[:, 0].all(axis=0)
        alike[first] = True
        which = np.array([first, *np.flatnonzero(~alike)])
        inverses = self.take(which).inverses(*(a[..., which] for a in (w, rate, nudge)))

        def solve(rate: Array) -> Array:
            left = _centred(rate).reshape(-1, batch)
            step = np.empty_like(left)
            step[:, alike] = inverses[0] @ left[:, alike]
            step[:, ~alike] = np.einsum("bij,jb->ib", inverses[1:], left[:, ~alike])
            return _centred(step.reshape(self.shape))

        return solve

    def inverses(self, w: Array, rate: Array, nudge: Array) -> Array:
        """For each patch, the matrix from a rate with no mean to the step in w."""
        fields, size, batch = self.shape
        count = fields * size
        check.fits_in_memory(
            f"Solving {self.runner.name}'s periodic cells of {count:,} unknowns",
            5.0 * batch * count**2,
            "Use fewer points, or a CellSimulator with a sparse solver.",
        )
        same, changes = np.eye(count), []
        for some in np.array_split(same, min(count, 1 + count * self.plane.size // _AT_ONCE)):
            which = np.tile(np.arange(batch), len(some))
            units = np.repeat(some.T, batch, axis=1).reshape(fields, size, -1)
            trial = w[..., which] + nudge[..., which] * units
            changes.append(self.take(which).rate(trial) - rate[..., which])
        change = np.nan_to_num(np.concatenate(changes, axis=-1), posinf=0, neginf=0)
        change = change.reshape(fields, size, fields, size, batch)
        free = np.repeat(~self.passive(change, nudge), size, axis=0).T
        matrices = np.moveaxis(_centred(change).reshape(count, count, batch), -1, 0)
        matrices = matrices * free[:, None] * free[..., None]
        rows = np.abs(matrices).max(axis=2, keepdims=True)
        rows = np.where(rows > 0, rows, np.inf)
        # The last term takes a uniform shift, which no rate with no mean asks for, out of the way.
        means = np.kron(np.eye(fields), np.full((size, size), 1 / size))
        inverses = np.linalg.inv(_SHIFT * same - matrices / rows + means) / rows.swapaxes(1, 2)
        return np.asarray(inverses * np.repeat(nudge[:, 0], size, axis=0).T[..., None])

    def passive(self, change: Array, nudge: Array) -> Any:
        """Which fields keep to the plane, `(fields, batch)`.

        One that no neighbour acts on or feels has nothing to level it across a cell. It follows the
        others' fine structure only if it relaxes faster than the macroscale does.
        """
        apart = ~np.eye(self.shape[1], dtype=bool)[:, None, :, None]
        links = ((change != 0) & apart).any(axis=(1, 3))
        moves = links.any(axis=0) | links.any(axis=1)
        decay = -np.einsum("fifib->fib", change).mean(axis=1) / nudge[:, 0]
        ratio = min(self.grid.dx) / max(self.grid.spacing)
        slow = np.where(moves, decay, 0).max(axis=0, initial=0) * ratio**2
        return ~moves & ((decay <= slow) | ~moves.any(axis=0))
