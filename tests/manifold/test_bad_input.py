"""Every public call, with arguments of the wrong type, value, shape or size."""

import functools

import numpy as np
import pytest

import eqfree as ef

GL = "laplace(u) + alpha*(u - u^3)"
SQUARE = [(0, 1), (0, 1)]
TOO_LARGE = "too large to construct.*Use"


def derive(**change):
    return ef.slow_manifold(**{"equation": GL, "dim": 2, "subgrid": 2, "order": 2} | change)


model = functools.cache(derive)


def on_grid(of=None, **change):
    usual = {"domain": SQUARE, "elements": 4, "parameters": {"alpha": 1}}
    return model(**of or {}).on_grid(**usual | change)


def inside(state=0, plot=None, **change):
    return on_grid(**change).subgrid_field(state).plot(**plot or {})


def simulate(**change):
    return on_grid().simulate(**{"initial": 0, "t_end": 1} | change)


def ask(method, **arguments):
    return getattr(model() if hasattr(ef.Model, method) else on_grid(), method)(**arguments)


point, pde = functools.partial(ask, "subgrid_field"), functools.partial(ask, "equivalent_pde")
state, rhs = functools.partial(ask, "initial_state"), functools.partial(ask, "rhs", t=0)
PATCHES = {"coupling": "center"}

CASES = [
    (derive, {"equation": 3}, TypeError, "must be text"),
    (derive, {"equation": {"u": None}}, TypeError, "must be text"),
    (derive, {"equation": {1: GL}}, TypeError, "name must be text"),
    (derive, {"equation": {}}, ValueError, "empty"),
    (derive, {"equation": ""}, ValueError, "end of the text"),
    (derive, {"equation": "laplace(u) + r*u"}, ValueError, "patch ratio. Rename"),
    (derive, {"equation": "laplace(u) + γ*u"}, ValueError, "coupling strength"),
    (derive, {"equation": "laplace(u) + U"}, ValueError, "grid value of u"),
    (derive, {"equation": "laplace(u) + alpha*x"}, ValueError, "depends on x"),
    (derive, {"equation": "laplace(u) + alpha*t", "subgrid": None}, ValueError, "depends on t"),
    (derive, {"equation": {"h": "laplace(h)"}}, ValueError, "clashes with H"),
    (derive, {"dim": 4}, ValueError, "1, 2 or 3"),
    (derive, {"dim": 0}, ValueError, "at least 1"),
    (derive, {"dim": True}, TypeError, "whole number"),
    (derive, {"subgrid": 2.5}, TypeError, "whole number"),
    (derive, {"subgrid": -1}, ValueError, "at least 1"),
    (derive, {"coupling": "edeg"}, ValueError, "Did you mean 'edge'"),
    (derive, {"coupling": ef.EdgeCoupling()}, TypeError, "must be a name"),
    (derive, {"coupling": "center", "subgrid": None}, ValueError, "needs elements"),
    (derive, {"order": 0}, ValueError, "at least 1"),
    (derive, {"order": None}, TypeError, "whole number"),
    (derive, {"order": np.inf}, TypeError, "whole number"),
    (derive, {"order": {"alpha": 2}}, ValueError, '"gamma" too'),
    (derive, {"order": {"gamma": "2"}}, TypeError, "order of gamma"),
    (derive, {"order": {"gamma": 2, "alhpa": 2}}, ValueError, "Did you mean 'alpha'"),
    (derive, {"subgrid": 10**9}, ValueError, "subgrid of at most 24"),
    (derive, {"subgrid": 7, "dim": 3}, ValueError, "subgrid of at most 6"),
    *[
        (derive, {"subgrid": subgrid, "dim": dim, "order": order}, ValueError, TOO_LARGE)
        for subgrid in (None, 2)
        for dim, order in [(1, 30), (2, 12), (3, 9), (1, 10**18), (1, {"gamma": 2, "alpha": 10**9})]
    ],
    (derive, {"equation": "laplace(u)", "dim": 1, "order": 200}, ValueError, TOO_LARGE),
    (derive, {"equation": "laplace(u)", "dim": 1, "subgrid": 999, "order": 20}, ValueError, "Use"),
    (point, {}, ValueError, "only at its points"),
    (point, {"at": (0.3, 0)}, ValueError, "multiple of 1/2"),
    (point, {"at": (2, 0)}, ValueError, "half-widths"),
    (point, {"at": (0, 0, 0)}, ValueError, "3 values"),
    (point, {"at": np.nan}, ValueError, "finite"),
    (point, {"at": 1j}, TypeError, "real number"),
    (point, {"at": "0"}, TypeError, "real number"),
    (pde, {"order": 0}, ValueError, "at least 1"),
    (pde, {"order": 2.0}, TypeError, "whole number"),
    (pde, {"order": 200}, ValueError, "lower order"),
    (pde, {"order": 10**18}, ValueError, "lower order"),
    (on_grid, {"domain": [(0, 1)]}, ValueError, "is 2D"),
    (on_grid, {"domain": None}, TypeError, "domain"),
    (on_grid, {"domain": [(0, np.inf)] * 2}, ValueError, "finite"),
    (on_grid, {"domain": [(0, 1e-200)] * 2}, ValueError, "beyond double precision"),
    (on_grid, {"elements": [4, 5]}, ValueError, "one spacing"),
    (on_grid, {"elements": 0}, ValueError, "at least 1"),
    (on_grid, {"elements": 4.0}, TypeError, "whole number"),
    (on_grid, {"elements": 2, "boundary": "odd"}, ValueError, "at least 3"),
    (on_grid, {"elements": 10**9}, MemoryError, "fewer elements"),
    (on_grid, {"boundary": "even"}, ValueError, "periodic, odd"),
    (on_grid, {"boundary": ef.Dirichlet(0)}, TypeError, "periodic, odd"),
    (
        on_grid,
        {"of": {"equation": "laplace(u) + alpha*u^2", "order": 3}, "boundary": "odd"},
        ValueError,
        "odd",
    ),
    (on_grid, {"parameters": None}, ValueError, "a number for 'alpha'"),
    (on_grid, {"parameters": {"alhpa": 1}}, ValueError, "mean 'alpha'"),
    (on_grid, {"parameters": {"alpha": 1, "α": 2}}, ValueError, "given twice"),
    (on_grid, {"parameters": {"alpha": np.nan}}, ValueError, "finite"),
    (on_grid, {"parameters": [1]}, TypeError, "dict of numbers"),
    (on_grid, {"of": PATCHES, "parameters": {"alpha": 1, "r": -1}}, ValueError, "from 0 to 1"),
    (on_grid, {"check_with": GL}, TypeError, "eqfree.Model"),
    (lambda: on_grid(check_with=model(dim=1)), {}, ValueError, "same fields and dimension"),
    (state, {"initial": None}, TypeError, "real numbers"),
    (state, {"initial": []}, ValueError, r"must have \(1, 4, 4\)"),
    (state, {"initial": np.ones((4, 5))}, ValueError, r"must have \(1, 4, 4\)"),
    (state, {"initial": np.ones((4, 4)) * 1j}, TypeError, "complex"),
    (state, {"initial": np.nan}, ValueError, "not finite"),
    (state, {"initial": {"v": 0}}, ValueError, "no field 'v'"),
    (rhs, {"y": np.ones(3)}, ValueError, "flat vector"),
    (rhs, {"y": "u"}, TypeError, "real numbers"),
    (ask, {"method": "local_error", "y": np.ones(16)}, ValueError, "check_with"),
    (simulate, {"t_end": -1}, ValueError, "t_end"),
    (simulate, {"rtol": 0}, ValueError, "rtol"),
    (simulate, {"method": "direct"}, ValueError, "Leave method out"),
    (simulate, {"progress": "no"}, TypeError, "True or False"),
    (inside, {"state": 1e200, "of": {"order": 3}}, ValueError, "not finite"),
    (inside, {"of": PATCHES, "parameters": {"alpha": 1, "r": 0}}, ValueError, "no inside"),
    (inside, {"plot": {"ax": 1}}, TypeError, "matplotlib Axes"),
    (inside, {"plot": {"field": "v"}}, ValueError, "no field 'v'"),
    (inside, {"elements": 101}, ValueError, "too many to draw"),
    (inside, {"of": {"dim": 3}, "domain": [(0, 1)] * 3}, ValueError, "no picture"),
]


@pytest.mark.parametrize(("call", "arguments", "error", "message"), CASES)
def test_bad_input_is_refused_with_its_cause(call, arguments, error, message):
    with pytest.raises(error, match=message):
        call(**arguments)


def test_a_construction_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**14)  # a machine with 256 MB
    with pytest.raises(MemoryError, match="lower order"):
        derive(equation="divergence((1 + u^2)*gradient(u))", dim=3, order=5)


@pytest.mark.parametrize("subgrid", [None, 1])
def test_the_lowest_order_is_a_model_that_stands_still(subgrid):
    still = derive(order=1, subgrid=subgrid)
    assert still.evolution == still.equivalent_pde() == 0
    assert repr(still) == "dU/dt = O(γ + α)"
    for boundary in "periodic", "odd":
        run = still.on_grid(SQUARE, 4, boundary=boundary).simulate("sin(pi*x)", 1)
        np.testing.assert_array_equal(run.macro[0], run.macro[-1])
