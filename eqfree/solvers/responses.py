"""A random simulator's time scales, from its response to changes that stand clear of its noise.

No two runs are taken to share their random numbers. Each function starts from the fields `u` at the
step `now`, and leaves the simulator in some other state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqfree.solvers.patch_means import BLOCKS, PatchMeans
from eqfree.validation import Array

_HEALED = 0.05  # what may be left of a change within the patches
_CLEAR = 8  # standard deviations by which a response must exceed the noise


class Mode(NamedTuple):
    """An estimate of the fastest mode of the patch means.

    Attributes:
        rate: The size of its eigenvalue, per step.
        shape: By field and patch, as a share of each field's change.
        steps: The length of the bursts that showed it.
        clear: Whether it stood clear of the noise. If not, the rate is an upper bound.
    """

    rate: float
    shape: Array
    steps: int
    clear: bool = False


def point_noise(means: PatchMeans, u: Array, now: int, steps: int) -> Array:
    """By field, how far a point strays in so many steps, in the median patch."""
    ends = [_after(means, u, now, steps) for _ in range(2)]
    return np.asarray(np.sqrt(np.median(means.of((ends[0] - ends[1]) ** 2), axis=1) / 2))


def healing(
    means: PatchMeans, u: Array, now: int, sizes: Array, steps: int, most: int
) -> tuple[int, NDArray[np.bool_]]:
    """The steps in which a patch forgets how it was lifted; and which means no wall holds.

    Each patch is tilted and raised. The tilt decays, and so does the rise where a wall holds the
    patch. The time allowed doubles from `steps` to `most`. A field that keeps its tilt for so long
    does not diffuse, and has nothing to heal.
    """
    grid, least = means.grid, steps
    ramps = np.ix_(*(np.linspace(-1, 1, n) for n in grid.points))
    tilt = np.asarray(sum(ramps))[None, ..., None] / grid.ndim
    raised = _lift(means, u, now, means.by_field(sizes) * (1 + tilt))
    tilted, risen = means.of((raised - u) * tilt).sum(axis=1), means.of(raised - u)
    needed, free = np.zeros(len(u)), np.ones_like(means.free)
    while not needed.all():
        left = _after(means, raised, now, steps) - _after(means, u, now, steps)
        tilt_left = np.abs(share(means.of(left * tilt).sum(axis=1), tilted))
        rise_left = np.where(_at_walls(means) & (risen != 0), share(means.of(left), risen), 1)
        sinking = ((rise_left > 2 * _HEALED) & (rise_left < 0.7)).any(axis=1)
        waiting = needed == 0
        free[waiting] = rise_left[waiting] > 0.3
        needed[waiting & (tilt_left < _HEALED) & ~sinking] = steps
        if 2 * steps > most:
            at_that_rate = steps * np.log(_HEALED) / np.log(np.clip(tilt_left, _HEALED, 0.9))
            needed = np.where(needed > 0, needed, np.where(tilt_left < 0.9, at_that_rate, least))
        steps *= 2
    return int(needed.max()), free


def first_guess(means: PatchMeans) -> Mode:
    """A checkerboard, which diffuses fastest, made uneven so that it holds every other mode too."""
    signs = (-1.0) ** np.indices(means.grid.patches).sum(axis=0).ravel()
    uneven = np.sin(1.0 + np.arange(means.free.size) ** 2).reshape(means.free.shape)
    return Mode(0.0, signs * (1 + uneven / 2) / 1.5, 2 * BLOCKS)


def fastest_mode(
    means: PatchMeans, u: Array, now: int, sizes: Array, heal: int, most: int, mode: Mode
) -> Mode:
    """Power iteration, from an earlier estimate until the rate settles.

    Args:
        sizes: How much to change each field.
        heal: The steps from a lift to the burst.
        most: The most steps in a burst.
    """
    # A mode that has since become the fastest may be missing from the earlier one.
    mode = mode._replace(shape=mode.shape + first_guess(means).shape / 10)
    rates = [mode.rate]
    for _ in range(8):
        mode = iterate(means, u, now, sizes, heal, most, mode)
        settled = any(abs(mode.rate - rate) <= 0.07 * rate for rate in rates[-2:])
        rates.append(mode.rate)
        if settled or not mode.clear:
            break
    # The rates alternate if the mode oscillates.
    rate = float(np.sqrt(rates[-1] * rates[-2]))
    return mode._replace(rate=rate if mode.clear else max(rate, mode.rate))


def iterate(
    means: PatchMeans, u: Array, now: int, sizes: Array, heal: int, most: int, mode: Mode
) -> Mode:
    """Apply the Jacobian of the means' slope to a mode, by a central difference."""
    scale, steps = sizes[:, None], mode.steps
    change = means.spread(scale * mode.shape * means.free)
    while True:
        starts, bursts = [], []
        for sign in 1, -1:
            starts.append(means.of(_lift(means, u, now, sign * change)))
            means.step(heal)
            bursts.append(means.burst(steps))
        cause = share((starts[0] - starts[1]) * means.free, scale)
        effect = share(bursts[0].slope - bursts[1].slope, scale)
        noise = share(np.sqrt((bursts[0].variance + bursts[1].variance) / steps), scale)
        rate = float(share(np.linalg.norm(effect), np.linalg.norm(cause)))
        size = np.abs(effect).max()
        clear = bool(size >= _CLEAR * np.sqrt((noise**2).mean(axis=1).max()))
        if clear or not cause.any() or 2 * steps > most or rate * steps > 0.3:
            return Mode(rate, effect / size if size else mode.shape, steps, clear)
        steps *= 2


def share(part: Array | np.floating, whole: Array | np.floating) -> Array:
    """A ratio that is zero where the whole is."""
    return np.where(whole != 0, part, 0) / np.where(whole != 0, whole, 1)


def _lift(means: PatchMeans, u: Array, now: int, change: Array) -> Array:
    """Go on from changed fields, within the range that the simulator takes, and return them."""
    changed = means.keeping_sign(u + change, u)
    if not means.lifts(changed, now):
        changed = np.clip(changed, *means.extremes(u))
        means.micro.restart(changed, now)
    return changed


def _after(means: PatchMeans, u: Array, now: int, steps: int) -> Array:
    means.micro.restart(u, now)
    means.step(steps)
    return means.micro.snapshot()


def _at_walls(means: PatchMeans) -> NDArray[np.bool_]:
    found = np.zeros(means.free.shape[1], bool)
    for wall in means.micro.exchange.interpolation.walls:
        found |= wall.touches(np.arange(len(found)))
    return found
