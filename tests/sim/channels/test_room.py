"""The room has the waves, the levels and the walker that its settings state."""

import numpy as np
import pytest
from scipy import special

from risd import Alphabet
from risd_sim.channels._room import Room, RoomSettings

WAVELENGTH_M = 0.299792458 / 5.53


def point(bearing):
    azimuth, elevation = np.radians([bearing.azimuth_deg, bearing.elevation_deg])
    level = np.cos(elevation)
    towards = [np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level]
    return bearing.distance_m * np.array(towards)


def line_of_sight(room):
    """The cascade in free space, from the distances between points."""
    row, column = np.indices(room.shape).reshape(2, -1)
    elements = np.c_[(column - column.mean()) * 0.020, (row.mean() - row) * 0.013, 0 * row]
    ends = room.transmitter, room.receivers()[0]
    there, back = (np.linalg.norm(elements - point(end), axis=1) for end in ends)
    return np.exp(-2j * np.pi * (there + back) / WAVELENGTH_M) / (there * back)


def share_in_sight(room):
    cascade, wave = room.at().cascaded().ravel(), line_of_sight(room)
    return (
        abs(np.vdot(wave, cascade)) ** 2 / np.vdot(wave, wave).real / np.vdot(cascade, cascade).real
    )


def test_without_echoes_the_cascade_is_that_of_free_space():
    room = Room(RoomSettings(rician_db=100, element_error=0), (6, 11))
    assert share_in_sight(room) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("rician_db", [10, 3])
def test_the_line_of_sight_holds_its_share_of_the_cascade(rician_db):
    rooms = [Room(RoomSettings(rician_db=rician_db), seed=seed) for seed in range(40)]
    expected = (1 + 10 ** (-rician_db / 10)) ** -2 / (1 + 0.15**2)
    assert np.mean([share_in_sight(room) for room in rooms]) == pytest.approx(expected, abs=0.05)


def test_the_direct_link_is_against_a_random_patterns_reflection():
    values = np.array([0.5, -0.8j, 0.7j])
    settings = RoomSettings(direct_db=12)
    channel = Room(settings, (8, 8), Alphabet.measured(values), users=2, antennas=3).at()
    patterns = np.random.default_rng(0).choice(values, (2000, 64))
    reflection = np.var([channel.effective(phi) for phi in patterns], axis=0).mean(axis=1)
    direct = (np.abs(channel.h_d) ** 2).mean(axis=0)
    assert 10 * np.log10(direct / reflection) == pytest.approx([12, 12], abs=0.3)


def test_a_walker_keeps_its_speed_on_the_arc():
    room = Room(RoomSettings(speed_mps=0.5), (2, 2))
    azimuths = np.array([room.receivers(t)[0].azimuth_deg for t in np.arange(0, 20, 0.01)])
    assert (azimuths.min(), azimuths.max()) == pytest.approx((-45, 45), abs=0.1)
    assert np.median(np.abs(np.diff(np.radians(azimuths)))) * 3 / 0.01 == pytest.approx(0.5)


@pytest.mark.parametrize("speed", [0, 0.5, 1])
def test_the_direct_link_fades_as_jakes_says(speed):
    room = Room(RoomSettings(speed_mps=speed), (4, 4), users=400)
    first, second = (room.at(t).h_d.ravel() for t in (1, 1.022))
    alike = np.vdot(first, second).real / np.linalg.norm(first) / np.linalg.norm(second)
    assert alike == pytest.approx(special.j0(2 * np.pi * speed * 0.022 / WAVELENGTH_M), abs=0.1)
