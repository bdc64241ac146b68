"""`risd fit` on the log of a scene from `claims`, without the file in between."""

from dataclasses import replace

import numpy as np

from risd.files import LogRow, PatternCodec, PatternMeans
from risd.learning import Goals, Readings, choose_pattern, gather, judge


def fit_outcome(scene):
    """Raise the first receiver and suppress any others, and score every claim that is made."""
    patterns, codec = scene.patterns(), PatternCodec([scene.settings])
    meter, rows = scene.meter(len(patterns)), []
    for line, states in enumerate(patterns, 1):
        reading = meter.measure(states)
        values = reading.E[:, 0] if scene.has_phase else reading.power_db
        rows += [LogRow(line, codec.pack(states), v, str(k)) for k, v in enumerate(values.tolist())]
    goals = Goals(["0"], [str(k) for k in range(1, scene.users)])
    receivers, _ = gather(rows, goals, [], PatternMeans)
    verdicts = [judge(scene.surfaces, Readings.of(r.means, codec)) for r in receivers]
    signs = np.array([receiver.sign for receiver in receivers])
    choice = choose_pattern(scene.surfaces, verdicts, signs)

    warnings = [warning for own in choice.warnings for warning in own]
    causes = () if scene.fault else ("noise",)
    best = choice.best
    outcome = meter.score(best.states, best.power_db[0], warnings, causes=causes)
    if scene.users == 1:
        return outcome
    # A receiver cannot show a null that lies under its noise, so both sides stop there.
    floor_db = np.where(signs < 0, scene.random_db() - scene.snr_db, -np.inf)
    true_db = np.maximum(scene.true_db(best.states), floor_db)
    shown_db = np.maximum(scene.true_db(patterns), floor_db)
    nulls_db = (true_db + min(meter.step_db, 0) - np.maximum(best.power_db, floor_db))[1:]
    return replace(
        outcome,
        overclaim_db=max(outcome.overclaim_db, *nulls_db),
        shortfall_db=(shown_db @ signs).max() - true_db @ signs,
    )
