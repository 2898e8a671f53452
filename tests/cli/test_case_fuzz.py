"""Whatever a case file holds, it is read rightly or refused in our own words."""

import contextlib
import copy
import json
import traceback
import warnings

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import ROOT

import eqfree as ef
from eqfree.cli.case import read_case

ROD = (ROOT / "examples/cases/heated_rod.toml").read_bytes()
TABLES = {
    "simulator": {"name": '"ginzburg-landau"', "alpha": "3"},
    "grid": {"domain": "[0, 3]", "patches": "9", "points": "5", "dx": "0.01", "periodic": "false"},
    "coupling": {"kind": '"edge"', "order": "4", "gamma": "1"},
    "boundary": {"kind": '"robin"', "a": "1", "b": "2", "value": "0"},
    "run": {"initial": '"sin(x)"', "t_end": "1"},
}
OPTIONAL = {
    "grid": "ratio centers",
    "boundary": "gradient x u",
    "run": "save_at method rtol atol dt burst couple_every seed keep checkpoint_every progress "
    "threads",
}
KEYS = [(name, key) for name in TABLES for key in [*TABLES[name], *OPTIONAL.get(name, "").split()]]
NUMBERS = ["0", "-1", "1", "2", "7", "2.5", "1e-320", "1e308", "1e15", "inf", "nan", "9" * 400]
TEXTS = ["", "x", "y", "1/0", "9^9^9", "spectral", "chebyshev", "BDF", "macro", "~no one/a.py:A"]
VALUES = st.recursive(
    st.sampled_from([*NUMBERS, *map(json.dumps, TEXTS), "true", "2024-01-01", "[]", "{}"])
    | st.text(st.characters(max_codepoint=0xD7FF), max_size=6).map(json.dumps),
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["kind", "every", "u", "x"]), inner)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "case.toml"


def toml(tables):
    lines = [[f"[{name}]", *map(" = ".join, keys.items())] for name, keys in tables.items()]
    return "\n".join(line for table in lines for line in table).encode()


@contextlib.contextmanager
def only_clear_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ef.SimulationWarning)
        try:
            yield
        except (ValueError, TypeError, MemoryError, ef.SimulationError) as error:
            # Ours are sentences, perhaps above a marked expression; Python's and NumPy's are not.
            sentence = str(error).splitlines()[0].endswith((".", "?"))
            source = traceback.extract_tb(error.__traceback__)[-1]
            if not (sentence and source.filename.startswith(str(ROOT)) and "raise" in source.line):
                raise


def check_one_change(path, where, value):
    tables = copy.deepcopy(TABLES)
    tables[where[0]][where[1]] = value
    path.write_bytes(toml(tables))
    with only_clear_errors():
        case = read_case(path)
        run = case.start(case.scheme())
        assert np.isfinite(run.macro).all()


@given(where=st.sampled_from(KEYS), value=VALUES)
@example(where=("run", "initial"), value="{" + ".".join("u" * 2000) + " = 1}")
@example(where=("run", "seed"), value="9" * 5000)
@example(where=("run", "seed"), value=json.dumps("9" * 5000))
@example(where=("run", "save_at"), value="{ every = 1e-320 }")
@example(where=("simulator", "name"), value='"~no one/a.py:A"')
def test_any_value_of_any_key_starts_a_run_or_is_refused(path, where, value):
    check_one_change(path, where, value)


@given(
    number=st.floats(0.001, 0.04),
    form=st.sampled_from(["{!r}", "{:.17e}", '"{!r}"', '" ({!r}) "', '"2*{!r}/2"', "[{!r}]"]),
    key=st.sampled_from(["dx", "DX", '"dx"', "d_x"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
)
def test_a_number_arrives_exactly_however_it_is_written(path, number, form, key, encoding):
    text = toml(TABLES).decode().replace("dx = 0.01", f"{key} = {form.format(number)}")
    path.write_bytes(text.encode(encoding))
    assert read_case(path).scheme().grid.dx == (number,)


@given(comment=st.binary().map(lambda data: bytes(b for b in data if b > 31 and b != 127)))
def test_any_bytes_in_a_comment_change_nothing(path, comment):
    path.write_bytes(toml(TABLES) + b" # " + comment)
    assert read_case(path).run == {"initial": "sin(x)", "t_end": 1}


@given(at=st.integers(0, len(ROD)), cut=st.integers(0, 9), junk=st.binary(max_size=4))
@example(at=0, cut=0, junk=b"a = [" + b"True," * 10**5 + b"]\n")
def test_a_damaged_file_is_read_or_refused(path, at, cut, junk):
    path.write_bytes(ROD[:at] + junk + ROD[at + cut :])
    with only_clear_errors():
        read_case(path).scheme()
