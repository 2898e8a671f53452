"""From a guess to a steady state, in any units, and whatever is conserved.

A conserved total is a left null vector w of the Jacobian. Newton's method is then given the further
equation w·(z − guess) = 0, and a further unknown: a source that holds the total still. The state is
steady only if that source comes out as zero.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from eqfree.analysis.dynamics import Dynamics
from eqfree.errors import SimulationError, SimulationWarning
from eqfree.linear.eigen import null_space
from eqfree.linear.jacobian import STEPS
from eqfree.linear.newton import factorise, newton
from eqfree.linear.scales import LONGEST, in_units, tried
from eqfree.validation import EPSILON, Array

_ROUNDING_LIMIT = 3e-3  # the share of its variation by which rounding may move a state unremarked
_BALANCED = 0.05  # the share of the sources' gross size that coupling may well leave unbalanced


class _Totals(NamedTuple):
    """Directions as columns, in the units of the state or of its rate."""

    weights: Array  # of the sums that are held
    sources: Array  # the rates that the Jacobian cannot balance
    free: Array  # the changes that it does not resist


class _Attempt(NamedTuple):
    z: Array
    steady: bool
    drifts: bool = False  # all is steady but a total
    blur: float = 0.0  # what rounding does to z, as a share of the changes that matter
    imbalance: float = np.inf  # the drift, as a share of the sources' gross size


def solve(
    problem: Dynamics, iterations: int = 60, stacklevel: int = 1, nearly: bool = False
) -> Array:
    """The steady state near the problem's guess, with the guess's conserved totals.

    With `nearly`, a state will do, with a warning, if only a slight imbalance makes a total drift.
    """
    guess, layout = problem.state.flatten(), problem.layout
    if not (rate := problem.rate(guess)).any():
        return guess
    if not np.isfinite(rate).all():
        raise _failure(problem, _Attempt(guess, False))

    def distance(attempt: _Attempt) -> float:
        return float(np.linalg.norm((attempt.z - guess) / units)) if attempt.steady else np.inf

    totals, ranges = _totals(problem, guess), layout.variation(guess)
    units = layout.spread(np.maximum(problem.sizes(guess), ranges))
    found = _newton(problem, guess, guess, totals, iterations)
    if found.drifts and totals and (moved := _drifted(problem, found.z, totals)) is not None:
        totals, guess = None, moved  # the Jacobian was singular only by chance
        found = _newton(problem, guess, guess, None, iterations)
    shape = np.linalg.norm(layout.spread(ranges) / units) / 2
    if not found.drifts and distance(found) > shape / 2 and (shape or not found.steady):
        relaxed = _relaxed(problem, guess)
        if relaxed is not guess:
            found = min(found, _newton(problem, relaxed, guess, totals, iterations), key=distance)
    if problem.has_nonlinear_walls and distance(found) > shape / 2:
        evolved = _evolved(problem, guess, units)
        found = min(found, _newton(problem, evolved, guess, totals, iterations), key=distance)
    if not totals and (later := _totals(problem, found.z)):
        held = _newton(problem, guess, guess, later, iterations)
        # A multiple root is singular too. But it leaves no residual, as a runaway does; and the
        # residual returns beyond it, as that of a source that only fades does not.
        states = found.z, 2 * found.z - guess, held.z
        ours, beyond, drift = (np.abs(tried(problem.rate, z) / units).max() for z in states)
        fades = found.blur > _ROUNDING_LIMIT and beyond < 1e-3 * drift
        if held.steady or (held.drifts and (fades or not (found.steady and ours < 1e-3 * drift))):
            found = held
    if nearly and found.imbalance < _BALANCED:
        message = f"{_imbalance(problem, found)} This state is steady but for that drift."
        warnings.warn(message, SimulationWarning, stacklevel=stacklevel + 1)
    elif not found.steady:
        raise _failure(problem, found)
    if found.blur > _ROUNDING_LIMIT:
        warnings.warn(
            f"Rounding leaves the steady state uncertain by {found.blur:.1%} of its variation. "
            "Subtract any large offset from the fields, or use a larger dx.",
            SimulationWarning,
            stacklevel=stacklevel + 1,
        )
    return found.z


def _imbalance(problem: Dynamics, attempt: _Attempt) -> str:
    return (
        f"The sources and the walls' fluxes balance only to {attempt.imbalance:.2g} of their size, "
        f"so a total drifts, with a residual of {np.abs(problem.rate(attempt.z)).max():.3g}. If "
        "they balance in the PDE, that is the coupling's error, and more patches or a higher order "
        "make it smaller. If they do not, no state is quite steady."
    )


def _failure(problem: Dynamics, attempt: _Attempt) -> SimulationError:
    residual = f"the residual is still {np.abs(problem.rate(attempt.z)).max():.3g}"
    if attempt.imbalance < _BALANCED:
        return SimulationError(f"{_imbalance(problem, attempt)} Fix a wall's value to stop it.")
    if attempt.drifts:
        return SimulationError(
            f"There is no steady state near this guess: a total rises or falls for ever, and "
            f"{residual}. Balance the sources against the fluxes through the walls, or fix a "
            "wall's value. If they balance in the PDE, more patches make the drift smaller."
        )
    return SimulationError(
        f"Newton's method did not converge: {residual}. "
        "There may be no steady state near this guess. Try a better one, such as the end of a "
        "run, or the steady state at a nearby parameter."
    )


def _totals(problem: Dynamics, z: Array) -> _Totals | None:
    """The conserved totals, from the null vectors of the Jacobian at z; None if it has none."""
    try:
        modes = problem.modes(z, matrix := problem.jacobian(z))
    except SimulationError:
        return None
    if not (count := int((np.abs(modes.rates) <= modes.neutral).sum())):
        return None
    sizes = np.maximum(problem.sizes(z), problem.layout.variation(z))
    units = problem.layout.spread(problem.layout.balanced(matrix, sizes))[:, None]
    matrix = in_units(matrix, units[:, 0])

    def kernel(matrix: Any) -> tuple[Array, Array]:
        basis = null_space(matrix, count)
        _, lengths, mixes = np.linalg.svd(matrix @ basis, full_matrices=False)
        return basis @ mixes[::-1].T, lengths

    (left, _), (right, lengths) = kernel(matrix.T), kernel(matrix)
    count = max(1, int((lengths <= 100 * modes.neutral).sum()))
    left, right = left[:, :count], right[:, :count]
    # A wave's total momentum is conserved, but must vanish; it is the mean level that is free.
    held = left if np.linalg.svd(left.T @ right, compute_uv=False).min() > 1e-6 else right
    return _Totals(held / units, (right if held is left else left) * units, right * units)


def _newton(
    problem: Dynamics, start: Array, guess: Array, totals: _Totals | None, iterations: int
) -> _Attempt:
    """Newton's method for the change from `start`. A stepper's steps come from the stepper."""
    from scipy import sparse

    layout, size, matrix = problem.layout, len(start), problem.jacobian(start)
    weights, sources, _ = totals or [np.zeros((size, 0))] * 3
    sizes = np.maximum(problem.sizes(start), layout.variation(start))

    def unit_columns(columns: Array) -> Array:
        return np.asarray(columns / np.abs(columns).max(axis=0))

    # A field's units are the largest of its size, its variation and its first steps.
    for settled in False, layout.count == 1, True:
        units = layout.spread(layout.balanced(matrix, sizes))
        norm = float(abs(in_units(matrix, units)).sum(axis=1).max()) or 1.0
        border = [
            norm * unit_columns(one) for one in (sources / units[:, None], weights * units[:, None])
        ]

        def bordered(matrix: Any, units: Array = units, border: list[Array] = border) -> Any:
            matrix = in_units(matrix, units)
            blocks = [[matrix, sparse.csc_array(border[0])], [sparse.csc_array(border[1].T), None]]
            return sparse.block_array(blocks, format="csc") if totals else matrix

        def residual(x: Array, units: Array = units, border: list[Array] = border) -> Array:
            f = tried(problem.rate, start + units * x[:size]) / units + border[0] @ x[size:]
            return np.append(f, border[1].T @ (x[:size] + (start - guess) / units))

        factors, zero = factorise(bordered(matrix)), np.zeros(size + weights.shape[1])
        if settled:
            break
        step = -factors.solve(residual(zero))
        first, second = (
            np.nan_to_num(layout.largest(units * s[:size]), posinf=0)
            for s in (step, factors.solve(residual(step)))
        )
        sizes = np.maximum(sizes, np.where(first > 1e-3 * sizes, first, second))

    def product(x: Array, v: Array) -> Array:
        along = problem.product(start + units * x[:size], units * v[:size]) / units
        return np.append(along + border[0] @ v[size:], border[1].T @ v[:size])

    found = newton(
        residual,
        lambda x: bordered(problem.jacobian(start + units * x[:size]) if x.any() else matrix),
        zero,
        iterations=iterations,
        scale=float(np.abs(layout.spread(layout.variation(start)) / units).max()),
        offset=float(np.abs(start / units).max()) + problem.system.noise,
        product=product if problem.dt else None,
    )
    z = start + units * found.x[:size]
    reach = max(1.0, float(np.abs(found.x[:size]).max()))
    rounding = 4 * EPSILON * max(norm, 1 / problem.dt if problem.dt else 0)
    drift = np.abs(border[0] @ found.x[size:]).max()
    changes = np.max(
        [layout.variation(z), layout.largest(z - guess), STEPS[4] * problem.sizes(start)], axis=0
    )
    blur = (
        0.0 if found.blur is None else (layout.largest(units * found.blur[:size]) / changes).max()
    )
    converged = found.converged and blur < 0.3
    drifts = converged and drift > rounding * (
        reach + np.abs(start / units).max() + problem.system.noise
    )
    imbalance = _net_share(problem, z, weights) if drifts else np.inf
    return _Attempt(z, converged and not drifts, bool(drifts), float(blur), imbalance)


def _net_share(problem: Dynamics, z: Array, weights: Array) -> float:
    """The totals' drift, as a share of what sources and walls put in here and take out there.

    Those are the part of the rate that differs from place to place, once each field is level.
    """
    layout = problem.layout
    labels = layout.spread(np.arange(layout.count)).astype(int)

    def levelled(values: Array) -> Array:
        return layout.spread(np.bincount(labels, values) / np.bincount(labels))

    sources = tried(problem.rate, levelled(z))
    gross = np.abs(weights.T) @ np.abs(sources - levelled(sources))
    net = np.abs(weights.T @ problem.rate(z))
    return float(net.max() / gross.max()) if gross.max() > 0 else np.inf


def _drifted(problem: Dynamics, z: Array, totals: _Totals) -> Array | None:
    """The state, moved with its drift until that changes; or None, if it never does."""
    rate = problem.rate(z)
    drift = totals.weights.T @ rate
    direction = totals.free @ np.linalg.lstsq(totals.weights.T @ totals.free, drift)[0]
    norm = np.abs(totals.weights.T) @ (abs(problem.jacobian(z)) @ np.abs(direction))
    time = 1 / LONGEST
    while time < LONGEST and EPSILON * time * norm.max() < 1e-2 * np.abs(drift).max():
        change = totals.weights.T @ tried(problem.rate, z + time * direction) - drift
        if not np.abs(change).max() < np.abs(drift).max() / 4:
            return z + time * direction if np.isfinite(change).all() else None
        time *= 2 if np.abs(change).max() > 1e-6 * np.abs(drift).max() else 16
    return None


def _relaxed(problem: Dynamics, z: Array) -> Array:
    """A few implicit Euler steps. Where a mode grows, Newton's step runs against the dynamics,
    and can leap far from the guess."""
    from scipy import sparse

    for _ in range(10):
        f = problem.rate(z)
        if not (np.isfinite(f).all() and np.isfinite((matrix := problem.jacobian(z)).data).all()):
            break
        rates = problem.modes(z, matrix).rates
        growth, slow = rates[0].real, np.abs(rates[:4]).max()
        if growth < -0.2 * slow or not slow:
            break
        units = problem.layout.spread(problem.layout.balanced(matrix, problem.sizes(z)))
        implicit = (2 * growth + slow) * sparse.eye_array(len(z)) - in_units(matrix, units)
        z = z + units * factorise(implicit).solve(f / units)
    return z


def _evolved(problem: Dynamics, z: Array, units: Array) -> Array:
    """The state after a few of its slow times. Unlike Newton's steps, the dynamics cannot pass the
    pole of a saturating wall, beyond which there may be a steady state that means nothing."""
    from scipy.integrate import BDF

    slow = np.abs(problem.modes(z, problem.jacobian(z)).rates[:2]).max()
    options: Any = {"rtol": 1e-10, "atol": 1e-4 * units, "jac": lambda t, y: problem.jacobian(y)}
    steps = BDF(lambda t, y: problem.rate(y), 0, z, 30 / slow if slow else 0, **options)
    for _ in range(200):
        if steps.status != "running":
            break
        steps.step()
    return np.asarray(steps.y)
