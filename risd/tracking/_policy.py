"""Choose between steering the pattern and holding it, by the rate that each gives."""

#: Reports of each user for which the first pattern is held.
_FIRST_HOLD = 16
#: A change test (CUSUM) switches once the loss adds up to the rate of so many reports.
_MAX_LOSS = 16.0
#: Reports after which the other choice is tried again.
_RETRY = 2000
_SMOOTHING = 8


class Policy:
    """Keeps to one choice until it has lost too much against the other, or that is out of date.

    Attributes:
        rates: the recent sum rate when holding (False) and when steering (True).
    """

    def __init__(self) -> None:
        self.is_steering = False
        self.rates: dict[bool, float | None] = {False: None, True: None}
        self._age = self._loss = 0.0

    @property
    def reason(self) -> str:
        own, other = self.rates[self.is_steering], self.rates[not self.is_steering]
        if own is None or other is None:
            return "finding paths" if self.is_steering else "measuring what a fixed pattern gives"
        doing, instead = ("holding", "steering")[:: -1 if self.is_steering else 1]
        if own >= other:
            return f"{doing} gives {own:.1f} bit/s/Hz, and {instead} gave {other:.1f}"
        return f"trying {doing}: {own:.1f} bit/s/Hz so far, and {instead} gave {other:.1f}"

    def note(self, rate: float, reports: float) -> None:
        """Count the rate of the last so many `reports` of each user, and switch if that is due."""
        own, other = self.rates[self.is_steering], self.rates[not self.is_steering]
        self._age += reports
        share = min(1.0, reports / min(self._age, _SMOOTHING))
        self.rates[self.is_steering] = rate if own is None else own + share * (rate - own)
        if other is not None and max(other, rate) > 0:
            self._loss = max(0.0, self._loss + reports * (other - rate) / max(other, rate))
        limit = _FIRST_HOLD if self.rates[True] is None else _RETRY
        if self._loss > _MAX_LOSS or self._age >= limit:
            self.switch(not self.is_steering)

    def switch(self, is_steering: bool) -> None:
        self.is_steering, self._age, self._loss = is_steering, 0.0, 0.0
