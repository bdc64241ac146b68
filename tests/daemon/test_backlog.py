import signal

import numpy as np

from tests.support.daemon import Daemon, random_channel, surface
from tests.support.messages import as_json, as_lists
from tests.support.sockets import raw_publisher


def test_in_a_backlog_a_bad_report_does_not_displace_a_good_one(tmp_path):
    channel = random_channel(1024, 8, 12)
    backlog = [as_json(channel)] * 20
    bad = [
        as_json(channel, h_d=as_lists(np.ones((3, 3)))),
        as_json(random_channel(16, 8, 12)),
        as_json(channel, time=1),
    ]
    with (
        Daemon(tmp_path, [surface(rows=32, columns=32)], csi={"max_age_ms": 1000}) as daemon,
        raw_publisher(daemon.csi) as publisher,
    ):
        daemon.listen()
        daemon.process.send_signal(signal.SIGSTOP)
        for payload in [*backlog, as_json(channel, seq=1), *bad]:
            publisher.send_multipart([b"csi", payload])
        daemon.process.send_signal(signal.SIGCONT)
        daemon.wait_for_decision(lambda decision: decision.seq == 1)
        daemon.wait_for_log("message_rejected", cause="max_age_ms")
