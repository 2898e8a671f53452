"""Interpolation weights: the mathematics of coupling."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqfree.validation import Array


def lagrange_weights(nodes: NDArray[Any], x: Any) -> NDArray[Any]:
    """Weights w such that w @ f(nodes) is the interpolating polynomial at x.

    The nodes lie along the last axis. The arithmetic is that of the arguments, so it can be exact.
    """
    nodes = np.asfortranarray(nodes)  # so that NumPy's inner loops run along the long axis
    reach = np.subtract(np.asarray(x)[..., None], nodes, order="F")
    weights: NDArray[Any] = 0 * reach + 1
    for k in range(nodes.shape[-1]):  # each node gives a factor to every weight but its own
        own, gaps = weights[..., k], nodes - nodes[..., k, None]
        gaps[..., k] = 1
        weights = weights * reach[..., k, None] / gaps
        weights[..., k] = own
    return np.ascontiguousarray(weights)


def polynomial_weights(nodes: NDArray[Any], own: int, x: Any, gamma: Any) -> NDArray[Any]:
    """W = L₀ + γ(L₂ − L₀) + γ²(L₄ − L₂) + …, where Lₚ interpolates on the p + 1 nearest nodes.

    `nodes[own]` is the patch's own node. On evenly spaced nodes this is Stirling's series. An odd
    order takes the place of the even one above it.
    """
    size = nodes.shape[-1]
    terms = []
    for order in [*range(0, size - 1, 2), size - 1]:
        first = min(max(own - order // 2, 0), size - 1 - order)
        weights = lagrange_weights(nodes[..., first : first + order + 1], x)
        term = np.zeros((*weights.shape[:-1], size), dtype=weights.dtype)
        term[..., first : first + order + 1] = weights
        terms.append(term)
    total = terms[0]
    for k in range(1, len(terms)):
        total = total + (terms[k] - terms[k - 1]) * gamma**k
    return total


def spectral_weights(size: int, x: Array) -> Array:
    """Weights of the trigonometric interpolant at each x, from samples at 0, 1, …, size − 1.

    On an even number of samples the Nyquist mode is kept, as a cosine.
    """
    phases = np.exp(-2j * np.pi * np.outer(x, np.fft.rfftfreq(size)))
    return np.fft.irfft(phases, size)
