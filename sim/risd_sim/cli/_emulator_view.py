"""The emulator's figures, laid out for a person."""

from rich.bar import Bar
from rich.console import Group, RenderableType
from rich.table import Table

from risd.cli import SurfaceDrawings, duration
from risd_sim.emulator import EmulatorSettings, Event

_RIVALS = {
    "achieved": "risd, as latched",
    "random_surface": "random surface",
    "mmse": "mmse, no surface",
    "wmmse": "wmmse, no surface",
}
_BAR_WIDTH = 32


def describe(stage: EmulatorSettings, solver: str) -> str:
    if stage.mode != "csi":
        measured = "its power" if stage.mode == "power" else "its end-to-end channel"
        return f"One receiver reports only {measured}, through an emulated 16 × 16 OpenSourceRIS."
    cell, link = stage.cell, f"{stage.baud} baud" if stage.baud else "instant links"
    return (
        f"{cell.antennas} antennas, {cell.users} users at {stage.speed_mps:g} m/s, "
        f"{cell.surfaces} surfaces of {cell.rows} × {cell.columns} on {link}.\n"
        f"The daemon runs {solver} every {stage.interval_ms:g} ms."
    )


def live_view(event: Event) -> RenderableType:
    return Group(SurfaceDrawings(event["surfaces"]), "", summary_view(event, is_live=True))


def summary_view(event: Event, *, is_live: bool = False) -> RenderableType:
    if not event["intervals"]:
        return "No daemon answered."
    if event["mode"] != "csi":
        gains = {"risd, as latched": event["gain_db"], "best for perfect CSI": event["optimum_db"]}
        return Group(_bars("Over a random pattern", "dB", gains), "", progress_line(event))
    if not event["sum_rate"]:
        return progress_line(event)
    means = {label: event["sum_rate"][name] for name, label in _RIVALS.items()}
    table = _bars("Sum rate, bit/s/Hz", "mean", means, _now(event) if is_live else None)
    return Group(table, "", _timing(event))


def progress_line(event: Event) -> str:
    if event["mode"] != "csi":
        return (
            f"{event['phase'].capitalize()}: {event['probes']} probes in "
            f"{event['probing_seconds']:.1f} s, {event['lost']} measurements lost, "
            f"{event['optimum_db'] - event['gain_db']:.1f} dB short of the best"
        )
    rate = event["sum_rate"].get("achieved")
    return _timing(event) + ("" if rate is None else f"; {rate:.1f} bit/s/Hz")


def _now(event: Event) -> list[float]:
    return [event["last_sum_rate"][name] for name in _RIVALS]


def _timing(event: Event) -> str:
    line = f"{event['intervals']} intervals in {event['seconds']:.1f} s, {event['missed']} missed"
    if latency := event["latency_us"]:
        median, most = (duration(latency[rank] / 1e6) for rank in ("median", "p99"))
        line += f"; latency {median}, 99% within {most}"
    return line


def _bars(title: str, unit: str, values: dict[str, float], now: list[float] | None = None) -> Table:
    table = Table(title, box=None, pad_edge=False)
    for heading in ("now", unit) if now else (unit,):
        table.add_column(heading, justify="right", min_width=5)
    table.add_column()
    longest = max(*values.values(), 1e-9)
    for row, (label, value) in enumerate(values.items()):
        numbers = (now[row], value) if now else (value,)
        bar = Bar(longest, 0, max(value, 0), width=_BAR_WIDTH, color="blue" if row else "green")
        table.add_row(label, *(f"{number:.1f}" for number in numbers), bar)
    return table
