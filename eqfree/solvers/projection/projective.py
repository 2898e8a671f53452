"""`projective`, and the checks on its arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.errors import SimulationError
from eqfree.solvers.projection.designed import DesignedBursts
from eqfree.solvers.projection.leaps import Leaps
from eqfree.solvers.projection.measured import MeasuredBursts, bursts_of
from eqfree.solvers.projection.model import Model, is_burst
from eqfree.solvers.projection.slopes import Slopes, Tolerance
from eqfree.solvers.projection.trajectory import Trajectory
from eqfree.validation import Array


def projective(
    burst: Callable[..., Any],
    y0: ArrayLike,
    t_span: ArrayLike,
    *,
    t_eval: ArrayLike | None = None,
    order: int = 4,
    rtol: float = 1e-3,
    atol: ArrayLike | None = None,
    burst_length: float | None = None,
    dt: float | None = None,
    restrict: Callable[[Array], ArrayLike] | None = None,
    lift: Callable[[Array], ArrayLike] | None = None,
    keep_bursts: bool = False,
) -> Any:
    """Integrate a stiff system of ODEs, or a microscale simulator, by projective integration.

    The method runs short bursts, in which the fast modes decay, estimates the slow time derivative
    from them, and extrapolates with a long Runge–Kutta step. It needs no patches.

    Args:
        burst: The system, as one of two kinds of function. One that needs two arguments is a
            right-hand side `f(t, y)`, and returns dy/dt. One that needs three is a simulator
            `burst(t, y, duration)`, and returns `(times, states)` with a row for each time, or the
            result of `solve_ivp`.
        y0: The initial state, of shape `(n,)`. With `lift`, it holds the macroscale variables.
        t_span: The first and the last time. If they decrease, the steps go backwards along the slow
            manifold, while the bursts still run forwards.
        t_eval: The times to report, in the order of `t_span`. The default is the end of each step.
        order: The order of the projective steps: 2 or 4.
        rtol: The relative tolerance.
        atol: The absolute tolerance: one number, or one for each variable. The default is a
            thousandth of `rtol` times each variable's largest size so far, which suits any units.
        burst_length: The duration of a burst, which should be 10 to 20 times the decay time of the
            slowest of the fast modes. A simulator needs it. A right-hand side does not, because its
            bursts are designed from its Jacobian's eigenvalues; if you give a length anyway, the
            bursts are run by SciPy's RK45.
        dt: A fixed length for the projective steps, which then have no error control. It is
            positive in either direction.
        restrict: A function `restrict(state)` that returns the macroscale variables of a microscale
            state.
        lift: A function `lift(y)` that returns a microscale state, as a vector, with the macroscale
            variables `y`.
        keep_bursts: Whether to return every burst.

    Returns:
        A result like that of `scipy.integrate.solve_ivp`, with `t`, `y` of shape `(n, times)`,
            `nfev`, `success`, `status` and `message`. `nfev` counts the evaluations of a right-hand
            side, or the calls of a simulator that reports no `nfev` of its own. `slopes`, of shape
            `(n, len(t_slopes))`, holds dy/dt at the ends of the projective steps. `bursts` is None;
            or with `keep_bursts`, a list of `(times, states)` with a column for each time.

    Raises:
        SimulationError: If the run cannot go on. Its `run` is the result so far, in which `success`
            is False.

    Examples:
        >>> def enzyme(t, u):
        ...     x, y = u
        ...     return [-x + (x + 0.5) * y, (x - (x + 1) * y) / 1e-4]
        >>> result = ef.projective(enzyme, [1, 0], (0, 6), t_eval=[3, 6])
        >>> result.y.round(2)
        array([[0.4 , 0.12],
               [0.29, 0.11]])
        >>> result.nfev < 2000
        True
    """
    y, span = _state(y0), _span(t_span)
    if check.count("order", order) not in (2, 4):
        raise ValueError(f"order must be 2 or 4, but is {order}.")
    if not 1e-13 <= (rtol := check.positive("rtol", rtol)) < 1:
        raise ValueError(f"rtol must be at least 1e-13 and below 1, but is {rtol:g}.")
    dt = None if dt is None else check.positive("dt", dt)
    tolerance = Tolerance(y, rtol, _atol(atol, len(y)))
    keep = check.flag("keep_bursts", keep_bursts)
    bursts = is_burst(burst, burst_length is not None)
    model = Model(burst, y, restrict, lift, keep)
    path = Trajectory(span, None if t_eval is None else _times(t_eval, span), model)
    if not (bursts or np.isfinite(model.rate(span[0], model.lift(y))).all()):
        raise ValueError(
            f"The rate is not finite at the start, t = {span[0]:.12g}. "
            "Check y0, and the rate's divisions, roots and logarithms."
        )
    slopes: Slopes
    if burst_length is not None:
        length = _length(burst_length, span, dt)
        if not bursts:
            # A step multiplies the error of a burst's last states by its own length over theirs.
            fine = float(np.clip(0.1 * rtol * length / (path.span or length), 1e-13, 1e-7))
            model.function = bursts_of(Model(burst, y, None, None, False).rate, fine)
        slopes = MeasuredBursts(model, tolerance, length, bool(dt))
    elif bursts:
        raise TypeError(
            "The function needs three arguments, so it is a burst(t, y, duration), and needs "
            "burst_length: 10 to 20 times the time in which its fast modes decay. If it is a rate "
            "with a parameter, pass lambda t, y: f(t, y, parameter)."
        )
    else:
        slopes = DesignedBursts(model, tolerance, y, span, bool(dt))
    try:
        with np.errstate(all="ignore"):  # a trial step that overflows is rejected
            Leaps(slopes, path, y, order, dt).run()
    except SimulationError as error:
        error.run = path.result(str(error))
        raise
    return path.result()


def _state(y0: Any) -> Array:
    y = np.array(check.real_array("y0", y0), ndmin=1)
    if y.ndim != 1 or not len(y) or not np.isfinite(y).all():
        raise ValueError(f"y0 must be a vector of finite numbers, but is {y0!r:.80}.")
    return y


def _span(t_span: Any) -> tuple[float, float]:
    span = check.real_array("t_span", t_span)
    if span.shape != (2,) or not np.isfinite(span).all():
        raise ValueError(
            f"t_span must be two finite times, but is {t_span!r:.80}. The order of the arguments "
            "is (burst, y0, t_span), and further times go in t_eval."
        )
    return float(span[0]), float(span[1])


def _times(t_eval: Any, span: tuple[float, float]) -> Array:
    times, sign = np.atleast_1d(check.real_array("t_eval", t_eval)), np.sign(span[1] - span[0])
    inside = times.ndim == 1 and ((min(span) <= times) & (times <= max(span))).all()
    if not (inside and (sign * np.diff(times) > 0).all()):
        raise ValueError(
            f"t_eval must be a list of times within t_span={span}, in the same order and with no "
            f"repeats, but is {t_eval!r:.80}."
        )
    return times


def _atol(atol: Any, size: int) -> Array | None:
    if atol is None:
        return None
    given = check.real_array("atol", atol)
    if given.shape not in ((), (size,)) or not ((given >= 0) & (given < np.inf)).all():
        raise ValueError(
            f"atol must be one finite number or {size}, none below zero, but is {atol!r:.80}."
        )
    return given


def _length(burst_length: Any, span: tuple[float, float], dt: float | None) -> float:
    length, latest = check.positive("burst_length", burst_length), max(map(abs, span))
    if length < 1e4 * np.spacing(latest):
        raise ValueError(
            f"burst_length={length:g} is lost in the rounding of t = {latest:g}. Raise it, or "
            "count the time from the start of the run."
        )
    if dt and dt <= length:
        raise ValueError(
            f"dt={dt:g} must exceed burst_length={length:g}, or projection saves no work."
        )
    return length
