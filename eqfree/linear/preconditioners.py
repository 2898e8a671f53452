"""Approximate solvers of (1 − G M) z = g, the system that is left once the patches are eliminated.

M interpolates edge values from the source values z, and G is each patch's response to its edges.
If all patches had the mean G and the grid were periodic, an FFT would leave a small matrix for each
wavenumber. Walls across one axis change only a few rows of patches, which the capacitance matrix
method allows for. With walls across several axes, each axis takes its turn, and then the corners
are solved by sparse LU.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqfree.linear.jacobian import Map, PatchJacobian
from eqfree.linear.links import Links
from eqfree.linear.shifted import patches_last, sparse_solver, times
from eqfree.validation import Array, Complex, Indices


def corner_depth(links: Links) -> int:
    """The patches along each side of a corner: a fifth of the grid, if their LU is cheap."""
    wanted = max(links.grid.patches[axis] for axis in links.walled) // 5
    affordable = math.isqrt(1400 // len(links.sources)) if links.grid.ndim == 2 else 0
    return max(3, min(wanted, affordable))


def preconditioner(response: Array, links: Links, edges: Indices) -> Map:
    """What gives z from g, both as `(sources, batch)`.

    Args:
        response: G, as `(sources, edges, batch)`.
        edges: Which of the links' edges it responds to.
    """
    if not links.walled:
        return _periodic(response, links, edges)
    first, stages = _across(links.walled[0], response, links, edges), []
    for axis in links.walled[1:]:
        patches = np.flatnonzero(np.isin(links.places(axis), links.irregular(axis)))
        stages.append((patches, _across(axis, response, links, edges)))
    if stages:
        near: Any = sum(links.near(axis, corner_depth(links)) for axis in links.walled)
        patches = np.flatnonzero(near > 1)
        stages.append((patches, _corners(patches, response, links, edges)))
    parts = [(links.into(at), np.ascontiguousarray(response[..., at])) for at, _ in stages]

    def solve(g: Array) -> Array:
        z = first(g)
        for (at, correction), (matrix, own) in zip(stages, parts, strict=True):
            left, values = np.zeros(g.shape), (matrix @ z.ravel()).reshape(-1, len(at))
            left[:, at] = g[:, at] - z[:, at] + times(own, values[edges])
            z += correction(left)
        return z

    return solve


def _inverse_symbol(mean: Array, links: Links, edges: Indices, axes: Sequence[int]) -> Complex:
    """(1 − G M)⁻¹ for each wavenumber, with the wavenumbers last."""
    symbol, count = links.symbol(axes), len(mean)
    matrices = np.zeros((count, count, symbol.shape[1]), complex)
    for column, edge in zip(mean.T, edges, strict=True):
        matrices[:, links.origins[edge]] += column[:, None] * symbol[edge]
    return np.asarray(patches_last(np.linalg.inv(np.eye(count) - matrices.transpose(2, 0, 1))))


def _periodic(response: Array, links: Links, edges: Indices) -> Map:
    patches, count = links.grid.patches, len(response)
    inverse = _inverse_symbol(response.mean(axis=-1), links, edges, range(len(patches)))
    axes = range(1, 1 + len(patches))

    def solve(g: Array) -> Array:
        waves = np.fft.rfftn(g.reshape(count, *patches), axes=axes)
        waves = times(inverse, waves.reshape(count, -1)).reshape(waves.shape)
        return np.asarray(np.fft.irfftn(waves, patches, axes=axes)).reshape(count, -1)

    return solve


def _across(axis: int, response: Array, links: Links, edges: Indices) -> Map:
    """A periodic solution, forced in the irregular rows so that it meets their equations too.

    It ignores the residual at any other walls, which the periodic system would magnify.
    """
    patches, count, n = links.grid.patches, len(response), links.grid.patches[axis]
    others = [a for a in range(len(patches)) if a != axis]
    inner = np.ones(links.batch)
    for other in set(links.walled) - {axis}:
        inner *= ~links.near(other, 1) if patches[other] > 2 else 1
    layers = np.moveaxis((response * inner).reshape(count, len(edges), *patches), 2 + axis, 0)
    means = layers.reshape(n, count, len(edges), -1).sum(axis=-1) * (n / inner.sum())
    usual = (means[1:-1] if n > 2 else means).mean(axis=0)
    inverse = _inverse_symbol(usual, links, edges, [axis, *others])
    rows = links.irregular(axis)
    columns, equations = _equations(axis, rows, means[rows], links, edges)
    green = np.fft.ifft(inverse.reshape(count, count, n, -1), axis=2)
    green = green[:, :, (columns[:, None] - rows) % n].transpose(4, 0, 2, 1, 3)
    capacitance = equations @ green.reshape(len(green), count * len(columns), -1)
    capacitance, equations = patches_last(np.linalg.inv(capacitance)), patches_last(equations)
    axes = range(2, 1 + len(patches))

    def periodic(lines: Complex) -> Any:
        waves = times(inverse, np.fft.fft(lines, axis=1).reshape(count, -1))
        return np.fft.ifft(waves.reshape(count, n, -1), axis=1)

    def solve(g: Array) -> Array:
        g = np.moveaxis((g * inner).reshape(count, *patches), 1 + axis, 1)
        waves = np.fft.rfftn(g, axes=axes)
        lines = waves.reshape(count, n, -1)
        wanted, size = lines[:, rows], lines.shape[-1]
        lines[:, rows] = 0
        left = wanted.reshape(-1, size)
        if lines.any():
            left = left - times(equations, periodic(lines)[:, columns].reshape(-1, size))
        lines[:, rows] = times(capacitance, left).reshape(wanted.shape)
        z = np.fft.irfftn(periodic(lines).reshape(waves.shape), g.shape[2:], axes=axes)
        return np.asarray(np.moveaxis(z, 1, 1 + axis).reshape(count, -1))

    return solve


def _equations(
    axis: int, rows: Indices, means: Array, links: Links, edges: Indices
) -> tuple[Indices, Complex]:
    """The places along an axis that these rows of patches read, and their equations, as a matrix
    for each wavenumber of the other axes."""
    symbol = links.symbol([a for a in range(links.grid.ndim) if a != axis])
    shifts, count = [links.shifts[edge][axis] for edge in edges], len(links.sources)
    weights = {shift: links.along(axis, shift)[rows].toarray() for shift in set(shifts)}
    columns = np.union1d(rows, np.nonzero(list(weights.values()))[-1])
    found = np.zeros((symbol.shape[1], count, len(rows), count, len(columns)), complex)
    for k, edge in enumerate(edges):
        entries = means[:, :, k].T[..., None] * weights[shifts[k]][:, columns]
        found[:, :, :, links.origins[edge]] -= symbol[edge, :, None, None, None] * entries
    same = np.kron(np.eye(count), rows[:, None] == columns)
    return columns, same + found.reshape(-1, *same.shape)


def _corners(patches: Indices, response: Array, links: Links, edges: Indices) -> Map:
    """An exact solver for these patches' equations, with the other patches' values fixed."""
    own, count = response[..., patches], len(response)
    i, j = np.nonzero(own.any(axis=-1))
    matrix = PatchJacobian(i, edges[j], own[i, j]).sparse((count, len(links.edges)))
    columns = np.ravel(np.arange(count)[:, None] * links.batch + patches)
    matrix = matrix @ links.into(patches)[:, columns]
    solver = sparse_solver(matrix.tocsc(), 1.0)

    def solve(g: Array) -> Array:
        z = np.zeros(g.shape)
        z[:, patches] = solver(g[:, patches].ravel()).reshape(len(g), -1)
        return z

    return solve
