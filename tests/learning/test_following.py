"""Following in scenes that make it hard, against the best pattern of each moment."""

import numpy as np
import pytest

from risd import Alphabet, Aperture
from risd.learning import SoundingSettings, make_learner
from risd_sim.channels import gaussian_links
from tests.support.learning import follow_walkers

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((16, 16), {"users": 3}),
        ((16, 16), {"direct_db": 10}),
        ((4, 8), {}),
        ((1, 32), {"speed_mps": 0.45}),
        ((1, 64), {"speed_mps": 0.23}),
        pytest.param((64, 64), {"speed_mps": 0.23}, marks=pytest.mark.slow),
    ],
)
def test_the_beam_locks_on(shape, keys):
    short_db, status = follow_walkers(shape, seed=0, readings=420, **keys)
    assert short_db < 4
    assert (status.state, status.unlocked, status.warning) == ("following", [], None)


@pytest.mark.parametrize(
    ("shape", "keys", "cause"),
    [((4, 8), {"direct_db": 25}, "direct path"), ((1, 32), {"speed_mps": 3}, "moves too fast")],
)
def test_where_there_can_be_no_lock_the_warning_says_why(shape, keys, cause):
    _, status = follow_walkers(shape, seed=0, readings=300, **keys)
    assert cause in status.warning
    assert not status.following


@pytest.mark.parametrize(("fault", "word"), [({"lag": 1}, "lag"), ({"smear": 0.5}, "smeared")])
def test_a_late_receiver_is_followed_and_named(fault, word):
    short_db, status = follow_walkers((16, 16), 0, 300, speed_mps=0.25, faults=fault)
    assert word in status.warning
    assert short_db < 4


@pytest.mark.parametrize("mode", ["power", "sounding"])
@pytest.mark.parametrize("shapes", [[(1, 1)], [(2, 1)], [(3, 5), (1, 9)]])
def test_odd_surfaces_and_odd_readings_give_a_finite_status(mode, shapes):
    rng, sizes = np.random.default_rng(0), [rows * columns for rows, columns in shapes]
    surfaces = [(Alphabet.uniform(1 + i), size) for i, size in enumerate(sizes)]
    aperture = Aperture(surfaces, dead=range(2, sum(sizes), 7))
    learner = make_learner(mode, SoundingSettings(follow=True), aperture, dict(enumerate(shapes)))
    channel = gaussian_links(rng, sum(sizes), antennas=2, users=2)
    for count in range(200):
        states = learner.ask()
        odd = rng.choice([1, np.nan, 0, 1e30], (2, 1), p=[0.9, 0.04, 0.04, 0.02])
        E = 1e-100 * odd * (count > 40) * channel.effective(aperture.phi(states))
        learner.tell(states, E)
        assert np.isfinite(learner.status().gain_db).all()
    assert learner.status().rounds
