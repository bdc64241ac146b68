"""Lines of text that hold a whole channel estimate: pyoranris's SRS, and an ESP32's CSI."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from risd.common import MAX_USERS
from risd.model import Complex, Real
from risd.receivers._estimates import NoiseScale, SenderClock, SrsReports, even_grid
from risd.receivers._receiver import Estimate, Observation

#: Espressif's examples differ in what comes before the address, and so do other tools.
ESP32_START = r"CSI_DATA,(?:[^,]*,){1,4}?(?P<device>(?:\w\w:){5}\w\w),(?P<value>-?\d+),"
_ESP32 = re.compile(ESP32_START + r"[^\[]*\[(?P<data>[^\]]*)\]")
_CFR = re.compile(r"CFR\s+(\d{1,19})\s+\d+\s+\d+\s+(\d{1,5})\s+(\d{1,3})\s+(\d{1,6})\s(.*)")
# The legacy training field has subcarriers ±1 to ±26 of 64. The chip may spoil subcarrier 1.
_WIFI_BINS = 64
_WIFI_SUBCARRIERS = np.r_[-26:0, 2:27]
_LARGEST_SAMPLE = 1e12


class PyoranrisSrs:
    """`CFR microseconds frame slot rnti antenna count i0 q0 i1 q1 …`, one line for each antenna."""

    def __init__(self, source: str, delay: float, accepts: Callable[[str], bool]) -> None:
        self._accepts, self._clock, self._reports = accepts, SenderClock(source), SrsReports(delay)
        self._trouble = ""

    @property
    def trouble(self) -> str:
        return self._trouble or self._reports.trouble

    def read(self, lines: list[tuple[str, float]]) -> list[Observation]:
        """Take each line with a monotonic time before it came."""
        found = []
        for text, after in lines:
            if not (match := _CFR.match(text)):
                continue
            microseconds, rnti, antenna, count = map(int, match.groups()[:4])
            numbers = _numbers(match[5])
            if len(numbers) != 2 * count or not count:
                self._trouble = f"a CFR line does not have the {2 * count} numbers that it declares"
            elif self._accepts(user := f"{rnti:04x}"):
                moment, self._trouble = self._clock.date(microseconds / 1e6, after), ""
                found += self._reports.add(user, antenna, numbers.view(np.complex128), moment)
        return found


class Esp32Csi:
    """`CSI_DATA,…,address,RSSI,…,"[imaginary, real, …]"`, of which the first 64 pairs are used.

    The chip's gain control hides the level, so each estimate is scaled to its RSSI. A line has no
    usable timestamp, so of a sender's lines that arrive together only the last is used.
    """

    def __init__(self, source: str, delay: float, accepts: Callable[[str], bool]) -> None:
        self.trouble = ""
        self._delay, self._accepts = delay, accepts
        self._clock, self._scale = SenderClock(source), NoiseScale()
        self._previous_after: dict[str, float] = {}

    def read(self, lines: list[tuple[str, float]]) -> list[Observation]:
        matches = [(match, after) for text, after in lines if (match := _ESP32.search(text))]
        newest = {match["device"].lower(): (match, after) for match, after in matches}
        if len(self._previous_after) > MAX_USERS:
            self._previous_after.clear()
        found = []
        for user, (match, after) in newest.items():
            if not self._accepts(user) or abs(rssi := float(match["value"])) > 300:
                continue
            if (channel := _legacy_field(_numbers(match["data"]))) is None:
                self.trouble = (
                    "the CSI lines do not begin with the 64 subcarriers of a legacy field"
                )
                continue
            channel *= 10 ** (rssi / 20) / np.sqrt(np.mean(np.abs(channel) ** 2))
            moment, self.trouble = self._clock.date(None, after), ""
            estimate = Estimate(self._scale.apply(channel), moment.time, moment.time - self._delay)
            began, self._previous_after[user] = self._previous_after.get(user, -math.inf), after
            is_dated = after > -math.inf
            found.append(Observation(rssi, began, user, estimate=estimate if is_dated else None))
        return found


def _legacy_field(numbers: Real) -> Complex | None:
    """Return subcarriers −26 to 26 as (53, 1), with 0 and 1 interpolated."""
    if len(numbers) < 2 * _WIFI_BINS:
        return None
    bins = numbers[1 : 2 * _WIFI_BINS : 2] + 1j * numbers[: 2 * _WIFI_BINS : 2]
    # DC comes first, unless the network has a secondary channel: then it is in the middle.
    has_dc_first = np.abs(bins[28:37]).sum() <= np.abs(bins[np.r_[2:5, 60:64]]).sum()
    used = bins[_WIFI_SUBCARRIERS + (0 if has_dc_first else _WIFI_BINS // 2), None]
    return even_grid(used, _WIFI_SUBCARRIERS.astype(np.float64)) if used.any() else None


def _numbers(text: str) -> Real:
    """Return the numbers between commas or spaces, or none if anything else is there."""
    with suppress(ValueError):
        numbers = np.array(text.replace(",", " ").split(), np.float64)
        if (np.abs(numbers) < _LARGEST_SAMPLE).all():
            return numbers
    return np.zeros(0)
