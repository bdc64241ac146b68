import math

import numpy as np
import pytest

from risd.common import InputError
from risd.daemon.telemetry._details import build_of
from risd.model import LIGHT_MM_GHZ, Bearing
from risd.surfaces import SurfaceSettings
from risd.web import _codebook, stored_token
from risd.web._beams import aimed_pattern, beam_view, far_field, settings_of
from risd.web._guard import Guard
from risd.web._history import SPAN_S, History

SETTINGS = SurfaceSettings.model_validate(
    {"name": "east", "port": "none", "rows": 5, "columns": 7, "pitch_mm": (20.0, 13.0)}
    | {"frequency_ghz": 5.5, "dead": [{"row": 0}], "stuck": [{"row": 1, "column": 0, "state": 2}]}
)
STATES = np.random.default_rng(0).integers(0, 5, 35).astype(np.int16)
SURFACE = {"name": "east", "rows": 5, "columns": 7, "states": STATES.tolist()} | build_of(SETTINGS)
STATUS = {
    "activity": {"state": "holding"},
    "mode_info": {"offers": ["rounds"]},
    "source": {"age_s": 0},
    "paused": False,
    "surfaces": [],
    "prediction": None,
}
ROW, COLUMN = np.indices((5, 7)).reshape(2, -1)
ELEMENTS = np.column_stack([(COLUMN - 3) * 20, (2 - ROW) * 13, 0 * ROW])


def paths(azimuth, elevation, metres):
    """From exact distances to each element."""
    a, e = np.radians([azimuth, elevation])
    place = 1e3 * metres * np.array([np.sin(a) * np.cos(e), np.sin(e), np.cos(a) * np.cos(e)])
    return np.exp(-2j * np.pi * np.linalg.norm(ELEMENTS - place, axis=1) * 5.5 / LIGHT_MM_GHZ)


def test_the_far_field_is_the_sum_over_exact_distances_with_the_faults():
    field = far_field(settings_of(SURFACE), STATES, Bearing(-25, 10, 0.5))
    phi = np.array([1, 1j, -1, -1j, 0])[STATES]
    phi[:7], phi[7] = 0, -1
    for azimuth, elevation in (0, 0), (40, -20), (-70, 35), (12, 60):
        expected = abs(phi @ (paths(-25, 10, 0.5) * paths(azimuth, elevation, 1e4))) / 35
        assert field[elevation + 89, 2 * (azimuth + 90)] == pytest.approx(expected, abs=0.005)


def test_a_direction_is_the_receivers_own_once_the_transmitter_is_known():
    cascade = paths(50, -10, 1e4) * paths(35, 15, 1e4)
    slopes = np.angle(cascade[[1, 7]] / cascade[0], deg=True).tolist()
    found = [{"surface": "east", "receiver": 0, "share": 1, "slope_deg": slopes}]
    [seen] = beam_view(SURFACE, Bearing(50, -10, 2), found, with_map=False)["directions"]
    assert (seen["azimuth_deg"], seen["elevation_deg"]) == pytest.approx((35, 15), abs=0.1)


def test_an_ambiguous_path_has_the_true_direction_as_its_mirror_image():
    cascade = (paths(20, -10, 1e4) * paths(-35, 15, 1e4)).conj()
    slopes = np.angle(cascade[[1, 7]] / cascade[0], deg=True).tolist()
    found = [{"surface": "east", "slope_deg": slopes, "is_ambiguous": True}]
    [seen] = beam_view(SURFACE, Bearing(20, -10), found, with_map=False)["directions"]
    assert seen["mirror"] == pytest.approx({"azimuth_deg": -35, "elevation_deg": 15}, abs=0.1)


@pytest.mark.parametrize(("bits", "target"), [(3, (0, 70)), (3, (70, 0)), (1, (30, 10))])
def test_the_strongest_lobes_are_the_aimed_one_and_with_one_bit_its_mirror_image(bits, target):
    table = {"name": "east", "rows": 24, "columns": 24}
    surface = table | build_of(SurfaceSettings(**table, port="none", bits=bits, off=False))
    surface["states"] = aimed_pattern(surface, Bearing(0), Bearing(*target))[0]
    view = beam_view(surface, Bearing(0), [], with_map=False)
    lobes = [
        (v["azimuth_deg"], v["elevation_deg"]) for v in (view["peak"], view["equal_lobe"]) if v
    ]
    expected = [tuple(-angle for angle in target), target] if bits == 1 else [target]
    np.testing.assert_allclose(sorted(lobes), expected, atol=2)


def test_history_is_bounded_and_an_old_figure_is_not_kept_as_new():
    history = History()
    for second in range(1000):
        users = [{"id": second, "rate": 1.5, "power_db": None}]
        source = {"age_s": 60 if second == 999 else 0}
        history.add(STATUS | {"users": users, "source": source}, second)
    *_, fresh, old = samples = history.since(0)
    assert len(samples) == SPAN_S + 1
    assert fresh["rate"] == [1.5]
    assert math.isnan(old["rate"][0])


@pytest.mark.parametrize("is_fresh", [True, False])
def test_under_a_pin_the_power_of_the_pattern_before_is_left_out(is_fresh):
    history, users = History(), [{"id": 0, "rate": None, "power_db": -40, "fresh": is_fresh}]
    history.add(STATUS | {"users": users, "surfaces": [{"pinned": True}]}, 1)
    assert math.isnan(history.since(0)[0]["power"][0]) != is_fresh


@pytest.mark.parametrize(
    ("state", "is_shaded"), [("probing", True), ("searching", True), ("following", False)]
)
def test_the_chart_is_shaded_while_the_link_sees_probes(state, is_shaded):
    history = History()
    history.add(STATUS | {"users": [], "activity": {"state": state}}, 1)
    assert history.since(0)[0]["probing"] == is_shaded


def test_a_flat_list_is_refused_after_one_try_for_each_shape_and_is_not_kept(monkeypatch):
    tried, read = [], _codebook.read_codebook
    monkeypatch.setattr(_codebook, "read_codebook", lambda *a: tried.append(0) or read(*a))
    surfaces = tuple(SETTINGS.model_copy(update={"name": name}) for name in "abcd")
    with pytest.raises(InputError, match="the codebook") as refusal:
        _codebook.Codebook(None).replace(b"[" + b"1," * 400 + b"1]", surfaces)
    assert len(tried) == 2
    # The reader's own error would keep its frames, and with them the whole file.
    assert refusal.value.__context__ is None


def test_a_codebook_of_one_surface_serves_each_that_it_fits_and_follows_its_file(tmp_path):
    small = SurfaceSettings(name="small", port="none", rows=1, columns=2)
    surfaces = SETTINGS, small, small.model_copy(update={"name": "twin"})
    (path := tmp_path / "book.json").write_text('{"a": [1, 2]}')
    codebook = _codebook.Codebook(path)
    book = codebook.read(surfaces)
    assert codebook.read(surfaces) is book
    assert (book.patterns("a", "twin"), book.id_of("twin", [1, 2])) == ({"twin": [1, 2]}, "a")
    with pytest.raises(InputError, match="entry 'a'"):
        book.patterns("a", "east")
    path.write_text('{"bb": [1, 2]}')
    assert codebook.read(surfaces).id_of("twin", [1, 2]) == "bb"


@pytest.mark.parametrize(("address", "code"), [("127.0.0.1", None), ("::1", None), ("::", 401)])
def test_off_loopback_reading_needs_the_token(address, code):
    request = {"method": "GET", "path": "/api/status", "headers": [(b"host", b"localhost")]}
    refusal = Guard(None, "secret", address, (), {"/"})._refusal(request)
    assert (refusal and refusal[0]) == code


def test_a_stored_token_stays_and_a_short_one_is_refused(tmp_path):
    assert stored_token(tmp_path / "token") == stored_token(tmp_path / "token")
    (tmp_path / "token").write_text("\n")
    with pytest.raises(InputError, match="must hold one token"):
        stored_token(tmp_path / "token")
