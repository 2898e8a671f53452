"""Interpolation from all the patches along a periodic axis, as a cyclic convolution."""

import math

import numpy as np

from eqfree.compiled.buffers import aligned_zeros
from eqfree.compiled.lane_kernels import LANES
from eqfree.exchange.fourier_kernels import convolve
from eqfree.validation import Array, Indices

# Transforms are quicker than sums once these have so many terms for each value that is transformed,
# and so many in a whole row.
_LEAST_TERMS, _LEAST_WORK = 16, 2**13


class Convolution:
    """The moves along one axis, at a cost per value that grows as the logarithm of its patches.

    Args:
        weights: By shift, those of the patches that lie 0, 1, 2, … further along the axis.
    """

    def __init__(self, moves: Indices, weights: Array) -> None:
        self.moves, self.size = moves, weights.shape[1]
        count, reach = _half_length(self.size), np.arange(1 - self.size, self.size)
        self.radices = np.array(_radices(count))
        change = np.zeros((len(weights), 2 * count))
        change[:, reach] = (weights - (np.arange(self.size) == 0))[:, -reach]
        roots = np.exp(-2j * np.pi * np.arange(count) / count)
        even, odd = (np.fft.fft(change[:, k::2]) / count for k in (0, 1))
        # A line's even and odd values are the two parts of z. These multiply z(k) and conj z(−k).
        factors = [even + 0.5j * (1 - roots) * odd, 0.5j * (1 + roots) * odd]
        self.roots = roots[:, None].view(float)
        self.factors = np.stack(factors, axis=-1).view(float)

    def run(self, moves: Indices, shape: tuple[int, int, int], state: Array, work: Array) -> None:
        """Its moves, with their rows numbered as `convolve` takes them."""
        buffers = aligned_zeros(4 * LANES * (2 * len(self.roots) + 1)).reshape(4, -1)
        convolve(moves, self.radices, self.roots, self.factors, shape, buffers, state, work)


def about(patches: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    """The numbers of patches before an axis, along it, and after it."""
    return math.prod(patches[:axis]), patches[axis], math.prod(patches[axis + 1 :])


def pays(patches: tuple[int, ...], axis: int) -> bool:
    """Whether transforms along this axis are quicker than sums over all its patches."""
    size = patches[axis]
    enough = size * math.prod(patches) >= _LEAST_WORK
    return enough and size**2 >= _LEAST_TERMS * 2 * _half_length(size)


def _half_length(size: int) -> int:
    """Half of the length to transform: the line's own, or one that holds it twice, with zeros."""
    lengths = [size // 2] * (size % 2 == 0) + [*range(size, size + min(size, 256))]
    return min(lengths, key=lambda n: n * sum(2 if r == 4 else r for r in _radices(n)))


def _radices(count: int) -> list[int]:
    """Its fours, and then its prime factors."""
    found = []
    for r in (4, *range(2, math.isqrt(count) + 1)):
        while count % r == 0:
            found.append(r)
            count //= r
    return found + [count] * (count > 1)
