"""Butcher tableaux. The row after the stages holds the weights of the error estimate."""

import numpy as np

from eqfree.validation import Array


def _square(*rows: list[float]) -> Array:
    return np.array([row + [0.0] * (len(rows) - 1 - len(row)) for row in rows])


# Dormand and Prince (1980), orders 5 and 4.
DORMAND_PRINCE = _square(
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
)

# Kutta's 3/8 rule, with a third-order estimate. Unlike the classical rule's, it sees forcing too.
THREE_EIGHTHS = _square(
    [],
    [1 / 3],
    [-1 / 3, 1],
    [1, -1, 1],
    [1 / 8, 3 / 8, 3 / 8, 1 / 8],
    [1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6],
)
