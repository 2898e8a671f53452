"""What a refined run saves, and going on from it."""

import shutil
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from lattices import Cubic, bistable, front, grid, patch_centres, sites
from support import DATA

import eqfree as ef
from eqfree.results.store import Store
from microsims import GinzburgLandau, LatticeBoltzmann, LatticePDE, MonteCarlo

LINE = grid(192, 8, 4)
(X,) = sites(LINE)
START = "0.5 + 0.5*tanh((10 - abs(x - 90))/sqrt(8))"
SCHEME = ef.PatchScheme(bistable(1), LINE)


@pytest.fixture(scope="module")
def run():
    return SCHEME.simulate(START, 40, save_at=[0, 20, 40], refine=1e-4)


def same(one, other):
    for name, values in one.to_xarray().variables.items():
        assert np.array_equal(values, other.to_xarray()[name]), name


def test_values_are_the_lattices_own_where_patches_touch_and_smooth_between(run):
    data = run.to_xarray()
    x = (data.patch_x + data.x_offset[1:-1]).where(data.patch_t == 20, drop=True)
    own = data.refined[0, 1:-1].where(data.patch_t == 20, drop=True)
    assert np.array_equal(run.at(x, t=20)[0], own.transpose(*x.dims))
    assert np.array_equal(run.at(LINE.centers[0]), run.macro[-1])
    between = np.linspace(-192, 192, 1001)
    exact = front(10 - np.abs(between % 192 - 90), 1)
    assert np.abs(run.at(between, t=0)[0] - exact).max() < 5e-4
    assert "% of the lattice" in repr(run)


def test_a_file_holds_all_the_patches(run, tmp_path):
    run.save(tmp_path / "run.nc")
    same(run, loaded := ef.load(tmp_path / "run.nc"))
    assert np.array_equal(loaded.at(X, t=20), run.at(X, t=20))
    assert loaded.settings == run.settings
    assert xr.load_dataset(tmp_path / "run.nc").attrs["format_version"] == 3


def test_the_samples_of_version_3_open(tmp_path):
    shutil.unpack_archive(DATA / "formats" / "store-3.zip", tmp_path / "store")
    for run in map(ef.load, [DATA / "formats" / "run-3.nc", tmp_path / "store"]):
        x = np.linspace(25, 35, 41)
        assert np.abs(run.at(x)[0] - np.tanh((x - 30) / 2**0.5)).max() < 5e-3
    scheme = ef.PatchScheme(GinzburgLandau(1), run.grid)
    options = {"save_at": [0, 5, 10], "refine": 1e-4, "store": tmp_path / "store"}
    assert len(run.t) == 2
    resumed = scheme.simulate("sign(20 - abs(x - 50))", 10, **options)
    assert np.abs(resumed.at(x, t=10)[0] - np.tanh((x - 30) / 2**0.5)).max() < 5e-3


def test_a_run_goes_on_from_all_the_patches_of_another(run):
    first = SCHEME.simulate(START, 20, refine=1e-4)
    assert np.abs(SCHEME.simulate(first, 20, refine=1e-4).at(X) - run.at(X)).max() < 1e-3


def test_an_array_is_interpolated():
    line = grid(192, 32, 3)
    wave = np.sin(line.coords[0] * np.pi / 96)
    refine = ef.Refinement(1e-3, keep_fine=[(0, 192)])
    run = ef.PatchScheme(Cubic(), line).simulate(wave, 0, refine=refine)
    assert np.abs(run.at(X)[0] - np.sin(X * np.pi / 96)).max() < 1e-6


def test_without_the_points_there_are_no_values_between_the_centres():
    run = SCHEME.simulate(START, 1, refine=1e-3, keep="macro")
    run.plot()
    with pytest.raises(ValueError, match='keep="micro"'):
        run.at(3)


def test_an_event_is_located():
    """The front passes the centre at x = 108."""
    run = SCHEME.simulate(START, 40, refine=1e-4, stop_when=lambda t, macro: macro[0, 4] - 0.5)
    assert run.at(108)[0] == pytest.approx(0.5, abs=1e-7)
    assert run.t[-1] == pytest.approx(8 * 8**0.5, rel=5e-3)


def test_the_error_is_estimated():
    start = "0.5 + 0.5*tanh((4 - abs(x - 90))/sqrt(8))"
    reference = bistable(1).on_lattice(front(4 - np.abs(X - 90), 1), 45, 0.5)
    run = SCHEME.simulate(start, 45, refine=1e-2)
    error = run.macro[-1, 0] - reference[24::48]
    estimate = ef.estimate_error(SCHEME, start, 45, refine=1e-2)
    assert np.abs(estimate[0] - error).max() < np.abs(error).max() / 5
    anywhere = np.abs(run.at(X)[0] - reference).max()
    assert estimate.largest[0] == pytest.approx(anywhere, rel=0.2)


CASES = {
    "explicit": (SCHEME, START, 60),
    "implicit": (
        ef.PatchScheme(Cubic(), grid(1, 9, 8, periodic=False), boundary=ef.Dirichlet(1)),
        0,
        0.01,
    ),
    "moving source": (ef.PatchScheme(LatticePDE("laplace(u) + exp(-(x - 9 - t)^2)"), LINE), 0, 9),
    "steps": (ef.PatchScheme(LatticeBoltzmann(), LINE), "exp(-(x - 90)^2)", 40),
    "random": (ef.PatchScheme(MonteCarlo(10**8), LINE), "1 + exp(-(x - 90)^2)", 40),
}


@pytest.mark.usefixtures("quick_disk")
@pytest.mark.parametrize("name", CASES)
def test_a_run_that_is_cut_short_resumes_bit_for_bit(name, tmp_path):
    scheme, start, end = CASES[name]
    options = {"save_at": np.linspace(0, end, 4), "refine": 1e-3, "seed": 1}
    whole, real, cuts = scheme.simulate(start, end, **options), Store.checkpoint, [0.2, 0.5, 0.8]

    def checkpoint(store, saved):
        values = saved.values
        t = (
            values["clock"][0]
            if "clock" in values
            else values.get("steps", 0) * whole.stats.get("dt", 0)
        )
        if max([t, *values.get("control", {}).get("times", [])]) > cuts[0] * end:
            real(store, saved)
            cuts.pop(0)
            raise OSError("The machine has gone down.")

    with mock.patch.object(Store, "checkpoint", checkpoint):
        while cuts:
            with pytest.raises(OSError, match="gone down"):
                scheme.simulate(start, end, **options, store=tmp_path / "store", checkpoint_every=0)
    resumed = scheme.simulate(start, end, **options, store=tmp_path / "store")
    same(whole, resumed)
    assert all(resumed.stats[key] == whole.stats[key] for key in ("coverage", "refinements"))
    assert whole.stats["refinements"] > 2
    resumed.save(tmp_path / "copy.nc")
    same(whole, ef.load(tmp_path / "copy.nc"))
    with pytest.raises(ValueError, match=r"other settings.*refine"):
        scheme.simulate(start, end, **options | {"refine": 1e-4}, store=tmp_path / "store")


def test_pictures_show_every_patch(run, tmp_path):
    assert len(run.plot(20).collections[-1].get_segments()) == patch_centres(run, 1).size
    run.animate(tmp_path / "line.gif")
    for ndim in 2, 3:
        scheme = ef.PatchScheme(Cubic(), grid(48, 4, 2, ndim))
        other = scheme.simulate(lambda *x: np.exp(-sum((x - 30) ** 2 for x in x)), 0, refine=1e-2)
        centres, (mesh, marks) = patch_centres(other), other.plot().collections
        assert len(marks.get_paths()) == np.count_nonzero((ndim == 2) | (centres[-1] == 30))
        assert mesh.get_array().max() > 0.5
