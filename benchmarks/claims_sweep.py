"""How often `risd sweep` claims too much, or chooses badly, in seeded random scenes.

A case is wrong if its best pattern is said to give over 3 dB more than it does, or is over 1 dB
worse than the best that was measured. In a tenth of the scenes the receivers walk.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.claims import Tally, draw_scene
from tests.support.sweeps import sweep_outcome


def main(first: int, cases: int, folder: Path) -> None:
    scenes = (draw_scene(seed, walking=0.1) for seed in range(first, first + cases))
    # Every fifth sweep is made twice.
    tally = Tally(
        sweep_outcome(scene, folder / f"{scene.seed}.csv", repeats=1 + (scene.seed % 5 == 0))
        for scene in scenes
    )
    print(tally)
    for outcome in (*tally.silently_wrong, *tally.false_alarms):
        print(outcome)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=200)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        main(options.first_seed, options.cases, Path(name))
