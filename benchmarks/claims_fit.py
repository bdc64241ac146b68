"""How often `risd fit` claims what is not so, in random scenes, against the simulator's truth.

python benchmarks/claims_fit.py [CASES [FIRST_SEED]]

A case is wrong if a level is claimed over 3 dB better than is true, or if the chosen pattern is
over 1 dB worse than the best that was measured. With several receivers, the first is raised and
the others are suppressed, and patterns are compared by the difference of their levels.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.claims import Tally, draw_scene
from tests.support.fitting import fit_outcome

if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *["500", "0"][len(sys.argv) - 1 :]])
    outcomes = []
    for seed in range(first, first + count):
        outcomes.append(outcome := fit_outcome(scene := draw_scene(seed)))
        if outcome.is_silently_wrong:
            print(
                f"Seed {seed}: {scene.family} on {scene.shape}, {scene.users} receiver(s), "
                f"{scene.fault or 'no fault'}: claims {outcome.overclaim_db:.1f} dB too much, and "
                f"is {outcome.shortfall_db:.1f} dB under the best measured",
                flush=True,
            )
        if len(outcomes) % 50 == 0 and len(outcomes) < count:
            print(f"So far:\n{Tally(outcomes)}", flush=True)
    alone = [outcome for outcome in outcomes if outcome.scene.users == 1]
    joint = [outcome for outcome in outcomes if outcome.scene.users > 1]
    for title, part in (("One receiver", alone), ("Two or three", joint), ("All", outcomes)):
        gain_db = -np.mean([outcome.shortfall_db for outcome in part])
        print(f"\n{title}: {gain_db:.1f} dB over the best measured, on average\n{Tally(part)}")
