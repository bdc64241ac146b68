"""Every mode by name."""

from collections.abc import Callable

from risd.control.modes._csi import CsiMode
from risd.control.modes._end_to_end import EndToEndMode
from risd.control.modes._measuring import PowerMode, SoundingMode
from risd.control.modes._mode import Mode, ModeSettings

_MODES: dict[str, Callable[[ModeSettings], Mode]] = {
    "csi": CsiMode,
    "sounding": SoundingMode,
    "power": PowerMode,
    "end-to-end": EndToEndMode,
}


def make_mode(settings: ModeSettings) -> Mode:
    """This is quick, and raises InputError for settings that cannot work with the surfaces."""
    return _MODES[settings.control.mode](settings)
