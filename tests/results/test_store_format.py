import json
import shutil
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from mpi_cases import CASES, GL, LINE, SINE, TAU, case
from numpy.testing import assert_allclose, assert_array_equal
from results.stored_runs import SAMPLE, stop_early
from support import DATA, Inert

import eqfree as ef
import microsims as ms
from eqfree.parallel.block import Block, Checkpoint
from eqfree.results import dataset
from eqfree.results.recorder import Layout
from eqfree.results.store import Store, stored_seed


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(store, match, run=SAMPLE, **options):
    before = contents(store)
    with pytest.raises(ValueError, match=match):
        run(store=store, **options)
    assert contents(store) == before


@pytest.fixture
def store(tmp_path):
    stop_early(SAMPLE, tmp_path / "store")
    return tmp_path / "store"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return CASES["fixed steps"](store=tmp_path_factory.mktemp("store")), CASES["fixed steps"]()


@pytest.mark.parametrize("keep", ["micro", "macro"])
def test_a_store_holds_what_the_netcdf_file_does(keep, tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "_SLAB_BYTES", 200)  # several chunks a snapshot
    CASES["3D"](keep=keep).save(tmp_path / "direct.nc")
    CASES["3D"](keep=keep, store=tmp_path / "store").save(tmp_path / "copied.nc")
    expected = xr.load_dataset(tmp_path / "direct.nc")
    assert ("micro" in expected) == (keep == "micro")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "store"), expected)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "copied.nc"), expected)
    for name in ("store", "copied.nc", "direct.nc"):
        xr.testing.assert_equal(ef.load(tmp_path / name).to_xarray(), expected)


def test_unwritten_times_are_nan(store):
    data = xr.open_zarr(store)
    assert_array_equal(data["t"], [0, np.nan, np.nan])
    assert data["micro"][1:].isnull().all()
    assert_array_equal(ef.load(store).t, [0])


KEYS = np.s_[
    -1, 1:, ::-1, :0, ..., (), (..., 2), (1, 0, 2, 3, -1, 4), (0, ..., slice(1, None, 2)),
    [2, 0], [True, False, True], ([2, 0], slice(None), 1), ([0, 1], 0, [1, 2]), (None, 1),
    (1, slice(None), [0, 3]), (slice(None), 0, slice(None, None, -1)), (..., [1, 0]), (1, None),
]  # fmt: skip


@pytest.mark.parametrize("key", KEYS, ids=str)
def test_a_stored_micro_is_indexed_like_an_array(pair, key):
    assert_array_equal(pair[0].micro[key], pair[1].micro[key], strict=True)


def test_a_stored_micro_takes_part_in_arithmetic(pair):
    lazy, array = (run.micro for run in pair)
    assert_array_equal(2 * lazy - array, array)
    assert lazy.max() == array.max()
    assert len(list(lazy)) == 3
    with pytest.raises(TypeError, match="cannot be changed"):
        lazy += 1


def test_a_stored_run_is_drawn_like_any_other(pair):
    lazy, array = (run.plot().collections[0].get_array() for run in pair)
    assert_array_equal(lazy, array)


@pytest.mark.parametrize("run", [SAMPLE, CASES["fixed steps"], CASES["3D"]])
def test_a_run_with_no_micro_draws_its_macroscale(run, tmp_path):
    bare = run(keep="macro")
    assert "macroscale only" in repr(bare)
    kind = None if bare.grid.ndim == 3 else "macro"
    found, expected = bare.plot().collections[-1], run().plot(kind=kind).collections[-1]
    assert_array_equal(found.get_array(), expected.get_array())
    if kind:
        assert_array_equal(found.get_paths()[0].vertices, expected.get_paths()[0].vertices)
        with pytest.raises(ValueError, match="kept only the macroscale"):
            bare.plot(kind="patches")


def test_memory_does_not_grow_with_the_snapshots(tmp_path):
    scheme = ef.PatchScheme(Inert(), ef.PatchGrid([(0, 1)], 20_000, 5, ratio=0.1))

    def peak(count):
        tracemalloc.start()
        try:
            times = np.linspace(0, 1, count)
            scheme.simulate(1.0, 1, save_at=times, dt=0.5, store=tmp_path / str(count))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    scheme.simulate(1.0, 1, dt=0.5, store=tmp_path / "warm")
    assert peak(33) < peak(3) + 3 * 800_000  # 30 more snapshots of 800 kB


def test_checkpoints_keep_their_types(tmp_path):
    blank = ef.Run(np.empty(0), None, LINE, ("u",), 1, {"seed": 7}, {})
    layout, counts = Layout(blank, np.ones(1), True, Block(LINE)), np.arange(22).reshape(2, 11)
    arrays = {"a": counts > 4, "b": ~counts.astype(np.uint64), "c": np.float32(counts[0] / 3)}
    assert stored_seed(tmp_path) is None
    store = Store(tmp_path, layout, {})
    assert store.last_checkpoint() is None
    store.checkpoint(Checkpoint(arrays, {"big": 2**100, "long": np.inf}))
    found = store.last_checkpoint()
    assert found.values == {"big": 2**100, "long": np.inf}
    for name, array in arrays.items():
        assert_array_equal(found.arrays[name], array, strict=True)
    assert stored_seed(tmp_path) == 7


def test_other_settings_are_refused_by_name(store):
    assert_refused(store, "dt was 0.001, but is now 0.002", dt=2e-3)
    assert_refused(store, "seed was 1, but is now 2", seed=2)
    assert_refused(store, "keep was 'micro'", keep="macro")
    assert_refused(store, "save_at was", save_at=[0, 0.02, 0.05])
    assert_refused(store, "initial state differs", case(GL, LINE, None, "sin(x)", dt=1e-3))
    assert_refused(store, "simulator was", case(ms.GinzburgLandau(2), LINE, None, SINE, dt=1e-3))
    wider = ef.PatchGrid([(0, TAU)], 12, 7, ratio=0.2)
    assert_refused(store, r"grid patches was \[11\]", case(GL, wider, None, SINE, dt=1e-3))


def test_foreign_paths_are_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert_refused(tmp_path, "not an eqfree store")
    assert_refused(tmp_path / "notes.txt", "not an eqfree store", seed=None)
    xr.Dataset({"u": ("x", [1.0])}).to_zarr(tmp_path / "other", consolidated=False)
    assert_refused(tmp_path / "other", "not an eqfree store")
    with pytest.raises(ValueError, match="not an eqfree store"):
        ef.load(tmp_path / "other")
    with pytest.raises(FileNotFoundError, match="Cannot create the store"):
        SAMPLE(store=tmp_path / "absent" / "store")


def test_a_newer_store_asks_for_an_upgrade(store):
    group = json.loads((store / "zarr.json").read_text())
    group["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(group))
    assert_refused(store, "version 4.*Upgrade")


PARTS = ["zarr.json", "t/c.0", "micro/zarr.json", "micro/c.0.0.0.0", "checkpoints/zarr.json"]


@pytest.mark.parametrize("part", [*PARTS, "checkpoints/a/state/c.0.0.0"])
def test_a_truncated_or_lost_file_is_refused(store, part):
    (store / part).write_bytes((store / part).read_bytes()[:-9])
    assert_refused(store, "truncated or damaged")
    (store / part).unlink()
    assert_refused(store, "truncated or damaged")


def test_a_flipped_bit_is_noticed(store):
    content = bytearray((store / "micro/c.0.0.0.0").read_bytes())
    content[40] ^= 1
    (store / "micro/c.0.0.0.0").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        ef.load(store).micro[0]


def test_a_run_does_not_read_a_store_that_took_the_place_of_its_own(store):
    run = ef.load(store)
    shutil.rmtree(store)
    SAMPLE(store=store, dt=5e-4)
    with pytest.raises(FileNotFoundError, match="deleted or replaced"):
        run.micro[0]


def test_the_samples_of_version_1_still_open_and_resume(tmp_path):
    saved, fresh = ef.load(DATA / "formats" / "run-1.nc"), SAMPLE()
    assert saved.grid == LINE
    assert_allclose(saved.micro, fresh.micro, rtol=1e-12)  # machines differ in their last digits
    shutil.unpack_archive(DATA / "formats" / "store-1.zip", tmp_path)
    partial = ef.load(tmp_path)
    assert 0 < partial.stats["steps"] < fresh.stats["steps"]
    assert_allclose(partial.micro, fresh.micro[: len(partial.t)], rtol=1e-12)
    assert_allclose(SAMPLE(store=tmp_path).micro, fresh.micro, rtol=1e-12)
