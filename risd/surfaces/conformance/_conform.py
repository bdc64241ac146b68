"""Check a board's firmware against PROTOCOL.md, rule by rule."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import risd_protocol as rp
from risd.common import printable
from risd.surfaces.conformance._probe import Breach, Port, PortLost, Probe, Unchecked
from risd.surfaces.conformance._rules import RULES, Rule


@dataclass(frozen=True)
class Verdict:
    rule: str
    title: str
    outcome: Literal["passed", "failed", "skipped"]
    detail: str = ""


def conform(
    port: Port,
    *,
    reset: Callable[[], object] | None = None,
    reply_timeout: float = 1.0,
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[Verdict]:
    """Yield a verdict on each rule for a board. The board is left showing its rest pattern.

    Args:
        port: An open serial port. Its timeouts are changed.
        reset: Resets the board. Without it the rule about resets is skipped.
        reply_timeout: Seconds after which an overdue reply counts as missing.

    Raises:
        RisdError: No board answers, or the port is lost.
    """
    probe = Probe(port, reset, reply_timeout, clock)
    for rule in RULES:
        yield _judge(rule, probe)
    with suppress(Breach, PortLost):
        probe.hello()
        probe.ask(rp.Set(probe.seq(), probe.rest))


def _judge(rule: Rule, probe: Probe) -> Verdict:
    try:
        rule.check(probe)
    except Unchecked as cause:
        return Verdict(rule.number, rule.title, "skipped", str(cause))
    except Breach as breach:
        # Late bytes from the board must not fail the next rule.
        probe.listen(probe.reply_time)
        return Verdict(rule.number, rule.title, "failed", printable(str(breach), 300))
    return Verdict(rule.number, rule.title, "passed")
