"""A daemon's status, laid out for a person. No text in it is ever read as markup."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from rich.columns import Columns
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.constrain import Constrain
from rich.table import Table
from rich.text import Text

from risd.cli._drawing import draw_surface, legend
from risd.common import printable

Status = dict[str, Any]

_COLOURS = {
    "tracking": "green",
    "ready": "green",
    "waiting": "yellow",
    "holdover": "yellow",
    "connecting": "yellow",
}
_LEVELS = {"good": "green", "warn": "yellow", "bad": "red"}
_MOST_LISTED = 12
_GAP = 2


def status_view(status: Status, *, draw: bool = False) -> RenderableType:
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    facts.add_column(overflow="fold")
    for label, text in _facts(status):
        facts.add_row(label, text if isinstance(text, Text) else Text(printable(text, 600)))
    surfaces = status["surfaces"]
    parts: list[RenderableType] = [facts, "", _boards(surfaces)]
    if receivers := status.get("receivers", []):
        parts += ["", _receivers(receivers)]
    for part in *surfaces, *receivers:
        if reason := part["reason"] or part.get("trouble"):
            parts.append(Text(printable(f"{part['name']}: {reason}", 600)))
    if draw:
        parts += ["", SurfaceDrawings(surfaces)]
    return Group(*parts)


@dataclass(frozen=True)
class SurfaceDrawings:
    """Surfaces side by side, each drawn from its name, size, states and alphabet."""

    surfaces: list[Status]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        # Square elements are two characters wide. Narrow ones are better than a second row.
        columns = sum(surface["columns"] for surface in self.surfaces)
        width = options.max_width - _GAP * (len(self.surfaces) - 1)
        is_narrow = columns <= width < 2 * columns
        drawings, alphabets = [], {}
        for surface in self.surfaces:
            alphabet = surface["state_count"], surface["off_state"]
            alphabets[alphabet] = legend(*alphabet)
            shape = surface["rows"], surface["columns"]
            drawing = draw_surface(surface["states"], *shape, *alphabet)
            title = Text(printable(surface["name"]), "bold")
            if surface.get("state", "ready") != "ready":
                title.append(" (unconfirmed)", "red")
            drawings.append(Group(title, Constrain(drawing, shape[1] if is_narrow else None)))
        yield Columns(drawings, padding=(1, _GAP))
        yield from alphabets.values()


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    if seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.1f} s" if seconds < 100 else str(timedelta(seconds=round(seconds)))


def _facts(status: Status) -> Iterator[tuple[str, str | Text]]:
    source, counters = status["source"], status["counters"]
    if activity := status.get("activity"):
        yield "Activity", Text(printable(activity["text"], 600), _LEVELS[activity["level"]])
    pace = f"{status['solver']} every {status['interval_ms']:g} ms, {status['mode']} mode"
    age = f"; pid {status['pid']}, up {duration(status['uptime_s'])}"
    yield "Daemon", pace + age
    if plugins := status.get("plugins"):
        yield "Plug-ins", ", ".join(f"{role} {name}" for role, name in plugins.items())
    yield "Source", Text.assemble(_state(source["state"]), _heard(status))
    if counters["messages_rejected"]:
        when = f", {duration(ago)} ago" if (ago := source.get("rejection_age_s")) else ""
        last = f"the last{when}: {source['last_rejection']}"
        yield "Rejected", f"{counters['messages_rejected']}; {last}"
    if lost := status.get("lost_users"):
        yield "Lost", _listed([f"{u['id']} ({duration(u['age_s'])} ago)" for u in lost])
    for warning in status.get("warnings", []):
        if warning["event"] == "solver_failed" and not warning["over"]:
            lines = warning["cause"], *(warning.get("traceback") or ())
            yield "Failure", Text("\n".join(printable(line, 600) for line in lines), "red")
    yield (
        "Decisions",
        f"{counters['decisions']} ({counters['decisions_late']} late, "
        f"{counters['decisions_unconfirmed']} unconfirmed, {counters['solver_errors']} failed), "
        f"{_count(status['subscribers'], 'subscriber')}",
    )
    if (decision := status["decision"]) and decision["sum_rate"] is not None:
        rates = f"sum {decision['sum_rate']:.2f}, worst user {decision['worst_rate']:.2f} bit/s/Hz"
        yield "Rate", f"{rates}, {duration(decision['age_s'])} ago"
    if (prediction := status.get("prediction")) and prediction["hold_error_db"] is not None:
        yield (
            "Forecast",
            f"{_count(prediction['users'], 'user')}, error {prediction['forecast_error_db']:g} dB; "
            f"holding the last report would give {prediction['hold_error_db']:g} dB",
        )
    if timing := status["timing"]:
        yield "Pace", f"{timing['decisions_per_s']:g} decisions a second"
        for label, key in ("Solve", "solve_us"), ("Latency", "latency_us"):
            median, most = (duration(timing[key][rank] / 1e6) for rank in ("median", "p99"))
            yield label, f"median {median}, 99% within {most}"
    if status["learning"]:
        yield from _learning(status["learning"])
    if tracking := status.get("tracking"):
        yield from _tracking(tracking)
    if recording := status["recording"]:
        where = recording["fault"] or recording["file"] or "between files"
        yield "Recording", f"{where}; {recording['dropped']} dropped"


def _heard(status: Status) -> str:
    source, counters = status["source"], status["counters"]
    if source["age_s"] is None:
        names = [printable(receiver["name"]) for receiver in status.get("receivers", [])]
        return f"; nothing yet from {', '.join(names or source['endpoints'])}"
    if not counters["measurements"] or status.get("mode_info", {}).get("takes") == "reports":
        taken = f"{_count(counters['reports'], 'report')}, {_count(source['users'], 'user')}"
    else:
        causes = ", ".join(f"{n} {cause}" for cause, n in status.get("ignored", {}).items() if n)
        ignored = f"{counters['measurements_ignored']} more ignored{': ' * bool(causes)}{causes}"
        taken = f"{_count(counters['measurements'], 'measurement')} ({ignored})"
    return f"; {taken}, last heard {duration(source['age_s'])} ago"


def _learning(learning: Status) -> Iterator[tuple[str, str | Text]]:
    progress = f"probing, {learning['probes_done']} of {learning['probes_planned']}"
    rounds = (
        f"{_count(learning['rounds'], 'round')} done, {learning['mismatches']} after a mismatch"
    )
    between = learning.get("state", "holding")
    yield "Learning", f"{progress if learning['probing'] else between}; {rounds}"
    if learning["held_out_error_db"] is not None:
        yield "Error", f"{learning['held_out_error_db']:.1f} dB on held-out patterns"
    if learning["gain_db"]:
        gains = _listed([f"{gain:+.1f}" for gain in learning["gain_db"]])
        yield "Gain", f"{gains} dB over a random pattern"
    for found in learning.get("directions", [])[:6]:
        where = _direction(found) + " or its mirror image" * found.get("is_ambiguous", False)
        path = f"{printable(found['surface'])} to receiver {found['receiver']}"
        yield "Direction", Text(f"{path}: {where}, {found['share']:.0%} of the power")
    for kind in ("columns", "elements"):
        for name, suspects in learning[f"suspect_{kind}"].items():
            yield "Seem dead", f"{name}: {kind} {_listed(suspects)}"
    if learning["warning"]:
        yield "Warning", Text(printable(learning["warning"], 600), "yellow")


def _tracking(tracking: Status) -> Iterator[tuple[str, str | Text]]:
    yield "Tracker", f"{'steering' if tracking['steering'] else 'holding'}: {tracking['reason']}"
    for user in tracking["users"][:_MOST_LISTED]:
        facts = [_count(len(user["paths"]), "path")]
        if user["paths"]:
            main = max(user["paths"], key=lambda path: path["share"])
            facts[0] += f", the strongest over {main['surface']} at {_direction(main)}"
        if user["forecast_error_db"] is not None:
            facts.append(f"forecast error {user['forecast_error_db']:g} dB")
        yield "User", f"{user['id']}: {'; '.join(facts)}"
    if tracking["warning"]:
        yield "Warning", Text(printable(tracking["warning"], 600), "yellow")


def _direction(path: Status) -> str:
    if path["azimuth_deg"] is None:
        return "phase steps of {:+.0f}° across, {:+.0f}° down".format(*path["slope_deg"])
    return f"azimuth {path['azimuth_deg']:+.1f}°, elevation {path['elevation_deg']:+.1f}°"


def _boards(surfaces: list[Status]) -> Table:
    table = Table("Surface", "State", "Identity", box=None, pad_edge=False)
    counters = ("confirmed", "timeouts", "garbled", "reboots")
    for heading in ("link", *counters):
        table.add_column(heading.capitalize(), justify="right")
    for surface in surfaces:
        table.add_row(
            Text(printable(surface["name"])),
            Text.assemble(_state(surface["state"]), ", pinned" * surface["pinned"]),
            Text(printable(surface["identity"])),
            duration(surface["link_us"] / 1e6) if surface["link_us"] else "",
            *(str(surface["counters"][name]) for name in counters),
        )
    return table


def _receivers(receivers: list[Status]) -> Table:
    table = Table("Receiver", "State", "Kind", box=None, pad_edge=False)
    counters = ("measured", "missed", "connects")
    for heading in ("power", *counters):
        table.add_column(heading.capitalize(), justify="right")
    for receiver in receivers:
        power = receiver["power_db"] if receiver["state"] == "ready" else None
        table.add_row(
            Text(printable(receiver["name"])),
            _state(receiver["state"]),
            Text(printable(receiver["kind"])),
            "" if power is None else f"{power:.1f} dB",
            *(str(receiver["counters"][name]) for name in counters),
        )
    return table


def _state(name: str) -> Text:
    return Text(name, _COLOURS.get(name, "red"))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _listed(items: list[Any]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + more
