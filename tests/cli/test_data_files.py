"""Data files in a case, as people save them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from eqfree.cli.case import read_case
from eqfree.geometry.data import interpolant
from eqfree.geometry.grid import PatchGrid

X, K = [0, 0.5, 1], [-1.5, 0.002, 1250]
ROWS = "0,-1.5\n0.5,0.002\n1,1250\n"
PLANE = "[[0, 1], [0, 2]]"
SIMULATOR = 'name = "ginzburg-landau"\nalpha = 1'


@pytest.fixture
def case(tmp_path):
    def read(initial="0", domain="[0, 1]", periodic="false", simulator=SIMULATOR):
        (tmp_path / "case.toml").write_text(
            f"grid = {{ domain = {domain}, patches = 6, points = 5, ratio = 0.1, "
            f"periodic = {periodic} }}\nrun = {{ initial = {initial}, t_end = 1 }}\n"
            f"[simulator]\n{simulator}"
        )
        return read_case(tmp_path / "case.toml")

    return read


@pytest.fixture
def table(tmp_path, case):
    def read(text, keys="", encoding="utf-8", **grid):
        (tmp_path / "k.csv").write_bytes(text.encode(encoding))
        return case(f'{{ file = "k.csv"{keys} }}', **grid).run["initial"]

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ROWS, ""),
        ("A title\n\n" + ROWS, ""),
        ("x,y\n" + ROWS, ""),
        ("# k as a function of x\n" + ROWS, ""),
        ("x,k\n# k x\n" + ROWS, ""),
        ("Run 3, 2024\n# a note\nX [m],k (W/m/K)\nm,W\n" + ROWS + "\n,\n", ""),
        ("sep=;\r\nk;x;\r\n1250;1;\r\n−1,5;0;\r\n2,0E-3;0,5;\r\n", ""),
        ('"x","k"\n"0","-1,5"\n"0,5","0,002"\n"1","1.250,0"\n', ""),
        ("# k [W/m K]  x [m]\n -1.5D0  0.\n 0.2-002  .5\n 1.25d+3  1 # the last\n", ""),
        ("x k\n0 -1,5\n0,5 0,002\n1 1250\n", ""),
        ("x\tsite\tk\r0\tA 1\t-1.5\r0.5\tB\t0.002\r1\tC\t1250\r", ""),
        (",x,k\n0,0,-1.5\n1,0.5,0.002\n2,1,1250\n", ""),
        ("x,c,k [1]\n0,7,-1.5\n0.5,7,0.002\n1,7,1250\n", ', column = "k"'),
        ("depth,k\n" + ROWS, ', columns = ["x", "k"]'),
        ("x;k\n0;-1,5\n0,5;0,002\n1;1.250\n", ', decimal = ",", separator = "semicolon"'),
    ],
)
def test_tables_in_many_dialects(table, text, keys):
    found = table(text, keys)
    assert_array_equal([found.x, found], [X, K])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(table, encoding):
    text = "x [µm],Wärme\n" + ROWS.replace("-", "–")
    assert_array_equal(table(text, ', column = "Wärme"', encoding), K)


def test_a_long_table_in_any_order(table):
    rows = [f"{y},{x},{x + 10 * y}\n" for x in X for y in (0, 1, 2)]
    found = table("y,x,k\n" + "".join(np.random.default_rng(0).permutation(rows)), domain=PLANE)
    assert_array_equal(found.transpose("x", "y"), np.add.outer(X, [0, 10, 20]))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,k\n0,oops\n0.5,1\n1,2\n", "", "Line 2 has 'oops'"),
        ("x,k\n0,1\n0,5,1\n1,2\n", "", "Line 3 has 3 column"),
        ("x\tk\n0\t1,250\n1\t2,500\n", "", "unclear: line 2 has '1,250'"),
        ("x;k\n0;1.250\n1;900\n", "", "unclear: line 2 has '1.250'"),
        ("x;k\n0;1.5\n1;2,5\n", "", "line 2 has '1.5' and line 3 has '2,5'"),
        ("x,k\n" + ROWS + "0.5,3\n", "", "Lines 3 and 5 are both at x = 0.5"),
        ("x,k\n" + ROWS + ",3\n", "", "Line 5 has no finite x"),
        ("k,depth\n" + ROWS, "", "Line 1, 'k,depth', has no column called x"),
        ("x,a,b\n0,1,2\n1,2,3\n", "", 'column = "a"'),
        ("x,kappa\n" + ROWS, ', column = "kapa"', "Did you mean 'kappa'"),
        ("0,1,2\n1,2,3\n", "", "3 columns with no header"),
        (ROWS, ', variable = "k"', "unknown key 'variable'"),
        ("", "", "no rows"),
    ],
)
def test_unclear_tables_are_refused(table, text, keys, message):
    with pytest.raises(ValueError, match=rf"\[run\] initial: k.csv: .*{message}"):
        table(text, keys)


def test_a_missing_value_is_refused_with_its_file_and_place(tmp_path, case):
    for cell in ("", "#N/A", "-999"):
        (tmp_path / "u.csv").write_text(f"x,u\n0,1\n0.25,1\n0.5,{cell}\n0.75,2\n1,1\n")
        found = case('{ u = { file = "u.csv", missing = -999 } }', periodic="true")
        with pytest.raises(ValueError, match=r"from u.csv\) has 1 missing .* x = 0.5"):
            interpolant("u", found.run["initial"]["u"], PatchGrid(**found.grid))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, case, engine):
    variables = {"k": ("lon", [1, np.nan, 3]), "c": (("t", "lon"), [[9.969209968386869e36, 5, 6]])}
    packed = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}
    encoding = {"k": packed, "c": {"_FillValue": None}}
    xr.Dataset(variables, {"lon": X}).to_netcdf(tmp_path / "k.nc", engine=engine, encoding=encoding)
    for name, expected in (("k", [1, np.nan, 3]), ("c", [np.nan, 5, 6])):
        found = case(f'{{ file = "k.nc", variable = "{name}", x = "lon" }}').run["initial"]
        assert_array_equal([found.x, found], [X, expected])
    with pytest.raises(ValueError, match=r"variables (k, c|c, k). Choose one"):
        case('"k.nc"')
    with pytest.raises(ValueError, match='x = "lon"'):
        case('{ file = "k.nc", variable = "k" }')
    (tmp_path / "k.nc").write_bytes((tmp_path / "k.nc").read_bytes()[:60])
    with pytest.raises(ValueError, match=r"k\.nc: It is damaged"):
        case('"k.nc"')


def test_netcdf_values_beyond_the_valid_range_and_with_no_places(tmp_path, case):
    k = xr.DataArray([1, -9999, 3], {"x": X}, attrs={"valid_range": [0, 10]}, name="k")
    k.to_netcdf(tmp_path / "k.nc", engine="scipy")
    assert_array_equal(case('"k.nc"').run["initial"], [1, np.nan, 3])
    k.drop_vars("x").to_netcdf(tmp_path / "k.nc", engine="scipy")
    with pytest.raises(ValueError, match="Save it again with a coordinate"):
        case('"k.nc"')


def test_npy(tmp_path, case):
    np.save(tmp_path / "k.npy", np.arange(12).reshape(3, 4))
    found = case('"k.npy"', PLANE, "[false, true]").run["initial"]
    assert_allclose([*found.x, *found.y], [*X, 0, 0.5, 1, 1.5])
    found = case('{ file = "k.npy", dimensions = ["y", "x"], x = [-1, 2] }', PLANE).run["initial"]
    assert_allclose([*found.x, *found.y], [-1, 0, 1, 2, 0, 1, 2])
    with pytest.raises(ValueError, match=r"shape \(3, 4\)"):
        case('"k.npy"')
    np.save(tmp_path / "k.npy", np.sin(np.linspace(0, 2 * np.pi, 9)))
    with pytest.raises(ValueError, match=r"may be repeated.* x = \[0, 1\]"):
        case('"k.npy"', periodic="true")
    np.save(tmp_path / "k.npy", np.array([{}, 1]))
    with pytest.raises(ValueError, match="no array of numbers"):
        case('"k.npy"')
    with pytest.raises(ValueError, match="no data file"):
        case('"other.npy"')


def test_parameters_may_be_files_or_expressions(tmp_path, case):
    (tmp_path / "k.csv").write_text(ROWS)
    given = 'a = "k.csv", b = { file = "k.csv" }, c = "1 + x", d = "exp(0)"'
    found = case(simulator=f'name = "lattice-pde"\nequations = "u"\nparameters = {{ {given} }}')
    a, b, c, d = found.simulator.arguments["parameters"].values()
    assert_array_equal([a, b], [K, K])
    assert (c, d) == ("1 + x", 1)


def test_a_model_still_gets_the_names_of_its_own_files(tmp_path, case, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "k.csv").write_text(ROWS)
    (tmp_path / "model.py").write_text("def make(a, b: dict, c, d: float): ...")
    given = 'a = "k.csv"\nb = { file = "k.csv" }\nc = { file = "k.csv" }\nd = "k.csv"'
    a, b, c, d = case(simulator=f'name = "model.py:make"\n{given}').simulator.arguments.values()
    assert (a, b) == ("k.csv", {"file": "k.csv"})
    assert_array_equal([c, d], [K, K])
