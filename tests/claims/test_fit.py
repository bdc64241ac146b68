"""What `risd fit` claims in seeded random scenes. `benchmarks/claims_fit.py` runs many more."""

import pytest

from tests.support.claims import FAMILIES, draw_scene
from tests.support.fitting import fit_outcome


@pytest.mark.parametrize("fault", ["", "glitch", "gain step"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_claim_is_true_and_the_fault_is_named(family, fault):
    seed = FAMILIES.index(family)
    fixed = {"shape": (8, 8), "users": 1, "count": 128, "snr_db": 30.0, "has_phase": seed % 2 == 0}
    outcome = fit_outcome(draw_scene(seed, family=family, fault=fault, **fixed))
    assert not outcome.is_wrong
    # Neighbouring beams are alike, so a step between two of them may pass for the channel.
    if (family, fault) != ("beams", "gain step"):
        assert outcome.names_cause if fault else not outcome.warnings


def test_a_sweep_of_beams_promises_little_for_a_pattern_unlike_them():
    # The paths that fit these powers promise 6 dB too much, between the sweep's elevations.
    assert not fit_outcome(draw_scene(1218, users=1)).is_wrong
