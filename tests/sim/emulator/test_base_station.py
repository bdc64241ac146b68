import numpy as np
import pytest

from risd import Channel, Decision
from risd.model import Schedule
from risd_sim.emulator import BaseStation

# With phi = 1, each of two users hears just its own antenna.
CHANNEL, PHI = Channel(np.eye(2), np.eye(2)), np.ones(2)


def precoder(*rates):
    """Return the W that gives these rates at a noise of 1."""
    return np.diag(np.sqrt(2.0 ** np.array(rates) - 1)).astype(complex)


def decision(**fields):
    names = {"phase": "tracking", "source": "tracking", "solver": "sum-rate"}
    return Decision(
        seq=0, pattern=0, states={}, applied={}, solve_us=0, latency_us=0, **names, **fields
    )


SCHEDULED = decision(
    W=precoder(5, 5),
    rates=np.array([50, 50]),
    schedule=Schedule(
        np.array([1.0, 2.0]),
        np.array([precoder(1, 2), precoder(3, 4)]),
        np.array([[10, 20], [30, 40]]),
    ),
)


@pytest.mark.parametrize(
    ("time", "rates"),
    [(0.4, [0, 0]), (0.6, [1, 2]), (1.9, [1, 2]), (2, [3, 4]), (8, [3, 4]), (9, [6, 7])],
)
def test_each_entry_holds_until_the_next_or_until_a_decision_with_a_precoder(time, rates):
    station = BaseStation(noise=1)
    station.hear(SCHEDULED, 0.5)
    station.hear(decision(), 5)
    station.hear(decision(W=precoder(6, 7), rates=np.array([60, 70])), 9)
    achieved, promised = station.serve(time, CHANNEL, PHI)
    assert achieved == pytest.approx(rates)
    assert promised == pytest.approx(10 * achieved)


def test_one_that_takes_no_schedule_keeps_the_one_precoder():
    station = BaseStation(noise=1, follows_schedule=False)
    station.hear(SCHEDULED, 0)
    assert np.ravel(station.serve(2, CHANNEL, PHI)) == pytest.approx([5, 5, 50, 50])


def test_the_rate_is_that_of_the_true_pattern_and_of_the_users_named():
    station = BaseStation(noise=1)
    station.hear(decision(W=precoder(1, 1)[:, 1:], users=(1,), rates=np.array([9])), 0)
    assert np.ravel(station.serve(1, CHANNEL, PHI * np.sqrt(3))) == pytest.approx([0, 2, 0, 9])
    station.hear(decision(W=precoder(1, 1), users=("a", "b"), rates=np.array([9, 9])), 2)
    assert not np.any(station.serve(2, CHANNEL, PHI))
