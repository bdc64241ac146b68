"""Tracing with the real Sionna RT."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import risd
from risd_sim import raytrace
from risd_sim.raytrace import STREET, Layout, Trace, TracedWalk, load_trace

pytestmark = pytest.mark.outside_tool

WAVELENGTH = 299.792458e6 / 3.5e9
WALL = """
<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="metal"><string name="type" value="metal"/></bsdf>
  <shape type="obj" id="wall">
    <string name="filename" value="wall.obj"/><ref id="metal" name="bsdf"/>
  </shape>
</scene>
"""
BEHIND_A_WALL = """
scene = "my wall.xml"
base_station = {position = [-3, 0, 1], antennas = 2}
surface = [{name = "a", position = [0, 6, 1], facing = [0, -1, 0], rows = 4, columns = 4}]
user = [{route = [[3, 0, 1], [3, 0.5, 1]]}]
tracing = {rays = 1000, diffraction = false, refraction = false}
map = {cell_m = 1}
"""


@pytest.fixture(autouse=True)
def _sionna():
    if not find_spec("sionna"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs sionna-rt")


def trace_command(folder, **environment):
    command = [sys.executable, "-m", "risd_sim", "trace", folder / "lab.toml", "--out", folder]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=600, env=os.environ | environment
    )


def test_in_free_space_an_aligned_surface_reflects_as_the_formula_says():
    station, user, pitch = np.array([30.0, -20, 5]), np.array([2.0, 1, 0]), [30, 20]
    layout = Layout(
        base_station={"position": station.tolist(), "antennas": 1},
        surface=[{"name": "a", "position": [0, 0, 0], "facing": [1, 0, 0], "pitch_mm": pitch}],
        user=[{"route": [user.tolist()]}],
        tracing={"rays": 100, "bounces": 0, "diffraction": False},
    )
    channel = TracedWalk(Trace.of(raytrace.Tracer(layout, Path()))).at(0)
    across, down = (np.indices((16, 16)).reshape(2, -1)[::-1] - 7.5) * [[0.03], [0.02]]
    elements = np.column_stack([0 * across, across, -down])
    detour = sum(np.linalg.norm(end - elements, axis=1) for end in (station, user))
    reflected = np.exp(2j * np.pi * detour / WAVELENGTH) @ channel.cascaded()[0, :, 0]

    d1, d2, d = map(np.linalg.norm, (station, user, station - user))
    cosines = station[0] / d1 * user[0] / d2
    assert reflected == pytest.approx(256 * 6e-4 * np.sqrt(cosines) / (4 * np.pi * d1 * d2), 0.005)
    friis = WAVELENGTH / (4 * np.pi * d) * np.exp(-2j * np.pi * d / WAVELENGTH)
    assert channel.h_d[0, 0].conj() == pytest.approx(friis, 0.005)


def test_the_stored_street_agrees_with_sionnas_own_array_between_the_traced_points():
    stored = load_trace(STREET)
    layout = stored.layout
    tracer = raytrace.Tracer(layout, Path())
    fresh = Trace.of(tracer)
    assert np.linalg.norm(fresh.G - stored.G) < 0.03 * np.linalg.norm(stored.G)

    import sionna.rt as rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    antenna = {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array, scene.rx_array = (rt.PlanarArray(num_cols=n, **antenna) for n in (8, 1))
    scene.add([rt.Transmitter("tx", [-50, 0, 8]), rt.Receiver("rx", [1.5, -4, 1.5])])
    paths = rt.PathSolver()(scene, samples_per_src=20_000, refraction=False, diffraction=True)
    gains = paths.cir(normalize_delays=False, out_type="numpy")[0][0, 0, 0].sum(axis=(1, 2))
    played = TracedWalk(stored).along([0.25] * 3).h_d[:, 0].conj()
    assert np.linalg.norm(played - gains) < 0.05 * np.linalg.norm(gains)


def test_a_users_own_scene_gives_a_trace_channels_and_a_map(tmp_path):
    (tmp_path / "wall.obj").write_text(
        "v 0 -20 -5\nv 0 2 -5\nv 0 2 5\nv 0 -20 5\nf 1 2 3\nf 1 3 4\n"
    )
    (tmp_path / "my wall.xml").write_text(WALL)
    (tmp_path / "lab.toml").write_text(BEHIND_A_WALL)
    ended = trace_command(tmp_path)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert (tmp_path / "lab-coverage.png").read_bytes().startswith(b"\x89PNG")
    channel = risd.load_channels(tmp_path / "lab-channels.npz")[0]
    assert channel.h_r.all()
    assert not channel.h_d.any()

    trace = load_trace(tmp_path / "lab-trace.npz")
    coverage = raytrace.survey(raytrace.Tracer(trace.layout, tmp_path), trace)
    # The map's first row is its lowest y, where the wall parts the left from the right.
    assert np.isfinite(coverage.bare[0, 0])
    assert coverage.bare[0, -1] == -np.inf < coverage.steered[0, -1]
    assert (coverage.steered >= coverage.bare - 0.01).all()
    assert (coverage.walls.min(axis=(0, 1)).tolist(), coverage.walls[..., 1].max()) == ([0, -20], 2)


@pytest.mark.parametrize(("scene", "cause"), [("nowhere", "munich"), ("bad.xml", "cannot use")])
def test_a_missing_or_broken_scene_is_named(tmp_path, scene, cause):
    (tmp_path / "bad.xml").write_text(WALL)
    layout = load_trace(STREET).layout.model_copy(update={"scene": scene})
    with pytest.raises(risd.InputError, match=cause):
        raytrace.Tracer(layout, tmp_path)


@pytest.mark.parametrize(
    "library", ["/none/libLLVM.so", *Path("/usr/lib").glob("x86*/libLLVM-15.so")]
)
def test_a_missing_or_old_llvm_gets_its_cure_and_no_abort(tmp_path, library):
    (tmp_path / "lab.toml").write_text(BEHIND_A_WALL)
    ended = trace_command(tmp_path, DRJIT_LIBLLVM_PATH=str(library), CUDA_VISIBLE_DEVICES="")
    assert ended.returncode == 1
    assert "needs LLVM 17 or newer" in ended.stderr
    assert f"DRJIT_LIBLLVM_PATH, which is {library}" in ended.stderr
