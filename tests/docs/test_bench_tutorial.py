"""The bench tutorial, and the example of a kind of receiver, as their pages have them."""

import re

import numpy as np
import pytest

from risd.receivers import parse_receiver
from risd.receivers._registry import find_kind
from risd_sim.channels import RoomSettings
from risd_sim.instruments import BoardInRoom
from tests.support import textboard
from tests.support.pages import blocks, follow
from tests.support.receivers import measure, reading, wait_for_state


@pytest.mark.slow
def test_the_tutorial_ends_in_a_followed_beam_and_its_pictures(tmp_path):
    printed = follow("docs/tutorials/bench.md", tmp_path)
    assert "settle_ms = 0" in printed
    assert "That pattern is in force" in printed
    with np.load(tmp_path / "best.npz") as fit:
        fitted_db = 20 * np.log10(abs(BoardInRoom(RoomSettings(), 3).received(fit["states"])))
    assert fitted_db > float(re.search(r"Best for desk: .* with (\S+) dB", printed)[1]) + 6
    assert re.search(r"desk +ready +scpi", printed)
    assert re.search(r"following: -\d+\.\d+ dBm", printed)
    for picture in "sweep.png", "beam.png", "followed.png":
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_the_example_of_a_kind_works_as_a_plug_in(tmp_path, monkeypatch):
    [(_, code)] = blocks("docs/receivers.md", "python")
    (tmp_path / "lab_meter.py").write_text(code)
    textboard.declare(tmp_path, "meter", {"risd.receivers": {"meter": "lab_meter:Meter"}})
    monkeypatch.syspath_prepend(tmp_path)
    table = {"name": "desk", "kind": "meter", "path": str(tmp_path / "power"), "timeout_s": 30}
    with reading(parse_receiver(table)) as receivers:
        assert "unplugged" in wait_for_state(receivers, "absent")
        (tmp_path / "power").write_text("-42.5")
        assert measure(receivers) == [-42.5]
    find_kind.cache_clear()
