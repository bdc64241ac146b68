"""The emulator's figures, laid out for a person."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.bar import Bar
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from risd.cli import SurfaceDrawings, duration
from risd.common import printable
from risd_sim import emulator

Event = dict[str, Any]

_RIVALS = {
    "best with no surface": ("no_surface", "mmse", "wmmse"),
    "random surface": ("random_surface",),
}
_BLOCKS = " ▁▂▃▄▅▆▇█"
_BEAM_LINES = 3


def describe(settings: "emulator.EmulatorSettings") -> str:
    if settings.has_room:
        return _describe_room(settings)
    channel, surfaces = settings.walk().at(0), len(settings.surfaces(Path()))
    place = "a hall" if settings.in_hall else "a traced scene" if settings.trace else "the cell"
    link = f"{settings.baud} baud" if settings.baud else "instant links"
    return (
        f"{_count(channel.users, 'user')} at {settings.speed_mps:g} m/s in {place}, "
        f"reported every {settings.interval_ms:g} ms from {_count(channel.antennas, 'antenna')}.\n"
        f"The daemon steers {_count(surfaces, 'surface')}, {channel.elements} elements in all, "
        f"over {link}."
    )


def live_view(results: Sequence[Event]) -> RenderableType:
    """Draw the surfaces of the run in progress, which is the last, above the figures so far."""
    drawings = SurfaceDrawings(results[-1]["surfaces"])
    if "sum_rate" in results[-1]:
        return Group(drawings, "", _comparison(results), "", _timing(results))
    return Group(drawings, _beam(results[-1]), progress_line(results[-1]))


def summary_view(results: Sequence[Event]) -> RenderableType:
    """Lay out the summaries of one or more runs."""
    last = results[-1]
    if not last["intervals"]:
        return "No daemon answered."
    if "sum_rate" not in last:
        warning = last.get("warning") and Text(
            f"Warning: {printable(last['warning'], 600)}", "yellow"
        )
        return Group(
            _beam(last), "", _gains(last), "", progress_line(last), *filter(None, [warning])
        )
    if not last["sum_rate"]:
        return progress_line(last)
    lines: list[RenderableType] = [_comparison(results), "", _timing(results)]
    if stepped := [result for result in results if result["lockstep"]]:
        lines.append(_lockstep(stepped))
    if not all(result["kept_time"] or result["lockstep"] for result in results):
        busy = (
            "This machine was too busy to keep time, so the rates are lower than they should be. "
            "Close other programs, or raise --interval-ms and lower --speed in step."
        )
        lines.append(Text(busy, "yellow"))
    return Group(*lines)


def progress_line(event: Event) -> str:
    if "sum_rate" in event:
        rate = event["sum_rate"].get("achieved")
        return _timing([event]) + ("" if rate is None else f"; {rate:.1f} bit/s/Hz")
    probes = f"{_count(event['probes'], 'probe')} in {event['probing_seconds']:.1f} s"
    if event["mean_shortfall_db"] is None:
        return f"Probing: {probes}, {_count(event['lost'], 'measurement')} lost"
    return (
        f"Found with {probes}; in the {event['tracking_seconds']:.0f} s since, "
        f"{event['mean_shortfall_db']:.1f} dB short of the best"
    )


def _describe_room(settings: "emulator.EmulatorSettings") -> str:
    speed = settings.room.speed_mps
    is_power = settings.mode == "power"
    told = f"is told only its {'power' if is_power else 'end-to-end channel'}"
    if settings.bench:
        told = f"reads an emulated {'spectrum' if is_power else 'network'} analyser over SCPI"
    return (
        f"A receiver {f'walks at {speed:g} m/s' if speed else 'stands'} in a room with an "
        f"emulated 16 × 16 OpenSourceRIS.\nThe daemon {told}."
    )


def _comparison(results: Sequence[Event]) -> Table:
    """Tabulate each run, and of the rivals the most that they got in any run."""
    rows: list[tuple[str, float | None, float]] = []
    has_both = len({result["mode"] for result in results}) > 1
    for result in results:
        manner = "predicted" if result["predicted"] else "as reported"
        if result["mode"] == "end-to-end":
            manner = "from end-to-end reports"
        elif has_both:
            manner = "told each element's channel"
        elif (result["solver"], result["predicted"]) == ("lo-risma", False):
            manner = "as in the paper"
        rates = result["sum_rate"]
        rows.append(
            (f"{printable(result['solver'])}, {manner}", rates["promised"], rates["achieved"])
        )
    for label, names in _RIVALS.items():
        # A run's rivals may be scored only once it is over.
        scored = [
            (r["sum_rate"][n], r["predicted"]) for r in results for n in names if n in r["sum_rate"]
        ]
        if scored:
            most, is_predicted = max(scored)
            manner = "" if has_both else ", predicted" if is_predicted else ", as reported"
            rows.append((label + manner, None, most))
    table = _table("Sum rate, bit/s/Hz", "promised", "achieved")
    longest = max(achieved for *_, achieved in rows)
    for label, promised, achieved in rows:
        claim = "" if promised is None else f"{promised:.1f}"
        table.add_row(Text(label), claim, f"{achieved:.1f}", _bar(achieved, longest, bool(claim)))
    return table


def _gains(event: Event) -> Table:
    gain, best = event["gain_db"], event["optimum_db"]
    if event["mean_gain_db"] is not None:
        gain, best = event["mean_gain_db"], event["mean_gain_db"] + event["mean_shortfall_db"]
    table = _table("Power over a random pattern", "dB")
    for label, value in ("risd", gain), ("best, with the channel known", best):
        table.add_row(label, f"{value:.1f}", _bar(value, max(gain, best), label == "risd"))
    return table


def _beam(event: Event) -> Text:
    """Draw the reflected amplitude against azimuth, and under it where the receiver is."""
    azimuths, levels = emulator.BEAM_AZIMUTHS, len(_BLOCKS) - 1
    # A one-bit beam reaches 2/π of an ideal one, so that is the top.
    heights = [round(amplitude / 0.64 * levels * _BEAM_LINES) for amplitude in event["beam"]]
    text = Text()
    for line in reversed(range(_BEAM_LINES)):
        blocks = (_BLOCKS[min(max(height - line * levels, 0), levels)] for height in heights)
        text.append("     " if line else "beam ").append("".join(blocks) + "\n", "green")
    place = round((event["azimuth_deg"] - azimuths[0]) / azimuths.step)
    left, right = "─" * place, "─" * (len(azimuths) - 1 - place)
    if place > len(right):
        axis = left[:-9], ("receiver ▲", "bold magenta"), right
    else:
        axis = left, ("▲ receiver", "bold magenta"), right[9:]
    return Text.assemble(text, f"{azimuths[0]}° ", *axis, f" {azimuths[-1]:+}°")


def _timing(results: Sequence[Event]) -> str:
    intervals, seconds, missed = (
        sum(result[key] for result in results) for key in ("intervals", "seconds", "missed")
    )
    line = f"{_count(intervals, 'interval')} in {seconds:.1f} s"
    if not all(result["lockstep"] for result in results):
        line += f", {missed} missed"
    if latency := results[-1]["latency_us"]:
        median, most = (duration(latency[rank] / 1e6) for rank in ("median", "p99"))
        line += f"; latency {median}, 99% within {most}"
    return line


def _lockstep(results: Sequence[Event]) -> str:
    """Say what delay the rates include, and by how much the simulation ran slow."""
    seconds = sum(result["seconds"] for result in results)
    slowdown = seconds / sum(r["seconds"] / r["lockstep"]["slowdown"] for r in results)
    pace = "in real time" if slowdown < 1.05 else f"{slowdown:.1f} times slower than real time"
    delay = duration(results[-1]["lockstep"]["latency_us"] / 1e6)
    return (
        f"The world waited for each decision, and ran {pace}.\n"
        f"These are the rates of a host that decides in {delay}. See also --real-time."
    )


def _table(title: str, *numbers: str) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column(title, min_width=33)
    for heading in numbers:
        table.add_column(heading, justify="right", min_width=5)
    table.add_column()
    return table


def _bar(value: float, longest: float, is_ours: bool) -> Bar:
    return Bar(max(longest, 1e-9), 0, max(value, 0), width=20, color="green" if is_ours else "blue")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
