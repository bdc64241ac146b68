"""Seeded links to learn, and scores that do not depend on any solver."""

import numpy as np

from risd import Channel
from risd.surfaces import measured_alphabet
from risd_sim.channels import Room, RoomSettings
from risd_sim.channels._fading import gaussian
from risd_sim.channels._receivers import ReceiverSettings, gaussian_links, mean_power
from risd_sim.studies._bench import ONE_BIT, SECONDS_A_PATTERN, LearningBench, strongest_pattern


def rig_for(seed=0, side=8, antennas=1, users=1, alphabet=ONE_BIT, **faults):
    channel = gaussian_links(np.random.default_rng([seed, 2]), side**2, antennas, users)
    return LearningBench(channel, (side, side), ReceiverSettings(**faults), alphabet, seed)


def in_sight(seed, elements=256):
    """Links on which all elements are about equally strong, as in a laboratory."""
    rng = np.random.default_rng([seed, 3])
    phases = np.exp(2j * np.pi * rng.random((2, elements, 1)))
    G, h_r = phases + 0.2 * gaussian(rng, 2, elements, 1)
    return Channel(G, h_r, elements**0.5 * gaussian(rng, 1, 1))


def chosen(rig, learner):
    """The pattern that a learner arrives at for one user."""
    if learner.channel is None:
        return learner.best()
    return learner.tie(strongest_pattern(learner.channel, rig.alphabet))


def short_db(rig, states):
    """How far `states` fall short of the exact optimum."""
    best = strongest_pattern(rig.channel, rig.alphabet)
    return (rig.power_db(best) - rig.power_db(states)).item()


def over_random_db(rig, states):
    random = mean_power(rig.channel, np.array(rig.alphabet.values))
    return rig.power_db(states) - 10 * np.log10(random)


def best_shared_db(channel, values, rng):
    """Each receiver's power (K,) with the pattern that has the highest sum of dB, of 24 ascents."""
    c, direct = channel.cascaded()[:, :, 0], channel.h_d[0].conj()
    weights = np.exp(2j * np.pi * rng.random((24, len(c))))
    for _ in range(4):
        fields = values[((weights @ c)[..., None] * values).real.argmax(axis=-1)] @ c.T + direct
        weights = 1 / fields
    levels = 20 * np.log10(np.abs(fields))
    return levels[levels.sum(axis=1).argmax()]


def follow_walkers(shape, seed, readings, users=1, faults=(), **room):
    """Return the worst receiver's mean dB short over the last third, and the last status."""
    board, rng = measured_alphabet(5.53), np.random.default_rng(0)
    room = Room(RoomSettings(**{"speed_mps": 0.5} | room), shape, board, seed, users=users)
    faults = ReceiverSettings(reading_noise_db=0.5, **dict(faults))
    rig, short = LearningBench(room.at(0), shape, faults, board, seed), []
    learner = rig.learner("power", follow=True)
    for count in range(readings):
        rig.channel, states = room.at(count * SECONDS_A_PATTERN), learner.ask()
        learner.tell(states, rig.measure(states, "power"))
        if count >= 2 * readings / 3 and count % 7 == 0:
            best_db = best_shared_db(rig.channel, np.array(board.values), rng)
            short.append(best_db - rig.power_db(states))
    return np.mean(short, axis=0).max(), learner.status()


def finish_round(rig, learner, mode, spoil=lambda measurement: measurement):
    for probe, measurement in rig.probes(learner, mode):
        learner.tell(probe, spoil(measurement))
    return learner
