"""What the files hold and how they are read, as text for a person."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from risd.common import printable
from risd.files._save import Conditions
from risd.files._set import ChannelSet
from risd.files._variable import Variable
from risd.files.layout._segment import Link
from risd.model import Channel

_MOST_LISTED = 60
_ASCII = str.maketrans({"ᴴ": "^H", "ᵀ": "^T", "Φ": "diag(phi)", "φ": "phi"})


def list_files(variables: Sequence[Variable]) -> str:
    """Name each file with its format, and each variable with its shape."""
    shown = variables[:_MOST_LISTED]
    width = max(len(printable(variable.name, 60)) for variable in shown)
    lines = []
    for _, group in groupby(shown, key=lambda variable: variable.sources):
        members = list(group)
        source, parts = members[0].source, members[0].parts or members[:1]
        paths = dict.fromkeys(printable(str(part.source.path)) for part in parts)
        lines.append(f"{' and '.join(paths)} ({source.format})")
        lines += [f"  {printable(v.name, 60):<{width}}  {v.summary}" for v in members]
    if len(variables) > len(shown):
        lines.append(f"… and {len(variables) - len(shown)} more variables")
    return "\n".join(lines)


def describe_reading(channels: ChannelSet) -> str:
    """Give the sizes, how each link is read, the formula that this makes, and any warning."""
    first = channels.segments[0]
    links = first.links
    rows = {role: _describe_link(link) for role, link in links.items()}
    if not rows.keys() & {"h_d", "stacked"}:
        rows["h_d"] = "none: there is no direct link"
    if channels.weights is not None:
        rows["weights"] = " ".join(f"{weight:.3g}" for weight in channels.weights[0, :8])
        rows["weights"] += " …" * (channels.weights.shape[1] > 8)
    if saved := _describe_conditions(channels.conditions):
        rows["for"] = saved
    rows |= {"formula": first.formula, "": first.other_formula}
    lines = [_table(channels.summary(), rows), *(f"Note: {note}" for note in channels.notes)]
    return "\n".join(lines + [f"Warning: {channels.warning}"] * bool(channels.warning))


def describe_result(tx_power: float, noise: float) -> str:
    """Say how a solution goes into the formula, and in which units."""
    lines = [
        "  Φ = diag(φ), where φ is phi as saved, not its conjugate; x = W s",
        f"  ‖W‖² ≤ {tx_power:.4g} and the noise is {noise:.4g}, both in watts",
    ]
    if not math.isclose(noise, 1):
        lines[-1] += f"; where the noise is 1, use W × {noise**-0.5:.6g}"
    return "\n".join(lines)


def result_legend(channels: ChannelSet, tx_power: float, noise: float) -> dict[str, str | float]:
    """Return the same for a file of results, in ASCII wherever the file's names are."""
    received = channels.segments[0].formula.translate(_ASCII)
    return {
        "tx_power": tx_power,
        "noise": noise,
        "formula": f"{received} + n, x = W s, rates = log2(1 + SINR)",
        "units": "watts: |W|_F^2 <= tx_power, E|n_k|^2 = noise, E|s_k|^2 = 1. Rates in bit/s/Hz",
    }


def describe_gains(channels: Iterable[Channel]) -> str:
    """Give the mean power gain of one entry of each link, and of the path over a whole surface."""
    totals: dict[str, float] = {}
    draws = 0
    for channel in channels:
        draws += 1
        with np.errstate(over="ignore"):
            gains = _gains(channel)
        totals = {name: totals.get(name, 0) + gain for name, gain in gains.items()}
    rows = {
        name: f"{10 * math.log10(total / draws):7.1f} dB" if total else "   none"
        for name, total in totals.items()
    }
    rows["cascade"] += "  through one element"
    rows["surface"] += "  through all elements in phase"
    return _table("Mean power gain from one end to the other", rows)


def _gains(channel: Channel) -> dict[str, float]:
    if channel.G is not None and channel.h_r is not None:
        G, h_r = np.abs(channel.G), np.abs(channel.h_r)
        powers = {"G": G**2, "h_r": h_r**2}
        powers["cascade"] = (G**2).mean(axis=-1) * (h_r**2).mean(axis=-1)
        powers["surface"] = (h_r.mT @ G) ** 2
    else:
        cascade = np.abs(channel.cascaded())
        powers = {"cascade": cascade**2, "surface": cascade.sum(axis=-2) ** 2}
    powers["h_d"] = np.abs(channel.h_d) ** 2
    return {name: float(power.mean()) for name, power in powers.items()}


def _describe_conditions(conditions: Conditions) -> str:
    powers = {"transmit power": conditions.tx_power_dbm, "noise": conditions.noise_dbm}
    parts = [f"{name} {dbm:g} dBm" for name, dbm in powers.items() if dbm is not None]
    parts += [f"{count} elements of {len(a.values)} states" for a, count in conditions.alphabets]
    return ", ".join(parts)


def _describe_link(link: Link) -> str:
    axes = " × ".join(link.axes) or "a scalar"
    return f"{printable(link.variable.name)} as {axes}{', conjugated' * link.conjugate}"


def _table(title: str, rows: Mapping[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<8} {text}" for name, text in rows.items())])
