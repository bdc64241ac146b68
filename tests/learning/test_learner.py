"""`risd.Learner`, driven by a script."""

import numpy as np
import pytest

import risd
from risd import Alphabet, InputError
from risd_sim.channels import ReceiverSettings, Room, RoomSettings
from risd_sim.studies import ONE_BIT, LearningBench
from tests.support.learning import over_random_db, rig_for, short_db


def in_a_room(seed=0, users=1, **faults):
    channel = Room(RoomSettings(), seed=seed, users=users).at()
    return LearningBench(channel, (16, 16), ReceiverSettings(**faults), seed=seed)


def drive(learner, rig, readings, *, is_complex=False, after=lambda: None):
    asked = []
    for _ in range(readings):
        asked.append(learner.ask())
        value = rig.measure(asked[-1], "sounding" if is_complex else "power")
        learner.tell(asked[-1].tolist(), value.item() if value.size == 1 else value.ravel())
        after()
    return asked


def test_64_readings_find_the_beam_and_then_it_is_what_is_asked_for():
    rig, learner = in_a_room(reading_noise_db=0.5), risd.Learner([(16, 16)], ONE_BIT)
    drive(learner, rig, 64)
    assert short_db(rig, learner.best()) < 1.2
    assert learner.warning is None
    assert all(np.array_equal(states, learner.best()) for states in drive(learner, rig, 10))


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_best_pattern_can_be_had_at_any_time_without_changing_the_probes(is_complex):
    rigs = [in_a_room(snr_db=25) for _ in range(2)]
    watched, alone = (risd.Learner([(16, 16)], ONE_BIT, readings=200) for _ in range(2))
    short = [short_db(rigs[0], watched.best())]
    note = lambda: short.append(short_db(rigs[0], watched.best()))  # noqa: E731
    asked = drive(watched, rigs[0], 60, is_complex=is_complex, after=note)
    assert np.array_equal(asked, drive(alone, rigs[1], 60, is_complex=is_complex))
    assert short[0] > short[10] > short[60]
    assert short[60] < 1.5


def test_a_locked_phase_is_used_and_a_random_one_is_not():
    def short(readings, **faults):
        rig, learner = rig_for(snr_db=40, **faults), risd.Learner([(8, 8)], ONE_BIT, readings)
        drive(learner, rig, readings, is_complex=True)
        return short_db(rig, learner.best())

    assert short(120) < 0.05
    assert short(256, random_phase=True) < 0.5


def test_one_receiver_is_raised_and_one_suppressed():
    rig = in_a_room(users=2, reading_noise_db=0.2)
    learner = risd.Learner([(16, 16)], ONE_BIT, 200, goal=["raise", "suppress"])
    drive(learner, rig, 200)
    raised, suppressed = over_random_db(rig, learner.best())
    assert raised > 10 > -5 > suppressed


def test_what_is_returned_can_be_changed_freely():
    rig, learner = in_a_room(), risd.Learner([(16, 16)], ONE_BIT, readings=8)
    first = learner.ask().copy()
    learner.ask()[:] = 0
    assert np.array_equal(drive(learner, rig, 8)[0], first)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((4, 4), ONE_BIT), r"as in \[\(16, 16\)\]"),
        (([(4, 0)], ONE_BIT), "shapes must list"),
        (([(4, 4)], 1), "not int; for one bit"),
        (([(4, 4)], Alphabet.continuous()), "discrete states"),
        (([(4, 4)], risd.Aperture([(ONE_BIT, 9)])), "do not add up to 9"),
        (([(4, 4)], ONE_BIT, 0), "readings must be from 1"),
        (([(4, 4)], ONE_BIT, 64.5), "readings must be from 1"),
    ],
)
def test_bad_arguments_are_explained(arguments, cause):
    with pytest.raises(InputError, match=cause):
        risd.Learner(*arguments)


@pytest.mark.parametrize(
    ("spoil", "reading", "cause"),
    [
        (lambda states: 1 - states, -50, "not the states that ask"),
        (lambda states: states[1:], -50, "15 entries, but there are 16"),
        (np.copy, None, "give NaN"),
        (np.copy, "-50", "not str"),
        (np.copy, [], "empty"),
        (np.copy, np.inf, "infinity"),
        (np.copy, [[-50, -60]], "one number for each receiver"),
        (np.copy, [-50, -60], "earlier ones had"),
    ],
)
def test_a_bad_reading_is_explained_and_loses_nothing(spoil, reading, cause):
    rig, learner = rig_for(side=4), risd.Learner([(4, 4)], ONE_BIT)
    drive(learner, rig, 3)
    asked = learner.ask()
    with pytest.raises(InputError, match=cause):
        learner.tell(spoil(asked), reading)
    assert np.array_equal(learner.ask(), asked)
