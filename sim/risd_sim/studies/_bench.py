"""A link, its receivers and a learner on one bench, with no daemon and no clock between them."""

from collections.abc import Iterator

import numpy as np

from risd.learning import OnlineLearner, SoundingSettings, make_learner
from risd.model import Alphabet, Aperture, Channel, Complex, Real, States
from risd_sim.channels import Receiver, ReceiverSettings

ONE_BIT = Alphabet.uniform(1, off=False)
#: What one pattern takes on an OpenSourceRIS board. It sets how far a receiver drifts in a round.
SECONDS_A_PATTERN = 0.022


class LearningBench:
    """One surface of `shape` (rows, columns). `channel` may be replaced at any time."""

    def __init__(
        self,
        channel: Channel,
        shape: tuple[int, int],
        faults: ReceiverSettings,
        alphabet: Alphabet = ONE_BIT,
        seed: int = 0,
    ) -> None:
        self.channel = channel
        self.alphabet = alphabet
        #: How many measurements were taken, lost ones included.
        self.taken = 0
        self._shape, self._seed = shape, seed
        self._values = np.array(alphabet.values)
        self._receiver = Receiver(faults, seed, alphabet)

    def learner(self, mode: str, **settings: object) -> OnlineLearner:
        """Return a new learner for this surface, given keys of `[sounding]`."""
        aperture = Aperture([(self.alphabet, self.channel.elements)])
        table = SoundingSettings.model_validate(settings)
        # Its own seed, or the probes would be made of the same random numbers as the noise.
        return make_learner(mode, table, aperture, {"surface": self._shape}, self._seed + 1)

    def measure(self, states: States, mode: str) -> Complex | Real:
        """Return what `mode` learns from, E or power_db, measuring again after a loss."""
        while True:
            self.taken += 1
            now = self.taken * SECONDS_A_PATTERN
            if reading := self._receiver.measure(self.channel, self._values[states], now):
                return reading.E if mode == "sounding" else reading.power_db

    def probes(self, learner: OnlineLearner, mode: str) -> Iterator[tuple[States, Complex | Real]]:
        """Yield each probe of the present round with its measurement, for the caller to pass on."""
        rounds = learner.status().rounds
        while learner.is_probing and learner.status().rounds == rounds:
            probe = learner.ask()
            yield probe, self.measure(probe, mode)

    def learn(self, mode: str, **settings: object) -> OnlineLearner:
        """Return a new learner after its first round."""
        learner = self.learner(mode, **settings)
        for probe, measurement in self.probes(learner, mode):
            learner.tell(probe, measurement)
        return learner

    def truth(self, states: States) -> Complex:
        """Return the E (K, M) that a pattern really gives."""
        return self._receiver.truth(self.channel, self._values[states])

    def power_db(self, states: States) -> Real:
        """Return the power (K,) that a pattern really gives."""
        return np.asarray(10 * np.log10((np.abs(self.truth(states)) ** 2).sum(axis=1)))


def strongest_pattern(channel: Channel, alphabet: Alphabet) -> States:
    """Return the exact optimum for one user and one antenna.

    At the optimum each element has the state that reaches furthest along the total field. As the
    field's phase goes round, that state changes only where two states tie, so it is enough to try
    one phase between each two such places.
    """
    c, values = channel.cascaded()[0, :, 0], np.array(alphabet.values)
    differences = (values[:, None] - values)[~np.eye(len(values), dtype=bool)]
    ties = np.unique((np.angle(np.outer(c, differences)) + np.pi / 2) % (2 * np.pi))
    phases = (ties + np.append(ties[1:], ties[0] + 2 * np.pi)) / 2
    terms = np.outer(c, values)
    patterns = ((terms * np.exp(-1j * phase)).real.argmax(axis=1) for phase in phases)
    direct = channel.h_d.conj().item()
    best = max(patterns, key=lambda states: abs(direct + c @ values[states]))
    return np.asarray(best, dtype=np.int16)
