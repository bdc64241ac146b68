"""The choice between a fit's pattern and the best measured one."""

from dataclasses import dataclass

import numpy as np

from risd.learning.offline._validation import Verdict
from risd.model import States


@dataclass(frozen=True)
class Choice:
    """`origin` is "fitted" or "measured". `declined_db` is the fit's level, if it is too low."""

    states: States
    power_db: float
    origin: str
    declined_db: float | None = None


def choose_pattern(verdict: Verdict, states: States, power_db: float) -> Choice:
    """Return the fitted pattern if it beats the best measured one, `states`, by the fit's error."""
    check, channel = verdict.check, verdict.channel
    if channel is None or check is None:
        return Choice(states, power_db, "measured")
    best_db, rival_db = channel.predict(np.array([channel.states, states]))
    # The maximum reading is biased upward, so average it with the model's prediction.
    if best_db > (rival_db + power_db) / 2 + check.error_db:
        return Choice(channel.states, float(best_db), "fitted")
    return Choice(states, power_db, "measured", float(best_db))
