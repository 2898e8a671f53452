import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TAU, FluxBox, coarse, laplacian

import eqfree as ef

LINE = ef.PatchGrid([(0, TAU)], 6, 5, ratio=0.3)


@coarse
def test_boxes_get_their_own_edges_coordinates_and_numbers():
    grid = ef.PatchGrid([(0, TAU), (0, TAU)], [3, 5], [5, 7], ratio=0.3)
    shared = np.empty((1, 5, 7))

    class Box(ef.PerPatchSimulator):
        def time_step(self, patch):
            return 1e-3

        def lift(self, u, patch):
            x, y = patch.coords
            assert_allclose(u[0], np.sin(x + 2 * y))
            assert_allclose(y[0, 3], grid.centers[1][patch.index % 5])
            return {"u": u}

        def advance(self, state, edges, t, dt, patch):
            state["u"][:, 1:-1, 1:-1] += dt * laplacian(edges.values, patch.dx)
            return state

        def restrict(self, state, patch):
            shared[:] = state["u"]
            return shared

    scheme = ef.PatchScheme(Box(), grid, ef.CenterCoupling("spectral"))
    run = scheme.simulate(lambda x, y: np.sin(x + 2 * y), 0.02)
    rate = sum((2 * np.sin(k * dx / 2) / dx) ** 2 for k, dx in zip((1, 2), grid.dx, strict=True))
    assert_allclose(run.micro[1], (1 - 1e-3 * rate) ** 20 * run.micro[0], atol=1e-13)


@pytest.mark.parametrize("failing", [None, "lift", "advance"])
def test_every_box_is_closed_however_the_run_ends(failing):
    alive = set()

    class Box(FluxBox):
        def lift(self, u, patch):
            if failing == "lift" and patch.index == 4:
                raise OSError("broken")
            alive.add(patch.index)
            return [patch.index]

        def advance(self, state, edges, t, dt, patch):
            if failing == "advance":
                raise OSError("broken")
            return state

        def restrict(self, state, patch):
            return np.zeros((1, 5))

        def close(self, state):
            alive.remove(state[0])

    try:
        ef.PatchScheme(Box(), LINE).simulate(0, 0.1)
    except OSError:
        assert failing
    assert not alive


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("advance", lambda *_: None, "Box.advance returned None"),
        (
            "restrict",
            lambda *_: np.zeros(5),
            r"Box.restrict has shape \(5,\), but must have \(1, 5\)",
        ),
        ("time_step", lambda self, patch: 0.01 + 1e-3 * patch.index, "step together"),
    ],
)
def test_a_mistake_in_a_box_is_named(method, wrong, message):
    box = type("Box", (FluxBox,), {method: wrong})()
    with pytest.raises((TypeError, ValueError), match=message):
        ef.PatchScheme(box, LINE).simulate(0, 0.1)


class Keeper(ef.PerPatchSimulator):
    """Its field is its patch's number plus one, in whichever form `forms` has for that patch."""

    def __init__(self, forms=(np.asarray,)):
        self.forms, self.kept = forms, []

    def time_step(self, patch):
        return 1.0

    def lift(self, u, patch):
        return {}

    def advance(self, state, edges, t, dt, patch):
        return state

    def restrict(self, state, patch):
        return self.forms[patch.index % len(self.forms)](np.full((1, 5), patch.index + 1.0))


FORMS = [
    np.ndarray.tolist,
    lambda u: u[:, 1:-1],
    lambda u: u.astype(np.int32),
    lambda u: u.repeat(2, axis=1)[:, ::2],
    lambda u: u.astype(">f8"),
]


@coarse
@pytest.mark.parametrize("first", range(len(FORMS)))
def test_boxes_may_differ_in_the_form_of_their_results(first):
    for forms in [FORMS[first]], FORMS[first:] + FORMS[:first]:
        run = ef.PatchScheme(Keeper(forms), LINE).simulate(0, 2)
        assert_allclose(run.micro[-1, 0, 1:-1], np.tile(np.arange(1, 7), (3, 1)), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda u: u.T, r"Keeper.restrict has shape \(5, 1\), but must have \(1, 5\)"),
        (lambda u: u.repeat(2, axis=0), r"has shape \(2, 5\)"),
        (lambda u: u + 0j, "is complex, but must be real"),
        (lambda u: np.ma.masked_greater(u, 0), "5 masked value"),
        (lambda u: None, "must hold real numbers"),
    ],
)
def test_a_mistake_in_the_last_box_alone_is_named(wrong, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ef.PatchScheme(Keeper([np.asarray] * 5 + [wrong]), LINE).simulate(0, 2)


@coarse
def test_a_box_may_keep_and_write_to_all_that_its_edges_give():
    class Writer(Keeper):
        def advance(self, state, edges, t, dt, patch):
            def given():
                return edges.center, edges.slope, edges.gradient(0, "+"), edges.at(*patch.centers)

            for array in (*given(), edges.values):
                array[...] = -patch.index
            self.kept.append((patch.index, edges.values, given()))
            return state

    grid, box = ef.PatchGrid([(0, 6)], 6, 5, ratio=0.3), Writer()
    ef.PatchScheme(box, grid, ef.CenterCoupling(order=2)).simulate(0, 2)
    assert len(box.kept) >= 12
    for index, values, (center, slope, gradient, at) in box.kept:
        assert values.base is None
        assert (values == -index).all()
        if 0 < index < 5:  # where the field is a line of slope one
            assert_allclose([center, at], [[index + 1]] * 2)
            assert_allclose([slope[0], gradient], [[1]] * 2)


@pytest.mark.parametrize("method", ["lift", "advance"])
def test_boxes_that_share_one_buffer_are_refused(method):
    buffer = np.zeros((1, 5))

    class Sharing(ef.PerPatchSimulator):
        def time_step(self, patch):
            return 0.1

        def lift(self, u, patch):
            return buffer[:] if method == "lift" else u

        def advance(self, state, edges, t, dt, patch):
            return buffer

        def restrict(self, state, patch):
            return state

    with pytest.raises(ValueError, match=f"Sharing.{method} returns the same memory"):
        ef.PatchScheme(Sharing(), ef.PatchGrid((0, 1), 6, 5, ratio=0.1)).simulate(1, 1)
