"""What all emulated instruments share: a thread, noisy readings of the link, and faults."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from risd.model import Complex, Real

#: The received amplitude in √mW, at a monotonic time that is not in the future.
Gain = Callable[[float], complex]
#: The same for K receivers at P frequencies in Hz: (P, K).
Response = Callable[[float, Real], Complex]


@dataclass(frozen=True)
class Flaws:
    """How far an instrument is from ideal.

    Attributes:
        noise_db: the standard deviation of each reading's gain.
        lag_ms: how old the signal is by the time that it is measured.
        period_ms: the time of one sweep, or from one line, record or block to the next.
        floor_dbm: the power of the complex Gaussian noise in each reading or point, if any.
    """

    noise_db: float = 0.0
    lag_ms: float = 0.0
    period_ms: float = 5.0
    floor_dbm: float | None = None


class Instrument(ABC):
    """Runs on a thread from `plug` to `unplug`, or in a `with` block, always at one address.

    Attributes:
        table: the `[[receiver]]` table that reads it.
        fault: set it to have the instrument send nothing, or invalid bytes.
        readings: how many it has given.
    """

    table: dict[str, Any]

    def __init__(self, gain: Gain, flaws: Flaws, seed: int) -> None:
        self.fault: Literal["silent", "nonsense"] | None = None
        self.readings = 0
        self._gain, self._noise_db = gain, flaws.noise_db
        self._lag, self._period = flaws.lag_ms / 1e3, flaws.period_ms / 1e3
        self._floor_dbm = flaws.floor_dbm
        self._rng = np.random.default_rng(seed)
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *exception: object) -> None:
        self.unplug()

    def plug(self) -> None:
        if self._thread is None:
            self._open()
            self._stop.clear()
            self._thread = threading.Thread(target=self._run, name="instrument", daemon=True)
            self._thread.start()

    def unplug(self) -> None:
        if self._thread is not None:
            self._stop.set()
            self._thread.join()
            self._thread = None
            self._close()

    def _sample(self, time: float) -> complex:
        return complex(self._add_noise(np.array([[self._gain(time - self._lag)]]))[0, 0])

    def _add_noise(self, amplitudes: Complex) -> Complex:
        """Give each receiver's column of (P, K) one gain error, and each point its own noise."""
        errors_db = self._noise_db * self._rng.standard_normal(amplitudes.shape[1])
        noisy: Complex = amplitudes * 10 ** (errors_db / 20)
        if self._floor_dbm is not None:
            noise = self._rng.standard_normal((*amplitudes.shape, 2)) @ np.array([1, 1j])
            noisy = noisy + noise * np.sqrt(10 ** (self._floor_dbm / 10) / 2)
        return noisy

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _run(self) -> None:
        """Serve until `_stop` is set."""

    @abstractmethod
    def _close(self) -> None: ...


def dbm(amplitude: complex) -> float:
    return float(20 * np.log10(max(abs(amplitude), 1e-10)))
