"""How long a board takes, and so how long to wait for it."""

import math

from risd.surfaces._address import is_path
from risd.surfaces._settings import SurfaceSettings

# Time for a USB adapter's 16 ms latency timer, the firmware and the scheduler.
_MARGIN = 0.05
_MOST_BACKOFF = 8
_SMOOTHING = 1 / 8
_FEWEST_SAMPLES, _MOST_SAMPLES = 8, 64
_TIMER_DELAYS = (0.009, 0.024)


class Timing:
    """Timeouts follow the time on the wire and the round trips seen, and grow while they fail."""

    def __init__(self, settings: SurfaceSettings) -> None:
        #: Smoothed seconds from writing a pattern to its confirmation.
        self.link_time = 0.0
        #: Seconds for a start bit, eight data bits and a stop bit.
        self.byte_time = 10 / settings.baud
        self._fixed = None if settings.timeout_ms is None else settings.timeout_ms / 1000
        self._backoff = 1
        self._is_local = is_path(settings.port)
        self._samples, self._least_delay = 0, math.inf
        self._slow_because = ""

    def timeout(self, size: int, reply_delay: float) -> float:
        """Return the seconds to wait for an exchange of `size` bytes."""
        if self._fixed is not None:
            return self._fixed
        slack = _MARGIN * self._backoff + 2 * self.link_time
        return 1.5 * size * self.byte_time + reply_delay + slack

    def wire_time(self, size: int) -> float:
        """Return the seconds that `size` bytes take. A USB link may be quicker than its baud."""
        return min(size * self.byte_time, self.link_time or math.inf)

    def missed(self) -> None:
        self._backoff = min(2 * self._backoff, _MOST_BACKOFF)

    def confirmed(self, seconds: float) -> None:
        self._backoff = 1
        self.link_time += (seconds - self.link_time) * (_SMOOTHING if self.link_time else 1)

    def connected(self, slow_because: str) -> None:
        self._samples, self._least_delay, self._slow_because = 0, math.inf, slow_because

    def advise(self, seconds: float, size: int, reply_delay: float) -> str:
        """Note a round trip. Once a connection, say so if every reply is late."""
        if self._samples >= _MOST_SAMPLES or not self._is_local:
            return ""
        self._samples += 1
        # A busy host adds to some round trips, but the timer adds to all.
        delay = seconds - size * self.byte_time - reply_delay
        delay = self._least_delay = min(self._least_delay, delay)
        if self._samples < _FEWEST_SAMPLES or not _TIMER_DELAYS[0] < delay < _TIMER_DELAYS[1]:
            return ""
        self._samples = _MOST_SAMPLES
        late = f"replies come {1000 * delay:.0f} ms later than the wire explains"
        return f"{late}, {self._slow_because}"
