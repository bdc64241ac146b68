"""The log says once when `sum-rate` would give much more than the default solver."""

import numpy as np

from risd import Channel
from tests.support.daemon import Daemon, surface


def test_advice_on_the_solver_comes_once_and_only_when_it_is_due(tmp_path):
    rng = np.random.default_rng(0)
    G, h_r = (rng.normal(size=(16, 3, 2)) @ [1e-2, 1e-2j] for _ in range(2))
    # One path to the surface carries one stream, so serving all three users is wasteful.
    one_path = Channel(G[:, :1] * np.ones(3), h_r)
    with Daemon(tmp_path, [surface("east", None, 4, 4)], control={"interval_ms": 1}) as daemon:
        daemon.decide(Channel(G, h_r))
        for _ in range(110):
            daemon.decide(one_path)
        daemon.wait_for_log("solver")
        [line] = [line for line in daemon.logs if line["event"] == "solver"]
    gains = [float(word.rstrip(".")) for word in line["cause"].split() if word[0].isdigit()]
    assert gains[0] > 3 * gains[1]
