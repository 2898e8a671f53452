"""Runge–Kutta methods, as Butcher tableaux."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqfree import validation as check
from eqfree.solvers.solver import OdeSystem, Solver
from eqfree.validation import Array

_HIGHEST_CHECKED = 8  # order


class RungeKutta(Solver):
    """An explicit Runge–Kutta method given by its Butcher tableau, for `simulate(method=…)`.

    Args:
        a: The tableau's rows, the first of which is empty. Zeros at their ends may be left out.
        b: The weights of the stages.
        order: The method's order. The tableau is checked against it, up to order 8.
        embedded: The weights of an embedded method, whose difference from the main method estimates
            the error. If there is one more weight than in `b`, the last applies to the slope at the
            end of the step. With embedded weights the method runs as fast as the built-in ones.

    Examples:
        >>> heun = ef.RungeKutta([[], [1]], b=[1 / 2, 1 / 2], order=2, embedded=[1, 0])
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> run = heat.simulate(np.sin, t_end=0.2, method=heun)
        >>> run.at(np.pi / 2).round(2)  # exp(−0.2)
        array([0.82])
    """

    def __init__(self, a: Any, b: ArrayLike, order: int, embedded: ArrayLike | None = None) -> None:
        self.b, self.order = np.atleast_1d(check.real_array("b", b)), check.count("order", order)
        self.a = _square(a, len(self.b))
        if (found := order_of(self.a, self.b)) < min(self.order, _HIGHEST_CHECKED):
            raise ValueError(
                f"The tableau has order {found}, but order={order}. Check a and b, and give them "
                "to full precision, as in 1 / 3."
            )
        self.embedded = None if embedded is None else check.real_array("embedded", embedded)
        self._pair: Any = None if embedded is None else _with_error_weights(self)

    def step(
        self, system: OdeSystem, t: float, y: Array, dt: float, memory: dict[str, Any]
    ) -> Array:
        slopes = np.zeros((len(self.b), len(y)))
        for stage, row in enumerate(self.a):
            slopes[stage] = system.rate(t + row.sum() * dt, y + dt * (row @ slopes))
        return np.asarray(y + dt * (self.b @ slopes))


def kernel_tableau(method: RungeKutta) -> Any:
    """The rows of a pair whose last stage is the new state, followed by the weights of its error
    estimate; and the power of the step at which that estimate falls. None if there is none."""
    return method._pair


def _with_error_weights(method: RungeKutta) -> tuple[Array, int] | None:
    a, b, embedded = method.a, method.b, np.atleast_1d(np.asarray(method.embedded))
    if not (np.array_equal(a[-1], b) and len(embedded) == len(b)):
        a, b = np.pad(np.vstack([a, b]), [(0, 0), (0, 1)]), np.append(b, 0)
    embedded = np.append(embedded, 0) if len(embedded) < len(b) else embedded
    if embedded.shape != b.shape or not (order := order_of(a, embedded)) or (embedded == b).all():
        raise ValueError(
            f"embedded must be {len(method.b)} weights, or one more, that sum to 1 and differ "
            f"from b, but is {method.embedded}. Give the second method's own weights."
        )
    nodes = a.sum(axis=1)
    if np.abs((np.abs(nodes[:, None] - nodes) < 1e-9) @ (b - embedded)).max() < 1e-12:
        return None  # the two weigh each time alike, so their difference is blind to forcing
    return np.vstack([a, b - embedded]), min(order, method.order) + 1


def order_of(a: Array, b: Array) -> int:
    """By Butcher's conditions: b·Φ(τ) = 1/γ(τ) for every rooted tree τ up to that order."""
    forests, trees = [[(np.ones(len(b)), 1)]], list[Any]([[]])  # (Φ, γ), by the number of nodes
    for n in range(1, _HIGHEST_CHECKED + 1):
        trees.append([(phi, n * gamma) for phi, gamma in forests[-1]])
        if not all(abs(gamma * (b @ phi) - 1) < 1e-7 for phi, gamma in trees[n]):
            return n - 1
        pairs = ((x, y) for k in range(1, n + 1) for x in trees[k] for y in forests[n - k])
        forests.append([((a @ phi) * rest, gamma * more) for (phi, gamma), (rest, more) in pairs])
    return _HIGHEST_CHECKED


def _square(rows: Any, size: int) -> Array:
    given = [check.real_array("a", row).ravel() for row in (rows if np.iterable(rows) else [])]
    if len(given) != size or any(row[stage:].any() for stage, row in enumerate(given)):
        raise ValueError(
            f"a must have a row for each of the {size} weights in b, with entries only below the "
            f"diagonal, as in [[], [1]], but is {rows!r:.80}. For an implicit method, subclass "
            "Solver."
        )
    return np.array([np.pad(row[:size], (0, size - len(row[:size]))) for row in given])


# Dormand and Prince (1980).
DORMAND_PRINCE = RungeKutta(
    [
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    ],
    b=[35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    order=5,
    embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
)

# Kutta's 3/8 rule, with a third-order estimate. Unlike the classical rule's, it sees forcing too.
THREE_EIGHTHS = RungeKutta(
    [[], [1 / 3], [-1 / 3, 1], [1, -1, 1]],
    b=[1 / 8, 3 / 8, 3 / 8, 1 / 8],
    order=4,
    embedded=[1 / 12, 1 / 2, 1 / 4, 0, 1 / 6],
)
