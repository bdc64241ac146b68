"""The real daemon, with every make of board at once."""

from contextlib import ExitStack

import numpy as np
import pytest

from risd import Alphabet
from risd.surfaces.drivers._opensourceris import measured_alphabet
from tests.support.boards import c_board, simulated_board
from tests.support.daemon import Daemon, random_channel, surface

OWN_SIZE = {"rows": None, "columns": None}


def test_the_daemon_drives_the_c_firmware_through_a_reboot_and_a_replugging(tmp_path):
    with (
        c_board(tmp_path / "board") as board,
        Daemon(tmp_path, [surface("east", board.port, 10, 10, identity="reference")]) as daemon,
    ):
        for seed, mishap in enumerate([board.reboot, lambda: (board.unplug(), board.plug())]):
            daemon.wait_for_status(lambda status: status["surfaces"][0]["state"] == "ready")
            decision = daemon.decide(random_channel(100, seed=seed))
            assert decision.applied == {"east": True}
            assert board.states == list(decision.states["east"])
            mishap()
            assert board.wait_for_states(decision.states["east"])["cause"] != "boot"


def test_four_makes_show_the_right_bits_in_the_right_places(tmp_path):
    with ExitStack() as stack:
        ours, in_c, open_source, open_ris = (
            stack.enter_context(start())
            for start in (
                lambda: simulated_board(tmp_path / "ours", rows=4, columns=6),
                lambda: c_board(tmp_path / "c", rows=3, columns=5, bits=3, off=False),
                lambda: simulated_board(tmp_path / "open", model="opensourceris", boot_ms=0),
                lambda: simulated_board(model="openris", columns=32),
            )
        )
        faults = {"stuck": [{"column": 0, "state": 1}], "dead": [{"row": 15}]}
        tiles = {"tiles": [2, {"number": 1, "rotation": 180}], "polarisation": "second"}
        measured = {"states": [{"db": 0, "deg": 0}, {"db": -20, "deg": 180}]}
        tables = [
            surface("ours", ours.port, 6, 4, rotation=90),
            surface("c", in_c.port, 3, 5, bits=3, off=False, mirror=True),
            surface("open", open_source.port, driver="opensourceris", **OWN_SIZE, **faults),
            surface("tiles", open_ris.port, driver="openris", **OWN_SIZE, **tiles, **measured),
        ]
        tables[2] |= {"rotation": 180, "frequency_ghz": 5.2}
        daemon = stack.enter_context(Daemon(tmp_path, tables))
        daemon.wait_for_status(lambda status: {s["state"] for s in status["surfaces"]} == {"ready"})

        for seed in range(3):
            channel = random_channel(24 + 15 + 256 + 512, seed=seed)
            decision = daemon.decide(channel)
            assert decision.applied == dict.fromkeys(["ours", "c", "open", "tiles"], True)
            # What someone sees who stands before the wall, from what each board has latched.
            one, two = np.hsplit(np.reshape(open_ris.states, (16, 32)), 2)
            seen = {
                "ours": np.rot90(np.reshape(ours.states, (4, 6)), -1),
                "c": np.fliplr(np.reshape(in_c.states, (3, 5))),
                "open": np.rot90(np.reshape(open_source.states, (16, 16)), 2),
                "tiles": np.hstack([two, np.rot90(one, 2)]),
            }
            for name, states in seen.items():
                assert len(np.unique(states)) > 1
                assert states.ravel().tolist() == list(decision.states[name]), name

            # The rates that the daemon claims are those of that wall, with its faults.
            broken = np.take(measured_alphabet(5.2).values, seen["open"])
            broken[:, 0], broken[15] = measured_alphabet(5.2).values[1], 0
            phi = [
                np.take(Alphabet.uniform(2, off=True).values, seen["ours"]),
                np.take(Alphabet.uniform(3, off=False).values, seen["c"]),
                broken,
                np.take([1, -0.1], seen["tiles"]),
            ]
            power = abs(channel.effective(np.concatenate(phi, axis=None)) @ decision.W) ** 2
            signal = power.diagonal()
            rates = np.log2(1 + signal / (power.sum(axis=1) - signal + 1e-11))
            assert decision.rates == pytest.approx(rates, rel=1e-4)
