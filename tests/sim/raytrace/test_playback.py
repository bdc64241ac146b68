"""Layouts, trace files and their playback, which need no Sionna."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import risd
from risd_sim.raytrace import STREET, Layout, Trace, TracedWalk, Tracer, load_layout, load_trace
from risd_sim.raytrace._paths import Paths
from risd_sim.raytrace._walk import save_channels

EXAMPLE = Path(__file__).parents[3] / "examples" / "scenes" / "street.toml"
WAVELENGTH = 299.792458e6 / 3.5e9
GROUND = -0.6
YARD = {
    "base_station": {"position": [8, -9, 4], "antennas": 3},
    "surface": [{"name": "a", "position": [0, 0, 2], "facing": [1, 0, 0], "rows": 4, "columns": 8}],
    "user": [{"route": [[4, 1, 1], [4, 2, 1], [5, 2, 1]]}, {"route": [[2, -1, 2]]}],
    "tracing": {"paths": 2},
}


@dataclass
class FlatGround:
    """Stands in for Sionna: a line of sight, and its image in the plane z = 0."""

    layout: Layout

    def paths(self, sources, targets):
        flip = np.array([[1, 1, 1], [1, 1, -1]])
        rays = targets[None, :, None] * flip - sources[:, None, None]
        length = np.linalg.norm(rays, axis=-1)
        gain = np.array([1, GROUND + 0j]) * WAVELENGTH / (4 * np.pi * length)
        return Paths(gain, length, rays / length[..., None], -rays * flip / length[..., None])


def over_flat_ground(starts, end, is_element):
    """Sum both waves from each of `starts`, one by one. Elements face +x."""
    total = 0
    for strength, image in (1, end), (GROUND, end * np.array([1, 1, -1])):
        distance = np.linalg.norm(image - starts, axis=1)
        gain = np.pi * (image - starts)[:, 0] / distance if is_element else 1
        wave = np.exp(-2j * np.pi * distance / WAVELENGTH) / distance
        total += strength * np.sqrt(gain) * WAVELENGTH / (4 * np.pi) * wave
    return total


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    path = tmp_path_factory.mktemp("trace") / "yard.npz"
    Trace.of(FlatGround(Layout.model_validate(YARD))).save(path)
    return path


@pytest.mark.parametrize(
    ("share", "place"), [(0, [4, 1, 1]), (0.125, [4, 1.25, 1]), (0.765, [4.53, 2, 1])]
)
def test_a_stored_trace_gives_each_elements_own_waves_also_between_its_points(yard, share, place):
    antennas = np.array([[8, -9 + m * WAVELENGTH / 2, 4] for m in (-1, 0, 1)])
    # Whoever faces this surface has +y on the right.
    steps = [[0, column - 3.5, 1.5 - row] for row in range(4) for column in range(8)]
    elements = np.array(steps) * WAVELENGTH / 2 + [0, 0, 2]
    G = np.column_stack([over_flat_ground(elements, antenna, True) for antenna in antennas])
    channel = TracedWalk(load_trace(yard)).along([share, share])
    for k, user in enumerate((place, [2, -1, 2])):
        for found, truth in (
            (channel.cascaded()[k], over_flat_ground(elements, user, True)[:, None] * G),
            (channel.effective(np.zeros(32))[k], over_flat_ground(antennas, user, False)),
        ):
            assert np.linalg.norm(found - truth) < 0.01 * np.linalg.norm(truth)


def test_users_walk_to_and_fro_at_the_given_speed(yard):
    walk = TracedWalk(load_trace(yard), speed_mps=2, seed=3)
    # The route is 2 m long, so a lap takes 2 s.
    np.testing.assert_allclose(walk.at(0.3).h_r, walk.at(2.3).h_r)
    assert not np.allclose(walk.at(0.3).h_r[:, 0], walk.at(1.3).h_r[:, 0])
    np.testing.assert_allclose(walk.at(0.3).h_r[:, 1], walk.at(1.3).h_r[:, 1])


def test_the_street_is_the_example_and_its_surfaces_serve_the_side_streets():
    trace = load_trace(Path("street"))
    assert trace.layout == load_layout(EXAMPLE)
    assert STREET.stat().st_size < 300_000
    assert not trace.doubts()
    channel, layout = TracedWalk(trace).at(0), trace.layout
    best, bare = (
        risd.solve(channel, layout.aperture, *layout.radio, s) for s in ("sum-rate", "wmmse")
    )
    assert (best.rates[1:] > bare.rates[1:] + 1).all()


def test_the_street_changes_no_faster_than_its_doppler_shift_allows():
    walk = TracedWalk(load_trace(STREET), seed=1)
    links = np.array([walk.at(t).h_r for t in np.arange(0, 0.5, 0.002)])
    change = np.linalg.norm(np.diff(links, axis=0), axis=1) / np.linalg.norm(links[1:], axis=1)
    assert 0 < change.max() < 1.5 * 2 * np.pi * 0.002 / WAVELENGTH


def test_saved_channels_open_with_no_option_even_where_sizes_coincide(yard, tmp_path):
    trace = load_trace(yard)
    save_channels(tmp_path / "set.npz", trace, draws=3)
    first, _, last = risd.load_channels(tmp_path / "set.npz")
    for saved, share in (first, 0), (last, 1):
        truth = TracedWalk(trace).along([share] * 2).effective(np.ones(32))
        np.testing.assert_allclose(saved.effective(np.ones(32)), truth, rtol=1e-5)


def test_a_surface_that_faces_away_is_named():
    turned = YARD | {"surface": [YARD["surface"][0] | {"facing": [-1, 0, 0]}]}
    [doubt] = Trace.of(FlatGround(Layout.model_validate(turned))).doubts()
    assert "the front of a: check its `facing`" in doubt


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"risd_trace": 2}, "version 2: it needs a newer risd"),
        ({"G": np.ones((2, 2))}, "is damaged"),
        ({"length": np.full((2, 22, 2), np.nan)}, "is damaged"),
        ({"layout": "{}"}, "is damaged"),
    ],
)
def test_a_damaged_or_newer_trace_is_refused(yard, tmp_path, change, cause):
    with np.load(yard) as stored:
        np.savez(tmp_path / "bad.npz", **dict(stored) | change)
    with pytest.raises(risd.InputError, match=cause):
        load_trace(tmp_path / "bad.npz")


def test_what_is_no_trace_is_refused(yard, tmp_path):
    (tmp_path / "cut.npz").write_bytes(yard.read_bytes()[:-100])
    for path in EXAMPLE, tmp_path / "cut.npz":
        with pytest.raises(risd.InputError, match="`risd-sim trace` makes one"):
            load_trace(path)
    with pytest.raises(risd.InputError, match="cannot be read: No such file"):
        load_trace(tmp_path / "none.npz")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("facing = [-1, 1, 0]", "facing = [0, 0, 0]", r"surface\[1\].facing: a direction cannot"),
        ("[-50, 0, 8]", "[-50, 0]", "base_station.position: .* at least 3"),
        ("[-50, 0, 8]", "[31.5, 9.5, 4]", "north stands on the base station"),
        ('"south"', '"north"', "two surfaces are named north"),
        ('"south"', '"Süd\\u001b"', "a name cannot hold control characters"),
        ("step_m = 0.2", 'step_m = "0.2"', "tracing.step_m"),
        ("[6, -4, 1.5]", "[6000, -4, 1.5]", "raise tracing.step_m"),
        ("cell_m = 2", "cell_m = 0.01", "raise map.cell_m"),
        ("[-60, 60]", "[60, 60]", "two different ends"),
        ("antennas", "antenas", "base_station.antenas: unknown key"),
    ],
)
def test_a_fault_in_a_layout_is_named(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(risd.InputError, match=cause):
        load_layout(tmp_path / "bad.toml")


def test_without_sionna_tracing_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(risd.RisdError, match=r"pip install .*raytrace"):
        Tracer(load_layout(EXAMPLE), Path())
