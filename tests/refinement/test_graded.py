"""Interpolation between patches of several levels."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lattices import grid

import eqfree as ef
from eqfree.exchange.graded import Graded
from eqfree.exchange.hierarchy import Hierarchy
from eqfree.exchange.tree import Tree, sampled


@st.composite
def trees(draw, periodic):
    ndim = draw(st.integers(1, 3))
    halo, order = draw(st.integers(1, 2)), draw(st.sampled_from([2, 4, 6] if ndim < 3 else [2]))

    def each(low, high):
        return [draw(st.integers(low, high)) for _ in range(ndim)]

    patches, points = each(1 if periodic else order + 1, order + 2), each(3 * halo, 3 * halo + 1)
    coarse = grid(1.0, patches, each(1, 5 - ndim), ndim, points, halo, periodic)
    hierarchy = Hierarchy(coarse, (halo,) * ndim, [order] * ndim)
    seeds = np.unique(draw(st.lists(st.integers(0, hierarchy.size - 1), min_size=1, max_size=3)))
    numbers = hierarchy.chosen([(seeds, draw(st.integers(0, 2)))], 0, 10**6, seeds[:0])
    tree = Tree(hierarchy, numbers, coupled=True)
    return tree, Graded(hierarchy, ef.EdgeCoupling(order), []).of(tree), seeds


@given(trees(periodic=False))
def test_polynomials_of_the_order_are_exact_at_edges_corners_and_new_patches(case):
    tree, graded, _ = case
    hierarchy = tree.hierarchy

    def polynomial(numbers):
        coords = ef.Patches(hierarchy.lattice, numbers).coords
        return np.prod(
            np.broadcast_arrays(*(1 + (x - 0.4) ** hierarchy.orders[0] for x in coords)), 0
        )

    u, others = polynomial(tree.numbers)[None], np.arange(0, hierarchy.size, 7)
    assert np.allclose(graded.fill(u), u, rtol=0, atol=1e-9)
    assert np.allclose(sampled(hierarchy, tree.numbers, u, others)[0], polynomial(others), 0, 1e-10)


@given(st.booleans().flatmap(trees))
def test_the_matrix_is_the_same_map(case):
    tree, graded, _ = case
    inside = np.random.default_rng(0).random((2, *graded.grid.points, len(tree)))[graded.interior]
    assert np.allclose(graded.matrix(2) @ inside.ravel(), graded.surround(inside).ravel(), 0, 1e-9)


@given(trees(periodic=True))
def test_a_seed_on_the_finest_level_sees_its_neighbours_own_values(case):
    tree, graded, seeds = case
    lattice, (halo, *_) = graded.grid, graded.halo
    widths = np.array(lattice.points) - 2 * halo
    whole = np.random.default_rng(0).random(widths * lattice.patches)
    places = np.unravel_index(tree.numbers, lattice.patches)
    offsets = np.ix_(*(np.arange(n) - halo for n in lattice.points))
    u = whole[
        *(
            (o[..., None] + p * m) % n
            for o, p, m, n in zip(offsets, places, widths, whole.shape, strict=True)
        )
    ]
    finest = np.searchsorted(tree.numbers, seeds[tree.hierarchy.levels(seeds) == 0])
    assert np.allclose(graded.fill(u[None])[0][..., finest], u[..., finest], rtol=0, atol=1e-15)
