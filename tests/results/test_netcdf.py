import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from eqfree.results import load


@pytest.fixture
def saved(make_run, tmp_path):
    make_run(2).save(tmp_path / "run.nc")
    return tmp_path / "run.nc"


@pytest.mark.parametrize("t", [(), (0.5,), (0, 0.1, 1 / 3)])
@pytest.mark.parametrize(("ndim", "size"), [(1, {"dx": 0.013}), (2, {}), (3, {"ratio": 0.37})])
def test_everything_comes_back_exactly(make_run, tmp_path, ndim, size, t):
    run = make_run(ndim, t=t, halo=2, **size)
    run.micro.flat[:2] = np.nan, np.inf
    run.save(tmp_path / "run.nc")
    back = load(str(tmp_path / "run.nc"))
    for name in ("t", "micro", "macro", "mean"):
        assert_array_equal(getattr(back, name), getattr(run, name), strict=True)
    for name in ("grid", "fields", "halo", "settings", "stats"):
        assert getattr(back, name) == getattr(run, name)
    assert back.grid.ratio == run.grid.ratio


def test_xarray_alone_reads_the_file(make_run, saved):
    xr.testing.assert_identical(xr.load_dataset(saved), make_run(2).to_xarray())


def test_a_failed_save_keeps_the_old_file(make_run, saved, monkeypatch):
    def fill_the_disk(self, store, **options):
        raise OSError("No space left")

    monkeypatch.setattr(xr.Dataset, "dump_to_store", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        make_run(1).save(saved)
    assert load(saved).grid.ndim == 2
    assert list(saved.parent.iterdir()) == [saved]


def test_missing_paths_are_named(make_run, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file .*absent"):
        load(tmp_path / "absent.nc")
    with pytest.raises(FileNotFoundError, match=r"no folder .*absent"):
        make_run(1).save(tmp_path / "absent" / "run.nc")


@pytest.mark.parametrize("kept", [0, 5, 2000, -1])
def test_a_truncated_file_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(ValueError, match="truncated"):
        load(saved)


def test_a_flipped_bit_is_noticed(saved):
    with h5py.File(saved) as file:
        offset = file["micro"].id.get_chunk_info(0).byte_offset
    content = bytearray(saved.read_bytes())
    content[offset + 40] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        load(saved)


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "text").write_text("t,u\n0,1\n")
    xr.Dataset({"u": ("x", [1.0])}).to_netcdf(tmp_path / "other", engine="h5netcdf")
    for name in ("text", "other"):
        with pytest.raises(ValueError, match="not an eqfree run"):
            load(tmp_path / name)


def test_a_newer_file_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        load(saved)
