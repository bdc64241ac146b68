"""Beams from few readings, against the room that gave them."""

import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel, InputError
from risd.learning import SoundingSettings, fit_readings, make_learner
from risd.model import SurfaceSet, SurfaceSpec
from risd_sim.channels import Receiver, ReceiverSettings, Room, RoomSettings, gaussian_links
from risd_sim.studies import ONE_BIT, LearningBench, strongest_pattern
from tests.support.learning import chosen, finish_round, over_random_db, short_db

NOISE = {"power": {"reading_noise_db": 0.5}, "sounding": {"snr_db": 10}}
both_modes = pytest.mark.parametrize("mode", NOISE)
PITCH_WAVELENGTHS = np.array([20, 13]) * 5.53 / 299.792458


def in_a_room(mode, seed=0, alphabet=ONE_BIT, users=1, antennas=1, **faults):
    channel = Room(RoomSettings(), seed=seed, users=users, antennas=antennas).at()
    return LearningBench(
        channel, (16, 16), ReceiverSettings(**NOISE[mode] | faults), alphabet, seed
    )


@pytest.mark.parametrize(("mode", "patterns"), [("power", 48), ("sounding", 32)])
@pytest.mark.parametrize("alphabet", [ONE_BIT, Alphabet.uniform(2)])
def test_a_few_dozen_readings_find_the_beam(mode, patterns, alphabet):
    rigs = [in_a_room(mode, seed, alphabet) for seed in range(3)]
    found = [short_db(rig, chosen(rig, rig.learn(mode, patterns=patterns))) for rig in rigs]
    assert np.median(found) < 1.2
    assert max(rig.taken for rig in rigs) <= patterns


@both_modes
def test_by_default_a_round_in_a_room_ends_early(mode):
    rig = in_a_room(mode)
    learner = rig.learn(mode)
    assert rig.taken < learner.status().probes_planned / 3
    assert short_db(rig, chosen(rig, learner)) < 1.2
    assert learner.status().warning is None


@both_modes
def test_the_direction_is_the_sum_of_the_two_ends(mode):
    room = Room(RoomSettings(), seed=0)
    ends = np.radians(
        [(e.azimuth_deg, e.elevation_deg) for e in (room.transmitter, *room.receivers())]
    )
    right, up = (np.sin(ends[:, 0]) * np.cos(ends[:, 1])).sum(), np.sin(ends[:, 1]).sum()
    found = in_a_room(mode).learn(mode).status().directions[0]
    expected = (360 * PITCH_WAVELENGTHS * (right, -up) + 180) % 360 - 180
    assert found.slope_deg == pytest.approx(expected.tolist(), abs=6)
    assert found.share > 0.5

    # From the normal to 30° right and 10° up, half a wavelength apart.
    sines = np.sin(np.radians(30)) * np.cos(np.radians(10)), -np.sin(np.radians(10))
    aimed = type(found)("east", 0, 1, tuple(180 * np.array(sines))).with_angles((0.5, 0.5))
    assert (aimed.azimuth_deg, aimed.elevation_deg) == (30, 10)


@both_modes
def test_two_makes_with_broken_elements_each_get_their_own_paths(mode):
    links = [Room(RoomSettings(), shape, seed=1).at() for shape in ((16, 16), (12, 12))]
    channel = Channel.from_cascade(np.hstack([link.cascaded() for link in links]), links[0].h_d)
    surfaces = [(ONE_BIT, 256), (Alphabet.uniform(2), 144)]
    aperture = Aperture(surfaces, stuck=dict.fromkeys(range(16), 1), dead=range(260, 400, 12))
    shapes = {"east": (16, 16), "west": (12, 12)}
    learner = make_learner(mode, SoundingSettings(patterns=160), aperture, shapes)
    receiver = Receiver(ReceiverSettings(**NOISE[mode]))
    while learner.is_probing:
        probe = learner.ask()
        reading = receiver.measure(channel, aperture.phi(probe), 0)
        learner.tell(probe, reading.E if mode == "sounding" else reading.power_db)
    assert {found.surface for found in learner.status().directions} == {"east", "west"}
    free = aperture.held < 0
    learned, true = (c.cascaded().ravel()[free] for c in (learner.channel_to_save(), channel))
    alike = max(abs(np.vdot(c, true)) for c in (learned, learned.conj()))
    assert alike / np.linalg.norm(learned) / np.linalg.norm(true) > 0.85


def test_two_receivers_each_get_a_beam():
    rig = in_a_room("power", users=2)
    learner = rig.learn("power", patterns=128)
    assert min(over_random_db(rig, learner.best())) > 11
    assert {found.receiver for found in learner.status().directions} == {0, 1}


def test_groups_have_paths_too():
    row, column = np.indices((16, 16)).reshape(2, -1)
    channel = Channel.from_cascade(np.exp(0.5j * column - 0.3j * row)[None, :, None])
    rig = LearningBench(channel, (16, 16), ReceiverSettings(snr_db=10))
    found = rig.learn("sounding", group=(2, 2), patterns=32).status().directions[0]
    assert found.slope_deg == pytest.approx(np.degrees([0.5, -0.3]), abs=2)


def test_the_channel_saved_in_power_mode_gives_the_readings():
    rig = in_a_room("power")
    learner = finish_round(rig, rig.learner("power"), "power", lambda db: db - 70)
    E = learner.channel_to_save().effective(1 - 2.0 * learner.best())
    assert 20 * np.log10(abs(E.item())) == pytest.approx(
        rig.power_db(learner.best()).item() - 70, abs=1
    )


@pytest.mark.parametrize(
    ("mode", "fault", "word"),
    [
        ("power", {"gain_step_db": -6}, "gain stepped by -6 dB"),
        ("power", {"floor_db": 10}, "noise floor, which"),
        ("power", {"clamp_db": 3}, "lowest value"),
        ("power", {"ceiling_db": 3}, "highest value"),
        ("power", {"smear": 0.5}, "smeared"),
        ("power", {"lag": 1}, "lag"),
        ("power", {"lag": 2}, "3 times"),
        ("power", {"sensitivity_db": 2}, "heard nothing"),
        ("power", {"transmitter_off": (35, 75)}, "signal was lost"),
        (
            "sounding",
            {"gain_step_db": 6, "gain_step_after": 20, "snr_db": 30},
            "gain stepped by +6",
        ),
        ("sounding", {"smear": 0.5}, "smeared"),
        ("sounding", {"lag": 1, "seed": 1}, "lag"),
        ("sounding", {"sensitivity_db": 0, "when_weak": "nan"}, "missing"),
    ],
)
def test_a_rough_receiver_is_named_and_allowed_for(mode, fault, word):
    rig = in_a_room(mode, **fault)
    learner = rig.learn(mode, patterns=200)
    assert word in learner.status().warning
    assert rig.taken <= 200
    assert short_db(rig, chosen(rig, learner)) < (3 if "floor_db" in fault else 1.5)
    if "gain_step_db" in fault and mode == "power":
        assert learner.status().gain_db == pytest.approx(over_random_db(rig, learner.best()), abs=2)


@both_modes
@pytest.mark.parametrize("silence", ["noise", "nothing heard", "no reading"])
def test_a_round_without_a_transmitter_leaves_the_pattern(mode, silence):
    rig, rng = in_a_room(mode), np.random.default_rng(0)
    learner = rig.learn(mode, patterns=64)
    before = chosen(rig, learner)

    def off(_):
        E = {"noise": rng.normal(size=2) @ [1, 1j], "nothing heard": 0j, "no reading": np.nan}
        return np.full((1, 1), E[silence])

    learner.restart()
    finish_round(rig, learner, mode, off)
    assert learner.is_holding
    assert np.array_equal(chosen(rig, learner), before)
    assert "transmitter is on" in learner.status().warning


@both_modes
def test_a_receiver_without_readings_does_not_spoil_the_other(mode):
    rig = in_a_room(mode, users=2)
    learner = rig.learner(mode, patterns=96)
    finish_round(rig, learner, mode, lambda both: (both.T * [1, np.nan]).T)
    assert "100% of the readings at receiver 1" in learner.status().warning
    heard = learner.channel_to_save()
    states = strongest_pattern(
        Channel.from_cascade(heard.cascaded()[:1], heard.h_d[:, :1]), ONE_BIT
    )
    assert over_random_db(rig, states if learner.served is None else learner.best())[0] > 13


SURFACE = SurfaceSet([SurfaceSpec("east", 12, 12, ONE_BIT, {}, [])])


@pytest.mark.parametrize("log", ["random", "fields", "one at a time", "no paths"])
def test_a_log_is_fitted(log):
    rng = np.random.default_rng(0)
    room = Room(RoomSettings(rician_db=20), (12, 12)).at()
    channel = gaussian_links(rng, 144) if log == "no paths" else room
    rig = LearningBench(channel, (12, 12), ReceiverSettings(reading_noise_db=0.1, snr_db=40))
    states = rng.integers(2, size=(800 if log == "no paths" else 145, 144), dtype=np.int16)
    if log == "one at a time":
        for flip in range(144):
            states[flip + 1] = max(states[: flip + 1], key=lambda s: rig.power_db(s).item())
            states[flip + 1, flip] ^= 1
    values = [rig.measure(s, "sounding" if log == "fields" else "power").item() for s in states]
    fit = fit_readings(SURFACE, states, values)
    assert short_db(rig, fit.states) < (1.5 if log == "one at a time" else 0.5)
    unseen = rng.integers(2, size=(50, 144), dtype=np.int16)
    errors = fit.predict(unseen) - [rig.power_db(s).item() for s in unseen]
    assert np.median(np.abs(errors)) < (2.5 if log == "one at a time" else 1)
    assert bool(fit.paths) == (log != "no paths")


def test_a_log_without_readings_is_refused():
    with pytest.raises(InputError, match="at least 4 readings, not 1"):
        fit_readings(SURFACE, np.zeros((3, 144), np.int16), [-40, np.nan, -np.inf])
