"""What the daemon says of a followed beam, against the gain that the receiver really gets."""

import numpy as np

from risd.surfaces import measured_alphabet
from risd_sim.channels import Room, RoomSettings
from risd_sim.loop import ClosedLoop, MeasuringReceiver
from risd_sim.studies import strongest_pattern

BOARD = measured_alphabet(5.53)


def test_it_says_searching_and_not_following_while_the_beam_is_lost():
    table = {"name": "east", "port": "any", "driver": "opensourceris"}
    control = {"mode": "power", "interval_ms": 22}
    loop = ClosedLoop({"surface": [table], "control": control, "sounding": {"follow": True}})
    room = Room(RoomSettings(speed_mps=0.5), alphabet=BOARD, gain=1e-6)
    receiver = MeasuringReceiver(loop, room.at(0), reading_noise_db=0.5)

    def short_db():
        channel = receiver.channel
        best = np.array(BOARD.values)[strongest_pattern(channel, BOARD)]
        return 20 * np.log10(abs((channel.effective(best) / channel.effective(loop.phi())).item()))

    def says(state):
        return loop.run(15, until=lambda: loop.activity.state == state)

    assert says("following")
    loop.run(1)
    loop.pin()
    assert says("pinned")
    receiver.channel = room.at(4)
    assert short_db() > 10
    loop.unpin()
    unpinned_at = loop.now
    assert says("searching")
    assert (loop.now - unpinned_at < 1, loop.activity.level) == (True, "warn")
    assert says("following")
    loop.run(1)
    assert (loop.activity.state, short_db() < 5) == ("following", True)
