"""Where in the span to drive a random simulator. Trials come in pairs, of opposite gradients."""

from dataclasses import replace

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.fitting import Fit
from eqfree.closure.measured.trials import Trials
from eqfree.validation import Array

# Windows in the span: the share of it from a patch's centre to its edge, and the end that it is
# pushed to, or 0 for anywhere. A source is better seen in a flat patch than in a steep one.
_WINDOWS = (
    *((0.6, 0), (0.35, -1), (0.35, 1), (0.2, -1), (0.2, 1), (0.25, 0), (0.4, 0), (0.15, 0)),
    *((0.1, -1), (0.1, 1), (0.04, -1), (0.04, 1)),
)
_FLAT = ((0.02, -1), (0.02, 1), (0.02, 0), (0.02, 0))


class Windows:
    """New trials, which go through the windows in turn, along each direction in turn.

    Attributes:
        beyond: How far edges may be held below and above each span, with its sign. A core falls
            short of its edges, so without that the ends of the span would cost ten times as much.
        flat: Whether to include the flat windows.
    """

    def __init__(self, bench: Bench, cautious: bool) -> None:
        self.bench, self.rng = bench, np.random.default_rng(bench.seed)
        self.used, self.flat = 0, False
        # Many fields cannot pass 0 or ±1, so edges go at most three quarters of the way to those.
        gaps = (np.array([-1.0, 0.0, 1.0]) - bench.span[..., None]) * np.array([[-1], [1]])
        nearest = np.where(gaps >= 0, gaps, np.inf).min(axis=-1)
        room = np.minimum(0.75 * nearest, 0.45 * bench.widths[:, None])
        self.beyond = room * [-1, 1] * (not cautious)

    def next(self, pairs: int) -> Trials:
        bench, numbers = self.bench, np.arange(self.used, self.used + pairs)
        turn, direction = np.divmod(numbers, len(bench.directions))
        self.used += pairs
        shares, ends = np.take([*_WINDOWS, *_FLAT * self.flat], turn, axis=0, mode="wrap").T
        jump = bench.directions[direction] * shares[:, None, None]
        anywhere = np.cos(np.pi * self.rng.random((pairs, len(bench.span))))
        places = np.where(jump.any(axis=2) & (ends[:, None] != 0), ends[:, None], anywhere)
        reach = jump.max(axis=2, keepdims=True)
        low, high = np.moveaxis(bench.span + np.clip(self.beyond, -reach, reach), -1, 0)
        room = np.maximum(reach[..., 0], 0.01 * bench.widths)
        shrink = np.minimum(1, 0.49 * (high - low) / room)
        level = (low + high) / 2 + places * ((high - low) / 2 - room * shrink)
        shapes = self.rng.permutation(pairs)
        return each_way(Trials.of(level, jump * shrink[..., None], bench.middle, shapes))


def each_way(trials: Trials) -> Trials:
    """Each trial, followed by its opposite: that tells a drift from diffusion."""
    both = trials.take(np.repeat(np.arange(len(trials)), 2))
    return replace(both, jump=both.jump * np.resize([1.0, -1.0], (len(both), 1, 1)))


def best_repeats(latest: Fit, length: float, gains: Array, pairs: int) -> list[int]:
    """The trials that would most reduce the largest errors, chosen a pair at a time.

    Args:
        length: The domain's length, which sets what errors in a drift and a source matter.
        gains: For each trial, the effort of a repeat over the effort that it had.
    """
    found, unknowns = latest.functions, latest.rows.shape[-1]
    basis = polynomials.basis(found.span, polynomials.mesh(found.span), found.degree)
    targets = np.einsum("fijkc,kn->fijnc", found.places @ latest.expansion, basis)
    units = np.sqrt(np.square(latest.rows).sum(axis=(0, 1)))
    targets = (targets / found.sizes(length)[..., None])[found.present].reshape(
        -1, unknowns
    ) / units
    rows = latest.rows / units
    information = np.einsum("trc,trd->cd", rows, rows)
    repeats = (rows * np.sqrt(gains)[:, None, None]).reshape(len(rows) // 2, -1, unknowns)
    chosen = []
    for _ in range(pairs):
        covariance = np.linalg.inv(information)
        variances, moved = ((targets @ covariance) * targets).sum(axis=1), repeats @ covariance
        falls = np.square(moved @ targets.T) @ (variances / variances.max()) ** 2
        best = int((falls / (1 + (moved * repeats).sum(axis=-1))).sum(axis=1).argmax())
        information = information + repeats[best].T @ repeats[best]
        chosen += [2 * best, 2 * best + 1]
    return chosen
