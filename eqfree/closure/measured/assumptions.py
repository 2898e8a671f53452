"""Testing what the equation assumes, by trials that it was not fitted to."""

from typing import NamedTuple

import numpy as np

from eqfree.closure.measured.bench import Bench
from eqfree.closure.measured.functions import DIFFUSION, DRIFT, SOURCE, Functions
from eqfree.closure.measured.trials import Balances
from eqfree.results.report import Finding, Report
from eqfree.validation import Array, Indices

FALSE_ALARM = 2e-5  # the chance that noise fails a test, each time that it is looked at
LINEAR, SIZE, MEMORY = "linear in the gradient", "independent of size", "no memory"
EVERYWHERE, CONSERVED, STORAGE = "same everywhere", "no hidden source", "no hidden storage"

_FAULTS = {
    LINEAR: "At another gradient, {what} differs by {amount}. It saturates, or "
    "depends on the gradient in some other way, so the equation holds at best for gradients like "
    "those that it was measured at. Run the scheme itself.",
    SIZE: "In a patch twice as wide, {what} differs by {amount}. The transport is not local, as "
    "with long jumps, or the patches are too small to hold the microstructure or their boundary "
    "layers. Try more points. If it persists, there is no diffusion equation.",
    MEMORY: "In a patch that had other values a while before, {what} differs by {amount}. "
    "Something that is not among the fields changes slowly. Make it a field, and give it a span.",
    EVERYWHERE: "At another place or time, {what} differs by {amount}. The equation is that of "
    "the middle of the domain at t = 0. Run the scheme itself, or measure each material alone.",
    CONSERVED: "The profile in a patch is not the one that the reported flux and source would "
    "make: they miss {amount}. Something is made or lost that source does not "
    "report, or the transport is not local.",
    STORAGE: "A patch follows oscillating edge values at another speed than its flux implies, by "
    "{amount}. The flux is in the wrong units, or some of it goes into a store that the "
    "field does not count, such as traps. Report the whole of what is conserved as the "
    "field.",
}
_PASSES = {
    LINEAR: "At another gradient",
    SIZE: "In a patch twice as wide",
    MEMORY: "In a patch that had other values a while before",
    EVERYWHERE: "At other places and times",
    CONSERVED: "In the profile of a patch",
    STORAGE: "In how fast a patch follows its edges",
}


class Comparison(NamedTuple):
    """How far some trials are from the equation.

    Attributes:
        chance: That noise would put them so far beyond what is allowed.
        amount: The most significant difference, as a share of the quantity that it is in.
        kind: The kind of balance that has it.
        noise: A fifth of the share that would fail, in the first kind of balance.
        shares: The largest difference in each of diffusion, drift and source.
    """

    chance: float
    amount: float
    kind: str
    quantity: int
    noise: float
    shares: Array

    @property
    def failed(self) -> bool:
        return self.chance < FALSE_ALARM


def compare(
    bench: Bench,
    found: Functions,
    data: Balances,
    allowed: float,
    *,
    groups: Indices | None = None,
    control: Balances | None = None,
    leeway: Array | float = 0.0,
) -> Comparison:
    """Compare trials with the equation, or their residuals with those of a control.

    Args:
        allowed: The share of each quantity by which they may differ.
        groups: Numbers from zero. Trials that have the same are pooled.
        control: Trials like them but for what is tested, or like the first few of them.
        leeway: By how much more they may differ, `(trials, fields, rows)`.
    """
    from scipy.special import fdtrc

    design, residuals = _residuals(found, data)
    scales, flow = _scales(bench, found, data, design)
    slack = np.outer(flow, [row.slack for row in data.rows])
    weak = np.array([row.kind == "balance" for row in data.rows])
    if control is not None:  # the errors of discretisation are the same in both
        other, theirs = _residuals(found, control.take(np.arange(len(design)) % len(control.u)))
        design, residuals = design - other, residuals - theirs
        left = 0.1 if bench.is_random else 1e-4  # of a past, once a patch has settled
        slack = np.where(weak, left, 1) * slack
    groups = np.arange(len(design)) if groups is None else groups
    pooling = (groups == np.arange(groups.max() + 1)[:, None]) * data.effort
    effort = pooling.sum(axis=1)
    pooling = pooling / effort[:, None]
    mean, design = (np.tensordot(pooling, a, 1) for a in (residuals.mean(axis=1), design))
    variance, freedom = _noise(data, residuals)
    variance = variance / effort[:, None, None] + np.square(1e-7 * scales) + 1e-300
    limit = allowed * scales + slack + leeway
    excess = np.sign(mean) * np.maximum(np.abs(mean) - limit, 0)

    rows = design.reshape(mean.size, -1)
    errors = np.sqrt(variance.ravel() + ((rows @ found.covariance) * rows).sum(axis=1))
    scores = excess.ravel() / errors
    if bench.is_random:  # all the rows together, whose errors are correlated through the fit's
        covariance = np.diag(variance.ravel()) + rows @ found.covariance @ rows.T
        chi = scores @ np.linalg.solve(covariance / np.outer(errors, errors), scores)
        chance = float(fdtrc(mean.size, freedom, chi / mean.size))
    else:
        chance = float(np.abs(scores).max() < 3)
    references = np.where(weak, np.outer(flow, [r.unit for r in data.rows]) + 1e-150, scales)
    shares, quantities = np.abs(mean) / references, np.array([row.quantity for row in data.rows])
    unseen = errors.reshape(mean.shape) / np.sqrt(len(mean)) + limit / 5
    noise = np.median((unseen / references)[..., quantities == quantities[0]])
    worst = np.unravel_index(np.abs(scores).argmax(), mean.shape)
    beyond = np.maximum(np.abs(mean) - slack, 0) / scales
    largest = [beyond[..., quantities == q].max(initial=0) for q in range(3)]
    row = data.rows[worst[-1]]
    return Comparison(
        chance, float(shares[worst]), row.kind, row.quantity, float(noise), np.array(largest)
    )


def _residuals(found: Functions, data: Balances) -> tuple[Array, Array]:
    """The mean design, `(trials, fields, rows, coefficients)`, and the blocks' residuals."""
    field, term, number = found.index
    design = data.design(found.span, found.degree)[:, :, None, :, term, number]
    design = design * (np.arange(len(found.span))[:, None, None] == field)
    return design.mean(axis=1), data.values - design @ found.values


def _scales(bench: Bench, found: Functions, data: Balances, design: Array) -> tuple[Array, Array]:
    """What each field's balances are compared with, `(fields, rows)`; and its D × its span."""
    sizes = found.sizes(bench.length).max(axis=-1)
    flow = sizes[:, 1, 1] * bench.widths[0]
    of_diffusion = found.places[:, :, 1:].any(axis=(0, 1, 2, 3))
    diffusive = np.abs(design @ (found.values * of_diffusion))
    own = diffusive[..., [row.quantity == DIFFUSION for row in data.rows]]
    by_quantity = [own.max(axis=(0, 2), initial=0), sizes[:, 1, 0], sizes[:, 0, 0]]
    scales = np.transpose(
        [
            by_quantity[row.quantity] * (row.unit if row.quantity == DRIFT else 1)
            for row in data.rows
        ]
    )
    # Beside a source, rates do not show a diffusion or a drift that is very much weaker.
    least = np.outer(1e-3 * sizes[:, 0, 0], [row.kind.endswith("rate") for row in data.rows])
    return np.maximum(scales, least) + 1e-150, flow


def _noise(data: Balances, residuals: Array) -> tuple[Array, float]:
    """The variance of each field's balances at unit effort, and its degrees of freedom."""
    if (blocks := residuals.shape[1]) == 1:
        return np.zeros(residuals.shape[2:]), np.inf
    each = residuals.var(axis=1, ddof=1) / blocks * data.effort[:, None, None]
    kinds = np.array([row.kind for row in data.rows])
    pooled = [each[..., kinds == kind].mean(axis=(0, 2)) for kind in kinds]
    return np.transpose(pooled), (blocks - 1.0) * len(each) * min(len(kinds), 2)


def storage(bench: Bench, found: Functions, data: Balances, relaxation: float) -> Comparison:
    """Compare trials of swinging edges with the equation that the flux gave.

    If a step is a good part of the box's relaxation time, the box seems quicker than it is.
    """
    data = data.row(0)
    result = compare(bench, found, data, 0.25)
    seen, residuals = data.values.mean(axis=1), _residuals(found, data)[1].mean(axis=1)
    slower = np.square(seen).sum() < np.square(seen - residuals).sum()
    return result if slower or relaxation >= 8 else result._replace(chance=1.0)


def variation(found: Functions, level: Array, jump: Array) -> tuple[Array, Array]:
    """How much each entry of the table changes from a level to its edges, and how much it bends."""
    reach = np.abs(jump).max(axis=2).T
    low, middle, high = (found.table(level.T + sign * reach) for sign in (-1, 0, 1))
    return np.abs(high - low) / 2, np.abs(high - 2 * middle + low)


def finding(name: str, result: Comparison, random: bool) -> Finding:
    if result.failed:
        what = ("the flux", "the drift", "the source")[result.quantity]
        amount = f"{100 * result.amount:.2g} %" if result.amount < 0.99 else "its own size or more"
        if result.kind == "balance":
            what, amount = "the balance of flux and source", f"{amount} of what diffuses in it"
        if result.quantity == SOURCE and result.kind.endswith(" source"):
            what = "the source, which should not depend on it,"
        return Finding(name, "fail", _FAULTS[name].format(what=what, amount=amount))
    if not random:
        return Finding(name, "pass", f"{_PASSES[name]}, nothing differs.")
    seen = f"a difference of {max(1, 500 * result.noise):.0f} %"
    seen += (
        " of what diffuses in a patch" if name == CONSERVED else " in the flux" * (name != STORAGE)
    )
    return Finding(name, "pass", f"{_PASSES[name]}, nothing differs; {seen} would show.")


def report(findings: dict[str, Finding], reason: str) -> Report:
    """With those that were never made, for this reason, as skipped."""
    missing = {name: Finding(name, "skip", f"Not tested: {reason}.") for name in _FAULTS}
    del missing[CONSERVED], missing[STORAGE]  # they are not for every simulator
    return Report("Assumptions", tuple((missing | findings).values()))
