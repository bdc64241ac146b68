"""What stands behind a `Bench`: real boards and receivers, or a simulation of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from risd.config import AxisSettings
from risd.model import States
from risd.receivers import ReceiverSettings, Trace
from risd.surfaces import SurfaceSettings


class Backend(ABC):
    """Shows patterns that have been checked already, and reads the receivers.

    Attributes:
        traces: by the receiver's name, those of the last `read`.
        frequencies_hz: likewise, where the instrument told the frequency of its value.
        identities: likewise, what the instruments say they are.
    """

    surfaces: Sequence[SurfaceSettings]
    receivers: Sequence[ReceiverSettings]
    axes: Sequence[AxisSettings] = ()
    traces: Mapping[str, Trace] = MappingProxyType({})
    frequencies_hz: Mapping[str, float] = MappingProxyType({})
    identities: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def show(self, states: States) -> object:
        """Return once `states` (N,), over all surfaces, are in force."""

    @abstractmethod
    def read(self) -> Sequence[float | complex]:
        """Return each receiver's new power in dB or complex amplitude, or NaN if it gave none."""

    def open(self) -> None:  # noqa: B027
        """Reach the boards now, rather than at the first `show`."""

    def move(self, axis: AxisSettings, position: float) -> None:
        """Return once the axis is at rest at `position`."""
        raise NotImplementedError

    def take_events(self) -> list[tuple[str, str, str]]:
        """Return each change of a receiver's state since the last call: name, state and reason."""
        return []

    def close(self) -> None:  # noqa: B027
        """Let go of all ports. It may be called again."""
