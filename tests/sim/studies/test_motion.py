"""The study of moving users."""

import pytest

from risd_sim.channels import Cell, ReportSettings, Scenario
from risd_sim.studies import Walk, World, set_up
from risd_sim.studies._study import Draw

SMALL = {"rows": 3, "columns": 3, "surfaces": 2, "users": 4, "antennas": 4}
SHORT = {"speeds_mps": [1.0], "errors_db": [-30.0], "intervals_ms": [10.0], "unscored": 15}


def means(**scenario):
    study = set_up("motion", Scenario(**scenario))["motion"]
    samples = list(study.measure(Draw(0, 0)))
    assert all(study.axes(point.panel).x for point, _ in samples)
    assert len(dict(samples)) == len(samples)
    return samples


def test_prediction_gains_and_keeps_its_promise_and_loses_it_with_speed():
    options = SHORT | {"speeds_mps": [1.0, 30.0], "scored": 15}
    samples = means(cell=SMALL, study={"motion": options})
    slow, fast = ({p.series: rate for p, rate in samples if p.x == x} for x in (1, 30))
    assert slow["predicted"] > slow["predicted, one W"] > 1.1 * slow["as reported"]
    assert slow["promised"] == pytest.approx(slow["predicted"], rel=0.15)
    assert slow["predicted"] > slow["predicted (no surface)"]
    assert fast["predicted"] < 0.5 * slow["predicted"]


def test_a_trace_takes_the_place_of_the_cell():
    samples = means(trace="street", study={"motion": SHORT | {"unscored": 4, "scored": 2}})
    # The street has three walkers, and the cell's twelve users would get several times this.
    assert all(3 < rate < 40 for _, rate in samples)


def test_exact_reports_come_near_the_future_known_and_still_users_get_what_was_solved():
    reports, cell = ReportSettings(delay_ms=1.0), Cell(**SMALL)
    walk = Walk(World.of(cell, 1, 0), reports, 0, unscored=20, scored=10)
    known = walk.rates(predict=True, future_known=True).achieved
    assert walk.rates(predict=True).achieved == pytest.approx(known, rel=0.03)
    still = Walk(World.of(cell, 0, 0), reports, 0, unscored=10, scored=5).rates(predict=False)
    assert still.achieved == pytest.approx(still.promised, rel=0.01)
