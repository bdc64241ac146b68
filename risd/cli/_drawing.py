"""A surface drawn in the terminal."""

import colorsys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import SupportsInt

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.measure import Measurement
from rich.style import Style
from rich.text import Text

_OFF = "·"
# Two states read best as a picture. More need their numbers.
_TWO_STATES = ("░", "█")
_NUMBERS = "0123456789abcdef"
_MOST_ROWS = 64


def draw_surface(
    states: Iterable[SupportsInt], rows: int, columns: int, state_count: int, off_state: int | None
) -> RenderableType:
    """Draw `states`, given row by row, as seen from the front.

    Each state has a colour and a character, so the drawing is legible without colour too.
    `state_count` includes the off state. A surface that is too large for the space is thinned out.
    """
    return _Drawing([int(state) for state in states], rows, columns, state_count, off_state)


def legend(state_count: int, off_state: int | None) -> Text:
    """Say what the characters of a drawing mean."""
    phases = state_count - (off_state is not None)
    if phases > len(_NUMBERS):
        parts = [Text(f"0 to f: states 0 to {phases - 1} in sixteenths")]
    elif phases > 2:
        parts = [Text("digits: states")]
    else:
        shown = (state for state in range(state_count) if state != off_state)
        parts = [Text.assemble(_cell(s, state_count, off_state, 2), f" state {s}") for s in shown]
    if off_state is not None:
        parts.append(Text(f"{_OFF} off"))
    return Text("   ").join(parts)


@dataclass(frozen=True)
class _Drawing:
    states: Sequence[int]
    rows: int
    columns: int
    state_count: int
    off_state: int | None

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Measurement:
        step, width = self._fit(options.max_width)
        needed = len(range(0, self.columns, step)) * width
        return Measurement(needed, needed)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        step, width = self._fit(options.max_width)
        for start in range(0, self.rows * self.columns, self.columns * step):
            row = self.states[start : start + self.columns : step]
            cells = (_cell(state, self.state_count, self.off_state, width) for state in row)
            yield Text.assemble(*cells, no_wrap=True, overflow="crop")
        if step > 1:
            yield Text(f"one row and column in {step}", "dim")

    def _fit(self, room: int) -> tuple[int, int]:
        """Return the step between the elements shown, and the characters for each."""
        step = max(-(-self.columns // max(room, 1)), -(-self.rows // _MOST_ROWS))
        # Two characters side by side are about square.
        return step, 2 if 2 * -(-self.columns // step) <= room else 1


@cache
def _cell(state: int, state_count: int, off_state: int | None, width: int) -> tuple[str, Style]:
    if state == off_state:
        return _OFF.rjust(width), Style(dim=True)
    phases = max(1, state_count - (off_state is not None))
    rank = (state - (off_state is not None and state > off_state)) % phases
    # Phase is an angle, and so is hue. Blue comes first, which puts orange opposite it.
    red, green, blue = colorsys.hls_to_rgb((0.58 + rank / phases) % 1, 0.62, 0.75)
    colour = f"rgb({255 * red:.0f},{255 * green:.0f},{255 * blue:.0f})"
    if phases <= 2:
        return _TWO_STATES[rank] * width, Style(color=colour)
    digit = _NUMBERS[rank * min(phases, len(_NUMBERS)) // phases]
    return digit.rjust(width), Style(color="black", bgcolor=colour)
