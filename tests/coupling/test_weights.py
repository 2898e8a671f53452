from fractions import Fraction
from math import comb, factorial, prod

import numpy as np
from hypothesis import given
from hypothesis.strategies import floats, fractions, integers

from eqfree.coupling.weights import polynomial_weights, spectral_weights


@given(half=integers(1, 5), own=integers(0, 10), x=floats(-1, 1))
def test_weights_reproduce_polynomials_up_to_their_order(half, own, x):
    nodes = np.sinh(np.arange(2 * half + 1) / 3 - 1)
    weights = polynomial_weights(nodes, own % len(nodes), x, 1.0)
    for power in range(len(nodes)):
        assert abs(weights @ nodes**power - x**power) < 1e-9


@given(half=integers(1, 4), x=fractions(-1, 1), gamma=fractions(0, 2))
def test_weights_are_stirlings_series(half, x, gamma):
    expected = np.array([Fraction(j == 0) for j in range(-half, half + 1)])
    for k in range(1, half + 1):
        c = x * prod(x**2 - j**2 for j in range(1, k))
        for j in range(-k, k + 1):
            even = (-1) ** (k + j) * comb(2 * k, k + j)  # δ^(2k); μδ^(2k−1) is j/2k times it
            expected[half + j] += gamma**k * c * even * (j + x) / factorial(2 * k)
    nodes = np.array([Fraction(j) for j in range(-half, half + 1)])
    assert list(polynomial_weights(nodes, half, x, gamma)) == list(expected)


@given(size=integers(1, 12), x=floats(-1, 1), phase=floats(0, 6))
def test_spectral_weights_reproduce_resolved_modes(size, x, phase):
    (weights,) = spectral_weights(size, np.array([x]))
    for k in 2 * np.pi * np.arange((size + 1) // 2) / size:
        assert abs(weights @ np.cos(k * np.arange(size) + phase) - np.cos(k * x + phase)) < 1e-13
