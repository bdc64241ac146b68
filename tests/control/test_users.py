import numpy as np
import pytest

from risd import InputError
from risd.control._settings import RadioSettings
from risd.control._users import UserTable
from risd.model._events import Report
from tests.support.daemon import random_channel

CELL = random_channel(users=4)
PHI = np.exp(1j * np.arange(16))
E = CELL.effective(PHI)


def report(*places, ids=None, seq=0, G=CELL.G, **keys):
    places = list(places)
    return Report(seq, G, CELL.h_r[:, places], None, CELL.h_d[:, places], ids, **keys)


def seen(users):
    """User id → its place in CELL, told from the effective channel."""
    snapshot = users.snapshot(RadioSettings())
    rows = snapshot.channel.effective(PHI)
    places = [np.isclose(E, row, atol=0).all(axis=1).tolist().index(True) for row in rows]
    return dict(zip(snapshot.users, places, strict=True))


@pytest.fixture
def users():
    return UserTable(16, timeout=5)


def test_a_report_with_ids_updates_just_those_users(users):
    users.add(report(0, 1, ids=("a", "b")), 0)
    users.add(report(2, ids=("c",), G=None), 0)
    users.add(report(3, ids=("a",)), 0)
    assert seen(users) == {"a": 3, "b": 1, "c": 2}


def test_a_report_without_ids_replaces_all(users):
    users.add(report(0, ids=("a",)), 0)
    users.add(report(1, ids=("b",)), 0)
    users.add(report(2, 3), 0)
    assert seen(users) == {0: 2, 1: 3}


def test_a_slow_user_stays_until_it_expires(users):
    users.add(report(0, ids=("slow",)), 0)
    users.add(report(1, ids=("fast",)), 4.9)
    assert seen(users) == {"slow": 0, "fast": 1}
    users.add(report(1, ids=("fast",)), 5.1)
    assert seen(users) == {"fast": 1}


def test_a_restarted_counter_is_accepted(users):
    users.add(report(0, seq=1000), 0)
    users.add(report(1, seq=0), 0)
    assert (users.snapshot(RadioSettings()).seq, seen(users)) == (0, {0: 1})


def test_factored_and_cascaded_reports_merge(users):
    users.add(report(0, ids=("a",)), 0)
    cascade = CELL.h_r[:, 1].conj()[None, :, None] * CELL.G
    users.add(Report(0, None, None, cascade, CELL.h_d[:, 1:2], ("b",)), 0)
    assert seen(users) == {"a": 0, "b": 1}


def test_weights_follow_their_users_and_powers_their_report(users):
    users.add(report(0, ids=("a",), weights=np.array([3.0]), noise_dbm=-90), 0)
    users.add(report(1, ids=("b",)), 0)
    snapshot = users.snapshot(RadioSettings())
    assert (snapshot.weights.tolist(), snapshot.noise_dbm) == ([3, 1], -90)
    users.add(report(1, ids=("b",)), 6)
    assert users.snapshot(RadioSettings()).noise_dbm == -80


def test_the_first_factored_report_needs_g(users):
    with pytest.raises(InputError, match="G is missing"):
        users.add(report(0, G=None), 0)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (random_channel(elements=9, users=1), "9 elements, but the surfaces have 16"),
        (random_channel(antennas=3, users=1), "differ from those of the other users"),
        (random_channel(users=1024), "1025 known users, over the limit"),
    ],
)
def test_a_report_that_does_not_fit_changes_nothing(users, other, cause):
    users.add(report(0, ids=("a",)), 0)
    with pytest.raises(InputError, match=cause):
        users.add(Report(0, other.G, other.h_r, None, other.h_d, tuple(range(other.users))), 0)
    assert seen(users) == {"a": 0}
