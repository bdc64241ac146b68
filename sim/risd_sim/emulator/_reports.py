"""What the emulated base station reports: each element's channel, or the end-to-end one."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from risd.messages import Publisher
from risd.model import Channel, Complex, Decision
from risd_sim.channels import ChannelEstimator, Estimate, Gnb
from risd_sim.emulator._rivals import Precoder, Rivals
from risd_sim.emulator._settings import EmulatorSettings


class Showing(NamedTuple):
    """The reflection coefficients (N,) that the boards have, and how the daemon can know them."""

    phi: Complex
    pattern: int | None = None
    unix_time: float | None = None


class Reports(Protocol):
    """One kind of report, and rivals who get the same kind."""

    rivals: Rivals

    def greet(self, publisher: Publisher) -> None:
        """Send whatever makes a daemon decide, before the run."""

    def is_greeting(self, decision: Decision) -> bool:
        """Whether a decision shows that the daemon is ready for this run."""

    def sample(self, channel: Channel, moment: float, showing: Showing) -> Estimate | None:
        """Estimate the true channel at a moment. Return None if the report is lost."""

    def send(self, publisher: Publisher, estimate: Estimate, *, is_stamped: bool) -> int:
        """Send an estimate, with its `sampled_at` or without. Return its sequence number."""


class ChannelReports:
    """The channel of each element, for csi mode. `waiting` is as for `Precoder`."""

    def __init__(self, settings: EmulatorSettings, first: Channel, waiting: int) -> None:
        self._first = first
        self._greetings: set[int | None] = set()
        self._estimator = ChannelEstimator(settings.scenario.reports, settings.seed)
        self._precoder = Precoder(settings.radio, first, waiting)
        self.rivals = Rivals(settings.radio, self._precoder, self._precoder)

    def greet(self, publisher: Publisher) -> None:
        self._greetings.add(publisher.send(self._first))

    def is_greeting(self, decision: Decision) -> bool:
        return decision.seq in self._greetings and decision.W is not None

    def sample(self, channel: Channel, moment: float, showing: Showing) -> Estimate | None:
        return self._estimator.sample(channel, moment)

    def send(self, publisher: Publisher, estimate: Estimate, *, is_stamped: bool) -> int:
        sampled_at = estimate.sampled_at if is_stamped else None
        self._precoder.note(
            seq := publisher.send(estimate.channel, sampled_at=sampled_at), estimate
        )
        return seq


class EndToEndReports:
    """A gNB's estimates of E under the pattern that is showing, for end-to-end mode.

    The rivals' gNBs have the same faults. One has no surface, and the other the pattern `fixed`.
    """

    def __init__(
        self, settings: EmulatorSettings, first: Channel, waiting: int, fixed: Complex
    ) -> None:
        self._patterns, self._seqs = (0 * fixed, fixed), itertools.count()
        self._gnbs = [
            Gnb(settings.gnb, settings.radio, settings.offsets_hz, settings.seed) for _ in range(3)
        ]
        self._occasions = self._gnbs[0].occasions(first.users)
        self._precoders = [
            Precoder(settings.radio, _direct(first.effective(phi)), waiting)
            for phi in self._patterns
        ]
        bare, random = self._precoders
        self.rivals = Rivals(settings.radio, bare, random, fixed)
        self._sampled: tuple[Channel, list[int], Showing] = first, [], Showing(fixed)

    def greet(self, publisher: Publisher) -> None:
        """The daemon announces its pattern unasked."""

    def is_greeting(self, decision: Decision) -> bool:
        return decision.seq is None

    def sample(self, channel: Channel, moment: float, showing: Showing) -> Estimate:
        _, heard = next(self._occasions)
        self._sampled = channel, heard, showing
        E = self._gnbs[0].report(channel.effective(showing.phi), heard)
        return Estimate(_direct(E), moment, moment)

    def send(self, publisher: Publisher, estimate: Estimate, *, is_stamped: bool) -> int:
        (channel, heard, showing), moment = self._sampled, estimate.sampled_at
        publisher.send_measurement(
            showing.pattern,
            E=estimate.channel.h_d.conj().mT,
            sampled_at=moment if is_stamped else None,
            time=showing.unix_time,
        )
        seq = next(self._seqs)
        for gnb, phi, precoder in zip(self._gnbs[1:], self._patterns, self._precoders, strict=True):
            E = gnb.report(channel.effective(phi), heard)
            precoder.note(seq, Estimate(_direct(E), moment, moment))
        return seq


def _direct(E: Complex) -> Channel:
    """Return a channel that is `E` (…, K, M) under any pattern of its one element."""
    *band, K, M = E.shape
    G, h_r = np.zeros((*band, 1, M), complex), np.zeros((*band, 1, K), complex)
    return Channel.unchecked(G, h_r, None, np.ascontiguousarray(E.conj().mT))
