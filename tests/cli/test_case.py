import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import eqfree as ef
from eqfree.cli.case import read_case

CASES = ROOT / "examples/cases"
TEXT = (CASES / "ginzburg_landau.toml").read_text() + "# café\n"
ROD = (CASES / "heated_rod.toml").read_text()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "case.toml"

    def read(data):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_case(path)

    return read


def assert_is_the_sample(case):
    scheme = case.scheme()
    assert scheme.grid == ef.PatchGrid([(0, 2 * math.pi)] * 2, 16, 5, ratio=0.1)
    assert scheme.coupling == ef.CenterCoupling(4)
    assert scheme.simulator.alpha == 3
    assert case.run["t_end"] == 0.25


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, end):
    assert_is_the_sample(read(TEXT.replace("\n", end).encode(encoding)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('kind = "center"', 'Kind = "Centre"'),
        ("[grid]", "[GRID]\nPeriodic = True"),
        ("ginzburg-landau", "Ginzburg_Landau"),
        ("alpha = 3", 'ALPHA =\xa0"6/2"'),
        ("patches = 16", 'patches = ["2^4", 16.0]'),
        ("t_end", "T-End"),
        ('"center"', '"ｃｅｎｔｅｒ"'),
    ],
)
def test_other_spellings(read, old, new):
    assert_is_the_sample(read(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha", "alpah", "unknown key 'alpah'. Did you mean 'alpha'"),
        ("[run]", "[runs]", "Did you mean 'run'"),
        ("ratio", "RATOI", "Did you mean 'ratio'"),
        ('"center"', '"centr"', "Did you mean 'center'"),
        ('"center"', '"element"', "unknown key 'order'"),
        ("alpha = 3", "", "lacks 'alpha'"),
        ("alpha = 3", 'alpha = "2*pj"', "alpha = '2\\*pj' is no number"),
        ("alpha = 3", "alpha = 3\nAlpha = 4", "both 'alpha' and 'Alpha'"),
        ("ratio = 0.1", "ratio = 0,1", "Line 10.*with a point"),
        ("points = 5", "points = 5.5", "whole number"),
        ("points = 5", "points = 5\nperiodic = false", r"needs a \[boundary\]"),
        ("sin(x)", "sin(µ)", "not UTF-8"),
        ("ginzburg-landau", "absent.py:Model", "no model file"),
        ("ginzburg-landau", "model.CN", 'write "model.py:CN"'),
        ('"0.5*sin(x)*cos(y)"', '["sin(x)", 0]', "several fields as a table"),
    ],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT.replace(old, new).encode("cp1252")).scheme()


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ('kind = "midline"\norder = "Spectral"', ef.MidlineCoupling("spectral")),
        ('kind = "edge"\norder = 6\ngamma = "1/2"', ef.EdgeCoupling(6, 0.5)),
        ('kind = "element"\ngamma = 0.5', ef.ElementCoupling(0.5)),
        ('kind = "staggered"\norder = 2', ef.StaggeredCoupling(2)),
    ],
)
def test_couplings(read, table, expected):
    assert read(TEXT.replace('kind = "center"\norder = 4', table)).coupling == expected


@pytest.mark.filterwarnings("ignore:This equation has a halo of 2")  # it is read, but never run
def test_boundaries_by_side_and_field_keep_the_case_of_fields(read):
    scheme = read("""
        simulator = { name = "lattice-pde", equations = { T = "laplace(T)", t2 = "-d2_dx2(laplace(t2))" } }
        [grid]
        domain = [0, 1]
        patches = 7
        points = 7
        dx = 0.002
        periodic = false
        Centres = "Chebyshev"
        [boundary.T]
        X = { kind = "Robin", a = 1, b = "1/2", value = "t" }
        "X+" = { kind = "neumann", gradient = 2 }
        [boundary]
        t2 = [{ kind = "dirichlet", value = 1 }, { kind = "neumann", gradient = 0 }]
    """).scheme()  # noqa: E501
    assert scheme.grid == ef.PatchGrid((0, 1), 7, 7, dx=0.002, periodic=False, centers="chebyshev")
    assert scheme.boundary == {
        "T": {"x": ef.Robin(1, 0.5, "t"), "x+": ef.Neumann(2)},
        "t2": [ef.Dirichlet(1), ef.Neumann(0)],
    }


def test_given_centres_and_regular_saving_times(read):
    grid = 'patches = 3\npoints = 5\ndx = 0.05\ncenters = [0.1, "pi/3", "pi - 0.1"]'
    case = read(ROD.replace("patches = 9\npoints = 5\nratio = 0.1", grid).replace("0.25", "0.3"))
    assert_allclose(ef.PatchGrid(**case.grid).centers[0], [0.1, np.pi / 3, np.pi - 0.1])
    assert_allclose(case.run["save_at"], [0, 0.3, 0.6, 0.9, 1])
