"""What the status and decisions claim in random scenes. `benchmarks/claims_online.py` has more."""

import pytest

from tests.support.claims import draw_scene
from tests.support.online_claims import Case


@pytest.mark.parametrize("seed", range(12))
def test_no_claim_is_false_without_a_warning_that_names_the_cause(seed):
    fault, shape = ("", "glitch", "gain step")[seed % 3], ((8, 8), (1, 32))[seed % 2]
    case = Case(draw_scene(seed, walking=0.3, fault=fault, shape=shape, count=64))
    outcome = case.play()
    assert not outcome.is_silently_wrong, f"{case}: {outcome}"
    assert not (outcome.went_well and outcome.warnings), f"{case}: {outcome}"


def test_a_round_that_a_walker_spoils_says_so():
    outcome = Case(draw_scene(1198, walking=0.3)).play()
    assert "receiver moves" in outcome.warnings[0]


def test_a_side_lobe_is_not_taken_for_the_beam():
    assert not Case(draw_scene(68, walking=0.3)).play().is_wrong
