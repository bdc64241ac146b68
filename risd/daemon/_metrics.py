"""Prometheus metrics, served over HTTP by a thread that reads only a copy of the status."""

import socket
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from risd.common import InputError
from risd.config import MetricsSettings
from risd.control import Activity, SourceState
from risd.model import Decision
from risd.receivers import ReceiverState
from risd.surfaces import BoardState

_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1)


class Metrics(Collector):
    """Idle without settings.

    Attributes:
        status: what a scrape reports. The control loop replaces it, and never changes it in place.
    """

    def __init__(self, settings: MetricsSettings | None) -> None:
        self.status: dict[str, Any] | None = None
        self.is_served = settings is not None
        if settings is None:
            return
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        self._solve, self._latency = (
            Histogram(name, meaning, buckets=_BUCKETS, registry=registry)
            for name, meaning in (
                ("risd_solve_seconds", "Time in the solver"),
                ("risd_latency_seconds", "From a report's arrival until the boards had answered"),
            )
        )
        try:
            self._server, _ = start_http_server(settings.port, settings.address, registry)
        except (OSError, ValueError) as error:
            where = f"{settings.address}:{settings.port}"
            raise InputError(f"metrics: cannot listen on {where}: {error}") from None
        # A scraper that hangs up would have a traceback written into the JSON log.
        self._server.handle_error = lambda *_: None  # type: ignore[method-assign]

    def observe(self, decision: Decision) -> None:
        if self.is_served:
            self._solve.observe(decision.solve_us / 1e6)
            self._latency.observe(decision.latency_us / 1e6)

    def close(self) -> None:
        if self.is_served:
            # This wakes the server, which would else take up to half a second to notice.
            self._server.socket.shutdown(socket.SHUT_RDWR)
            self._server.shutdown()
            self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        if (status := self.status) is not None:
            yield from _of_the_daemon(status)
            yield from _of_the_boards(status["surfaces"])
            yield from _of_the_tracker(status["tracking"])
            yield from _of_the_receivers(status["receivers"])


def _of_the_daemon(status: dict[str, Any]) -> Iterator[Metric]:
    for name, count in status["counters"].items():
        yield CounterMetricFamily(f"risd_{name}", f"`counters.{name}` of the status", count)
    ignored = CounterMetricFamily("risd_ignored", "Measurements, by cause", labels=["cause"])
    for cause, count in status["ignored"].items():
        ignored.add_metric([cause], count)
    activities = GaugeMetricFamily("risd_activity", "1 for what it is doing", labels=["state"])
    for activity in Activity:
        activities.add_metric([activity.value], status["activity"]["state"] == activity)
    yield from (ignored, activities)
    source = status["source"]
    states = GaugeMetricFamily("risd_source_state", "1 for the source's state", labels=["state"])
    for state in SourceState:
        states.add_metric([state.value], source["state"] == state)
    yield states
    decision, learning = status["decision"] or {}, status["learning"] or {}
    prediction = status["prediction"] or status["tracking"] or {}
    gauges = {
        "source_age_seconds": ("Time since the last good message", source["age_s"]),
        "users": ("Known users", source["users"]),
        "subscribers": ("Subscribers to decisions", status["subscribers"]),
        "paused": ("1 while paused", status["paused"]),
        "sum_rate": ("Of the last decision, in bit/s/Hz", decision.get("sum_rate")),
        "forecast_error_db": ("Against the next report", prediction.get("forecast_error_db")),
        "hold_error_db": ("Of the last report, likewise", prediction.get("hold_error_db")),
        "steering": ("1 while the tracker steers, 0 while it holds", prediction.get("steering")),
        "probing": ("1 during a round of probes", learning.get("probing")),
        "held_out_error_db": ("Of the last round's estimate", learning.get("held_out_error_db")),
    }
    for name, (meaning, value) in gauges.items():
        if value is not None:
            yield GaugeMetricFamily(f"risd_{name}", meaning, value)
    if (recording := status["recording"]) is not None:
        yield CounterMetricFamily("risd_recording_dropped", "Items lost", recording["dropped"])


def _of_the_tracker(tracking: dict[str, Any] | None) -> Iterator[Metric]:
    if tracking is not None:
        paths = sum(len(user["paths"]) for user in tracking["users"])
        yield GaugeMetricFamily("risd_paths", "Tracked paths, over all users", paths)


def _of_the_boards(surfaces: list[dict[str, Any]]) -> Iterator[Metric]:
    states = GaugeMetricFamily("risd_board_state", "1 for its state", labels=["surface", "state"])
    link = GaugeMetricFamily("risd_board_link_seconds", "Time to confirm", labels=["surface"])
    events = CounterMetricFamily("risd_board_events", "Its counters", labels=["surface", "event"])
    for surface in surfaces:
        name = surface["name"]
        link.add_metric([name], surface["link_us"] / 1e6)
        for state in BoardState:
            states.add_metric([name, state.value], surface["state"] == state)
        for event, count in surface["counters"].items():
            events.add_metric([name, event], count)
    yield from (states, link, events)


def _of_the_receivers(receivers: list[dict[str, Any]]) -> Iterator[Metric]:
    by = "receiver"
    states = GaugeMetricFamily("risd_receiver_state", "1 for its state", labels=[by, "state"])
    power = GaugeMetricFamily("risd_receiver_power_db", "Its newest reading", labels=[by])
    events = CounterMetricFamily("risd_receiver_events", "Its counters", labels=[by, "event"])
    for receiver in receivers:
        name = receiver["name"]
        if receiver["state"] == ReceiverState.READY and receiver["power_db"] is not None:
            power.add_metric([name], receiver["power_db"])
        for state in ReceiverState:
            states.add_metric([name, state.value], receiver["state"] == state)
        for event, count in receiver["counters"].items():
            events.add_metric([name, event], count)
    yield from (states, power, events)
