"""What is asked of a batch of patches, and what comes back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from eqfree.closure.measured import polynomials
from eqfree.closure.measured.functions import terms
from eqfree.validation import Array, Indices

BLOCKS = 8  # the parts of a random trial, whose scatter gives its error


@dataclass(frozen=True)
class Trials:
    """Independent experiments. Each array has an entry for each.

    Attributes:
        level: The fields at the centre, `(trials, fields)`.
        jump: Their change from there to the edge, `(trials, fields, axes)`.
        shape: A number that chooses among an experiment's patterns of edge values or waves.
        patch: The number of the patch at whose place it is made.
        stream: What sets its random stream apart from all others.
        start: The uniform fields to lift, if they are not those that the edges will be held at.
        wide: Whether the patches are twice as wide as the grid's.
        steep: Whether a wave is a short one.
        settle: The steps to take before measuring; for a steady box, the most.
        steps: The steps in each block.
        period: The steps in one swing of the edge values, or zero if they are held still.
        replicas: How many patches make each trial.
        prescribed: Whether to take the edge values for the profile, rather than to measure it.
    """

    level: Array
    jump: Array
    shape: Indices
    patch: Indices
    stream: Indices
    start: Array | None = None
    t: float = 0.0
    wide: bool = False
    steep: bool = False
    settle: int = 0
    steps: int = 1
    period: int = 0
    replicas: int = 1
    prescribed: bool = False

    @classmethod
    def of(cls, level: Array, jump: Array, patch: Any, shape: Any = 0) -> "Trials":
        zeros = np.zeros(len(level), np.int64)
        return cls(level, jump, zeros + shape, zeros + patch, zeros)

    def __len__(self) -> int:
        return len(self.level)

    def take(self, which: Any) -> "Trials":
        arrays: Any = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def joined(self, other: "Trials") -> "Trials":
        """These, followed by others, with the settings of these."""
        names = (k for k, v in vars(self).items() if isinstance(v, np.ndarray))
        arrays: Any = {k: np.concatenate([vars(self)[k], vars(other)[k]]) for k in names}
        return replace(self, **arrays)


class Row(NamedTuple):
    """One of the balances that a trial gives for each field.

    Attributes:
        kind: Those of one kind are alike in their noise.
        quantity: Which of diffusion, drift and source it is compared with.
        fitted: Whether it enters the fit, or serves only to test it.
        slack: How far it may be out by rounding or by discretisation, in units of D × the span.
        unit: What turns a drift into its units; or in a weak form, D × the span.
        digits: The share of its values that a deterministic trial is not trusted to.
    """

    kind: str
    quantity: int
    fitted: bool = True
    slack: float = 0.0
    unit: float = 1.0
    digits: float = 1e-8


class Balances(NamedTuple):
    """Linear equations for the functions: each value is a weighted sum of S and J at some points.

    Attributes:
        values: `(trials, blocks, fields, rows)`.
        u: The fields at the points, `(trials, blocks, fields, points)`.
        gradient: Their gradients, `(trials, blocks, fields, axes, points)`.
        effort: What each trial's variance is inversely proportional to.
        weights: `(rows, 1 + axes, points)`.
    """

    values: Array
    u: Array
    gradient: Array
    effort: Array
    weights: Array
    rows: tuple[Row, ...]

    def take(self, which: Any) -> "Balances":
        """Those of some of the trials."""
        values, u, gradient, effort = (a[which] for a in self[:4])
        return self._replace(values=values, u=u, gradient=gradient, effort=effort)

    def row(self, k: int) -> "Balances":
        """One of each trial's balances alone."""
        values, weights = self.values[..., [k]], self.weights[[k]]
        return self._replace(values=values, weights=weights, rows=(self.rows[k],))

    def design(self, span: Array, degree: int) -> Array:
        """What each coefficient adds to each value, `(trials, blocks, rows, terms, count)`.

        The noise in a block's profile would bias a nonlinear function of it. So each block gets its
        jackknife pseudo-value, from the mean profiles with it and without it.
        """
        if (blocks := self.values.shape[1]) == 1:
            return self._design(span, degree, self.u, self.gradient)
        means = [a.mean(axis=1, keepdims=True) for a in (self.u, self.gradient)]
        pairs = zip(means, (self.u, self.gradient), strict=True)
        others = [(blocks * mean - a) / (blocks - 1) for mean, a in pairs]
        whole = self._design(span, degree, *means)
        return np.asarray(blocks * whole - (blocks - 1) * self._design(span, degree, *others))

    def _design(self, span: Array, degree: int, u: Array, gradient: Array) -> Array:
        patterns = terms(*gradient.shape[2:4]).patterns
        slopes = -gradient.reshape(*u.shape[:2], -1, u.shape[-1])
        factors = np.concatenate([np.ones_like(u[:, :, :1]), slopes], axis=2)
        basis = np.moveaxis(polynomials.basis(span, np.moveaxis(u, 2, 0), degree, np.inf), 0, -1)
        weights = np.einsum("rip,tij->rtjp", self.weights, patterns)
        found = np.zeros((*u.shape[:2], *weights.shape[:2], basis.shape[-1]))
        for j in range(factors.shape[2]):
            part = weights[:, :, j].reshape(-1, u.shape[-1]) @ (factors[:, :, j, :, None] * basis)
            found += part.reshape(found.shape)
        return found


def joined(parts: list[Balances]) -> Balances:
    """The trials of several batches of one kind."""
    values, u, gradient, effort = (
        np.ascontiguousarray(np.concatenate([part[k] for part in parts])) for k in range(4)
    )
    return parts[0]._replace(values=values, u=u, gradient=gradient, effort=effort)
