"""Choose between steering the pattern and holding it, by the rate that each gives.

Every change of pattern spoils the forecast a little, so steering loses where the rate is limited by
the forecast's error and not by noise. The choice in force is kept until a cumulative sum test
(CUSUM) shows that it has lost too much against the other's last rate, or until that is out of date.
Ages and losses are in reports of each user: a loss of 1 is all the rate of one report.
"""

#: Steering is first tried after so many reports, if the `headroom` is above the second number.
_FIRST_TRIALS = ((16, 1.5), (32, 1.3))
#: The loss at which holding is given up, and the least and most at which steering is. Steering
#: begins with a loss, and may lose the more the more there is to gain.
_HOLDING_LOSS, _STEERING_LOSS = 6.0, (6.0, 32.0)
#: The ages at which the other choice is tried again: at first, and at most, since they double.
_RETRY = (500.0, 8000.0)
#: Steering that beats holding by this factor waits for the longest age.
_CLEAR_LEAD = 1.3
_SMOOTHING = 8


class Policy:
    """Whether to steer.

    Attributes:
        rates: the recent sum rate when steering (True) and when holding (False).
    """

    def __init__(self) -> None:
        self.is_steering = False
        self.rates: dict[bool, float | None] = {False: None, True: None}
        self._age = self._loss = 0.0
        self._headroom, self._retry = 1.0, _RETRY[0]
        self._is_untried = True

    def reason(self, has_paths: bool) -> str:
        own, other = self.rates[self.is_steering], self.rates[not self.is_steering]
        if self.is_steering and not has_paths:
            return "looking for paths"
        if own is None or other is None:
            if self.is_steering:
                return "following paths"
            if self._age < _FIRST_TRIALS[-1][0]:
                return "measuring what a fixed pattern gives"
            return "the forecast's error limits the rate, and steering would add to it"
        doing, instead = ("steering", "holding") if self.is_steering else ("holding", "steering")
        if own >= other:
            return f"{doing} gives {own:.1f} bit/s/Hz, and {instead} gave {other:.1f}"
        return f"trying {doing}: {own:.1f} bit/s/Hz so far, and {instead} gave {other:.1f}"

    def note(self, reports: float, rate: float, with_beams: float | None) -> None:
        """Count the `rate` of the last so many `reports`, and switch if that is due.

        While holding, `with_beams` is the rate that the same forecast would give if every user had
        a perfect beam's gain over the noise. Its ratio to the rate is the headroom.
        """
        own, other = self.rates[self.is_steering], self.rates[not self.is_steering]
        self._age += reports
        # The first reports after a switch show the forecast settling, so they are soon forgotten.
        share = min(1.0, reports / min(self._age / 4, _SMOOTHING))
        self.rates[self.is_steering] = own = rate if own is None else own + share * (rate - own)
        if other is not None and max(other, rate) > 0:
            self._loss = max(0.0, self._loss + reports * (other - rate) / max(other, rate))
        if with_beams is not None and rate > 0:
            self._headroom = with_beams / rate

        if self.is_steering:
            least, most = _STEERING_LOSS
            is_due = self._loss > max(least, min(most, most / 2 * (self._headroom - 1)))
        else:
            is_due = self._loss > _HOLDING_LOSS or (
                self._is_untried
                and any(self._age > age - 0.5 and self._headroom > h for age, h in _FIRST_TRIALS)
            )
        has_lead = self.is_steering and own > _CLEAR_LEAD * (other or 0)
        if self._age > (_RETRY[1] if has_lead else self._retry):
            is_due, self._retry = True, min(2 * self._retry, _RETRY[1])
        if is_due:
            self.switch(not self.is_steering)

    def switch(self, is_steering: bool) -> None:
        self.is_steering, self._age, self._loss = is_steering, 0.0, 0.0
        self._is_untried = False

    def note_newcomer(self) -> None:
        """Let a user who has just come have steering tried for it, if there is headroom."""
        self._is_untried = True
