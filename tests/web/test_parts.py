import math

import numpy as np
import pytest

from risd.common import InputError
from risd.daemon.telemetry._details import Warnings, build_of, users_of
from risd.model import LIGHT_MM_GHZ, Bearing, Measurement
from risd.surfaces import SurfaceSettings
from risd.web import stored_token
from risd.web._beams import beam_view, far_field, settings_of
from risd.web._guard import Guard
from risd.web._history import SPAN_S, History

SETTINGS = SurfaceSettings.model_validate(
    {"name": "east", "port": "none", "rows": 5, "columns": 7, "pitch_mm": (20.0, 13.0)}
    | {"frequency_ghz": 5.5, "dead": [{"row": 0}], "stuck": [{"row": 1, "column": 0, "state": 2}]}
)
STATES = np.random.default_rng(0).integers(0, 5, 35).astype(np.int16)
SURFACE = {"name": "east", "rows": 5, "columns": 7, "states": STATES.tolist()} | build_of(SETTINGS)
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
        assert field[elevation + 60, 2 * (azimuth + 90)] == pytest.approx(expected, abs=0.005)


def test_a_direction_is_the_receivers_own_once_the_transmitter_is_known():
    cascade = paths(50, -10, 1e4) * paths(35, 15, 1e4)
    slopes = np.angle(cascade[[1, 7]] / cascade[0], deg=True).tolist()
    found = [{"surface": "east", "receiver": 0, "share": 1, "slope_deg": slopes}]
    [seen] = beam_view(SURFACE, Bearing(50, -10, 2), found, with_map=False)["directions"]
    assert (seen["azimuth_deg"], seen["elevation_deg"]) == pytest.approx((35, 15), abs=0.1)


def test_history_is_bounded_and_an_old_figure_is_not_kept_as_new():
    history = History()
    for second in range(1000):
        users = [{"id": second, "rate": 1.5, "power_db": None}]
        source = {"age_s": 60 if second == 999 else 0}
        history.add({"mode": "power", "users": users, "source": source, "learning": None}, second)
    *_, fresh, old = samples = history.since(0)
    assert len(samples) == SPAN_S + 1
    assert fresh["rate"] == [1.5]
    assert math.isnan(old["rate"][0])


def test_a_warning_is_over_at_good_news_of_its_subject_and_few_are_kept():
    warnings = Warnings()
    for number in range(100):
        warnings.note({"event": "board", "level": "warning", "surface": str(number)}, number)
    warnings.note({"event": "board", "level": "info", "surface": "98"}, 100)
    told = [(each["subject"], each["over"], each["age_s"]) for each in warnings.status(100)]
    assert told[:2] == [("99", False, 1), ("98", True, 2)]
    assert len(told) == 20


def test_a_receiver_has_its_name_and_the_power_of_all_antennas():
    users = users_of(None, Measurement(1, np.array([[6, 8j], [0, 0]])), ["desk"])
    assert [(user["id"], user["power_db"]) for user in users] == [("desk", 20), (1, None)]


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
