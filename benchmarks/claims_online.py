"""How often the status or a decision claims what is not so, in random scenes on the closed loop.

python benchmarks/claims_online.py [CASES [FIRST_SEED]]

A case is wrong if a gain or a rate is claimed over 3 dB better than is true, if the pattern served
is over 1 dB worse than the best that was measured (4 dB while following), or if a search never
ends. In 30% of the cases the receivers walk. 300 cases take about five minutes.
"""

import _timing  # noqa: F401  # isort: skip

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.claims import Tally, draw_scene
from tests.support.online_claims import Case

if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *["300", "1000"][len(sys.argv) - 1 :]])
    outcomes = []
    for seed in range(first, first + count):
        outcomes.append(outcome := (case := Case(draw_scene(seed, walking=0.3))).play())
        if outcome.is_silently_wrong or (outcome.went_well and outcome.warnings):
            print(
                f"{case}: claims {outcome.overclaim_db:.1f} dB too much, and is "
                f"{outcome.shortfall_db:.1f} dB under the best measured",
                *(f"[{warning[:70]}]" for warning in outcome.warnings),
                flush=True,
            )
    still = [outcome for outcome in outcomes if outcome.scene.speed_mps is None]
    walking = [outcome for outcome in outcomes if outcome.scene.speed_mps is not None]
    for title, part in ("Still", still), ("Walking", walking), ("All", outcomes):
        print(f"\n{title}\n{Tally(part)}")
