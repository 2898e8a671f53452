"""The patch scheme in plain NumPy: patches last, no corners, and every buffer made beforehand."""

import numpy as np
from problem import ALPHA, ORDER

SHIFTS = range(-ORDER // 2, ORDER // 2 + 1)
BLOCK = 2048  # patches at a time, so that the passes over a block stay in the cache


def lagrange(places):
    """The weight of each neighbouring patch, a row for each place, which is in units of H."""
    return np.array(
        [[np.prod([(x - k) / (j - k) for k in SHIFTS if k != j]) for j in SHIFTS] for x in places]
    )


def by_circulant(places, axis, out):
    """Interpolation from `(lines, N, N)` to `out`, `(places, lines, N, N)`, by dense matrices."""
    rolls = [np.roll(np.eye(out.shape[-1]), shift, axis=1) for shift in SHIFTS]
    matrices = np.tensordot(lagrange(places), rolls, 1)[:, None]
    if axis == 0:
        return lambda lines: np.matmul(matrices, lines, out=out)
    transposed = matrices.swapaxes(2, 3).copy()
    return lambda lines: np.matmul(lines, transposed, out=out)


def by_shifts(places, axis, out):
    """The same interpolation, as one product of the weights with shifted copies."""
    weights, n = lagrange(places), out.shape[-1]
    shifted = np.empty((len(SHIFTS), *out.shape[1:]))
    along = shifted.swapaxes(2, 2 + axis)
    columns, result = shifted.reshape(len(SHIFTS), -1), out.reshape(len(places), -1)

    def interpolate(lines):
        lines = lines.swapaxes(1, 1 + axis)
        for copy, shift in zip(along, SHIFTS, strict=True):
            k = shift % n
            copy[:, : n - k] = lines[:, k:]
            copy[:, n - k :] = lines[:, :k]
        np.matmul(weights, columns, out=result)
        return out

    return interpolate


def with_slices(m, dx, width):
    """The rate of a block, `(m², width)`, by adding slices."""
    buffer = np.empty((m, m, width))

    def rate(u, edges, out):
        u, edges = u.reshape(m, m, -1), edges.reshape(4, m, -1)
        work = np.multiply(u, u, out=buffer[..., : u.shape[-1]])
        work *= -ALPHA * dx**2
        work += ALPHA * dx**2 - 4
        work *= u
        work[1:] += u[:-1]
        work[:-1] += u[1:]
        work[:, 1:] += u[:, :-1]
        work[:, :-1] += u[:, 1:]
        work[0] += edges[0]
        work[-1] += edges[1]
        work[:, 0] += edges[2]
        work[:, -1] += edges[3]
        np.multiply(work.reshape(m * m, -1), 1 / dx**2, out=out)

    return rate


def with_matmul(m, dx, width):
    """The same rate, as one matrix times the interior and edge values, less the cubic term."""
    one, ends = np.eye(m), np.eye(m)[:, [0, -1]]
    second = np.eye(m, k=1) + np.eye(m, k=-1) - 2 * one
    inside = np.kron(second, one) + np.kron(one, second) + ALPHA * dx**2 * np.eye(m * m)
    sides = [np.kron(ends, one), np.kron(one, ends[:, :1]), np.kron(one, ends[:, 1:])]
    matrix = np.hstack([inside, *sides]) / dx**2
    values, cubes = np.empty((m * m + 4 * m, width)), np.empty((m * m, width))

    def rate(u, edges, out):
        stacked, cube = values[:, : u.shape[1]], cubes[:, : u.shape[1]]
        np.concatenate([u, edges], out=stacked)
        np.matmul(matrix, stacked, out=out)
        np.multiply(u, u, out=cube)
        cube *= u
        cube *= ALPHA
        out -= cube

    return rate


def make_rhs(grid, coupling, interpolation, stencil):
    """The right-hand side on a square grid. It returns the same buffer at each call."""
    n, m = grid.patches[0], grid.points[0] - 2
    places, mid = grid.offsets[0] / grid.spacing[0], m // 2
    edges, out = np.empty((2, 2, m, n, n)), np.empty((m * m, n * n))
    to_edges = [interpolation(places[[0, -1]], axis, edges[axis]) for axis in (0, 1)]
    if coupling == "centre":
        lines = np.empty((m, 1, n, n))
        to_lines = [interpolation(places[1:-1], 1 - axis, lines) for axis in (0, 1)]
    rate, flat_edges = stencil(m, grid.dx[0], min(BLOCK, n * n)), edges.reshape(4 * m, -1)

    def rhs(y):
        u = y.reshape(m, m, n, n)
        for axis, midline in enumerate([u[mid], u[:, mid]]):
            if coupling == "centre":
                midline = to_lines[axis](u[mid, mid, None])[:, 0]
            to_edges[axis](midline)
        u = y.reshape(m * m, -1)
        for first in range(0, n * n, BLOCK):
            block = np.s_[:, first : first + BLOCK]
            rate(u[block], flat_edges[block], out[block])
        return out

    return rhs


def variants(grid, coupling):
    """Each way of writing it. Dense interpolation costs N per value, so large grids skip it."""
    for interpolation in [by_shifts, by_circulant] if grid.patches[0] <= 128 else [by_shifts]:
        for stencil in with_slices, with_matmul:
            yield make_rhs(grid, coupling, interpolation, stencil)
