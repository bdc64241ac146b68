"""Seeded links to learn, and scores that do not depend on any solver."""

import numpy as np

from risd import Channel
from risd_sim.channels._fading import gaussian
from risd_sim.channels._receivers import ReceiverSettings, gaussian_links, mean_power
from risd_sim.studies._bench import ONE_BIT, LearningBench, strongest_pattern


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


def finish_round(rig, learner, mode, spoil=lambda measurement: measurement):
    for probe, measurement in rig.probes(learner, mode):
        learner.tell(probe, spoil(measurement))
    return learner
