"""A reading from a function of the user's own."""

import time

import numpy as np

from risd.common import (
    InputError,
    PluginName,
    describe_failure,
    load_plugin,
    plugin_label,
    printable,
)
from risd.receivers._receiver import (
    Fault,
    Reading,
    Receiver,
    ReceiverError,
    ReceiverSettings,
    Takes,
)


class PythonSettings(ReceiverSettings):
    call: PluginName

    def offers(self, takes: Takes) -> bool:
        """Only a call shows whether the function returns complex amplitudes."""
        return takes != "channel"


class PythonReceiver(Receiver):
    """Calls the function once for each reading, and never again before it has returned."""

    settings_class = PythonSettings
    triggered = True
    settings: PythonSettings

    def __init__(self, settings: PythonSettings) -> None:
        super().__init__(settings)
        self.identity = plugin_label(settings.call)
        try:
            self._function = load_plugin(settings.call)
        except InputError as error:
            raise ReceiverError(_one_line(str(error)), "failing") from None

    def read(self) -> list[Reading]:
        began = time.monotonic()
        try:
            result = self._function()
        except ReceiverError:
            raise
        except (Exception, SystemExit) as error:
            state: Fault = "absent" if isinstance(error, OSError) else "failing"
            state = "silent" if isinstance(error, TimeoutError) else state
            cause = _one_line(describe_failure(error))
            raise ReceiverError(f"{self.identity} raised {cause}", state) from None
        return [] if result is None else [Reading(self._number(result), began)]

    def close(self) -> None:
        """The function keeps its own connections."""

    def explain_silence(self) -> str:
        return f"{self.identity} returns None, NaN, or a power beyond ±300 dB"

    def _number(self, result: object) -> float | complex:
        try:
            array = np.asarray(result)
        except (TypeError, ValueError):
            array = np.zeros(0)
        if array.size != 1 or array.dtype.kind not in "iufc":
            raise ReceiverError(
                f"{self.identity} returned {printable(repr(result), 60)}; it must return one power "
                "in dB, or one complex amplitude",
                "failing",
            )
        return complex(array.item()) if array.dtype.kind == "c" else float(array.item())


def _one_line(text: str) -> str:
    return "; ".join(line.strip() for line in text.splitlines() if line.strip(" ^~"))
