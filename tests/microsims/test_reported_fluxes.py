"""External programs and LAMMPS under flux coupling."""

import importlib.util
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, TAU

import eqfree as ef
from microsims import ExternalProgram, Lammps

FLUX = ef.FluxCoupling(6)
RING = ef.PatchGrid((0, TAU), 12, 5, dx=0.03)
needs_lammps = pytest.mark.skipif(
    importlib.util.find_spec("lammps") is None, reason='needs the extra "lammps"'
)


def built(folder, abilities="CHECKPOINTS | FLUXES | NO_SEEDS"):
    text = (ROOT / "examples/external/reaction.c").read_text()
    (folder / "model.c").write_text(text.replace("CHECKPOINTS | FLUXES | NO_SEEDS", abilities))
    subprocess.run(["cc", "-o", folder / "model", folder / "model.c"], check=True)
    return folder / "model"


@pytest.fixture(scope="module")
def reaction(tmp_path_factory):
    return built(tmp_path_factory.mktemp("c"))


def test_a_programs_fluxes_and_source_drive_the_macroscale(reaction):
    grid = ef.PatchGrid([(0, TAU), (0, np.pi)], (10, 12), (4, 5), dx=0.03, periodic=(True, False))
    scheme = ef.PatchScheme(ExternalProgram([reaction, "3"]), grid, FLUX, boundary=ef.Dirichlet(0))
    run = scheme.simulate("1e-3*sin(x)*sin(2*y)", 0.05)
    assert_allclose(run.macro[-1], np.exp((3 - 5) * run.t[-1]) * run.macro[0], atol=1e-6)


def test_a_program_that_needs_no_seeds_has_a_spectrum(reaction):
    scheme = ef.PatchScheme(ExternalProgram([reaction, "-1"]), RING, FLUX)
    assert_allclose(ef.spectrum(scheme).eigenvalues[:3], [-1, -2, -2], rtol=5e-3)


@pytest.mark.parametrize(("abilities", "advice"), [("4", "declare ability 8"), ("9", "ability 1")])
def test_a_program_that_cannot_report_is_refused_at_once(tmp_path, abilities, advice):
    program = ExternalProgram([built(tmp_path, abilities)])
    ef.PatchScheme(program, RING)
    with pytest.raises(ValueError, match=advice):
        ef.PatchScheme(program, RING, FLUX)


@needs_lammps
def test_the_strips_account_for_the_energy_and_give_the_conductivity():
    fluid = Lammps(density=0.6, settle=200, steps=500, heat_capacity=2)
    patch = next(iter(ef.Patches(ef.PatchGrid((0, 100), 4, 5, dx=2.5), seed=1)))
    edges, dt = ef.Edges(np.linspace(1.9, 1.1, 5)[None], None, 1), fluid.time_step(patch)
    box = fluid.lift(edges.values, patch)

    def energy():
        box.instance.commands_string("pair_modify shift yes\nthermo_modify norm no\nrun 0 post no")
        return box.instance.get_thermo("etotal")

    try:
        before, hotter = energy(), ef.Edges(edges.values + 0.3, None, 1)
        fluid.advance(box, hotter, 0, dt, patch)
        assert box.heat.sum() > 50
        assert_allclose(box.heat.sum(), energy() - before, rtol=0.03)
        fluxes = [fluid.flux(fluid.advance(box, edges, 0, dt, patch), patch) for _ in range(14)]
    finally:
        fluid.close(box)
    # Evans (1986) has κ = 3.4. By Green and Kubo, this mean has the spread T√(2κ/Vt)/∇T = 0.45.
    assert_allclose(np.mean(fluxes[2:]) * 2 / 0.08, 3.4, atol=3 * 0.45)


@needs_lammps
def test_lammps_keeps_its_mean_temperature():
    grid, fluid = ef.PatchGrid((0, 100), 4, 5, dx=2.5), Lammps(settle=50, heat_capacity=1.4)
    scheme = ef.PatchScheme(fluid, grid, ef.FluxCoupling(2))
    run = scheme.simulate("2 + 0.5*sin(2*pi*x/100)", 0.5, seed=0)
    assert np.abs(run.macro[-1] - run.macro[0]).max() > 1e-4
    assert_allclose(run.macro[-1].mean(), 2, rtol=1e-13)


def test_lammps_asks_for_its_heat_capacity():
    with pytest.raises(ValueError, match="needs heat_capacity"):
        ef.PatchScheme(Lammps(), ef.PatchGrid((0, 100), 4, 5, dx=2.5), ef.FluxCoupling(2))
    with pytest.raises(ValueError, match="heat_capacity must be a finite number above 0"):
        Lammps(heat_capacity=0)
    assert repr(Lammps()) == "Lammps(density=0.7, width=6.5, md_step=0.005, steps=20, settle=400)"
