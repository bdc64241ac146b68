"""The tutorial on measurements, as its page has it, scored on the emulator's truth."""

import csv

import numpy as np
import pytest
import skrf

from risd.config import load_config
from risd.files import read_codebook
from risd_sim.channels import RoomSettings
from risd_sim.instruments import ANECHOIC, BoardInRoom, Panel
from tests.support.pages import follow


def decibels(amplitudes):
    return 10 * np.log10(np.mean(np.abs(amplitudes) ** 2))


@pytest.mark.slow
def test_the_tutorial_ends_in_three_beams_a_null_and_touchstone_files(tmp_path):
    follow("docs/tutorials/measurements.md", tmp_path)
    for picture in "beams.png", "null.png":
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "beams-log.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["receiver"] == "user"]
    for id, steered in enumerate((-40, -10, 24), 1):
        peak = max((r for r in rows if r["id"] == str(id)), key=lambda r: float(r["power_db"]))
        assert float(peak["azimuth_deg"]) == pytest.approx(steered, abs=2)

    truth = BoardInRoom(RoomSettings(**ANECHOIC), 0, Panel(bits=3), receivers=2)
    truth.turn(24)
    surfaces = load_config(tmp_path / "risd.toml").surface
    null, beam = (entry.states for entry in read_codebook(tmp_path / "both.csv", surfaces))
    band = np.linspace(5.48e9, 5.58e9, 11)
    random = [entry.states for entry in read_codebook(tmp_path / "random.csv", surfaces)]
    random_db = decibels([truth.received(states, band)[:, 1] for states in random])
    assert decibels(truth.received(null, band)[:, 1]) < random_db - 20
    assert decibels(truth.received(null)[0, 0]) > decibels(truth.received(beam)[0, 0]) - 1.5

    for receiver, name in enumerate(("user", "neighbour")):
        network = skrf.Network(tmp_path / "traces" / f"{name}_2.s1p")
        # The instrument's noise is 1e-5 rms on each point.
        expected = truth.received(beam, network.f)[:, receiver]
        assert network.s[:, 0, 0] == pytest.approx(expected, abs=5e-5)
