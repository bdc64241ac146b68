"""What each named study measures."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.image import imread

from risd import InputError
from risd.model._rates import user_rates
from risd_sim.channels._cell import Cell
from risd_sim.channels._scenario import Scenario
from risd_sim.studies._catalogue import STUDIES, set_up
from risd_sim.studies._convergence import printed_rates
from risd_sim.studies._study import Draw, Point
from risd_sim.studies._summary import summarise
from tests.support.studies import run

TINY = {"rows": 2, "columns": 2, "users": 3, "antennas": 2}


def study_of(name, cell=None, **options):
    return set_up(name, Scenario(cell=cell or {}, study={name: options}))[name]


def rows_of(study, draws):
    samples = ((n, *sample) for n in range(draws) for sample in study.measure(Draw(0, n)))
    return {row.point: row for row in summarise(study, samples, draws)}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "power-search"))
        for name in STUDIES
        if name != "motion"
    ],
)
def test_a_draw_gives_each_point_once_and_shows_wmmse_for_many_users(name):
    study = study_of(name, TINY, **({"users": [3]} if name == "antennas" else {}))
    samples = list(study.measure(Draw(0, 0)))
    points = dict(samples)
    assert len(points) == len(samples)
    assert np.isfinite(list(points.values())).all()
    assert not points.keys() & dict(study.derive(points)).keys()
    assert all(study.axes(point.panel).x for point in points)
    if hasattr(study, "cell"):
        assert "wmmse" in {point.series for point in points}


def test_wmmse_is_added_to_any_choice_of_solvers():
    assert study_of("radius", solvers=["zf", "zf"]).solvers == ["zf", "wmmse"]


def test_range_without_a_surface_follows_the_link_budget():
    study = study_of("power", powers_dbm=[24], distances_m=[10, 40], solvers=["mrt"])
    found = rows_of(study, 100)[Point("Range at 20 bit/s/Hz", "mrt", 24)]
    # Eight antennas, d⁻⁴ and 104 dB above the noise. Fading costs a few percent.
    assert found.mean == pytest.approx((8 * 10**10.4 / 2**20) ** 0.25, rel=0.07)


def test_received_power_follows_the_exact_law_and_tends_to_the_papers():
    rows = rows_of(study_of("power-scaling", elements=[2, 256]), 300)
    panel = "Relative to the paper's formula"
    for N in 2, 256:
        found, exact = (rows[Point(panel, series, N)] for series in ("single-ccp", "exact mean"))
        assert abs(found.mean - exact.mean) < 1.5 * found.margin
    assert rows[Point(panel, "exact mean", 2)].mean > 1.3
    assert rows[Point(panel, "exact mean", 256)].mean < 1.01


def test_algorithm_1_as_printed_follows_the_papers_lines():
    cell = Cell(**TINY)
    channel, (P, noise) = cell.draw(np.random.default_rng(0)), cell.radio
    stacked = np.concatenate([channel.cascaded(), channel.h_d.conj().T[:, None]], axis=1)

    def precoder(v):
        H = (stacked.conj().mT @ v).T
        W = np.linalg.solve(H @ H.conj().T + 3 * noise / P * np.eye(2), H)
        return np.sqrt(P) * W / np.linalg.norm(W)

    W = precoder(np.ones(17))
    for rate in islice(printed_rates(channel, P, noise), 3):
        HW = stacked @ W
        B = np.linalg.inv((HW @ HW.conj().mT).sum(axis=0) + noise * np.eye(17))
        Bz = B @ np.einsum("knk->n", HW)
        v = Bz - (Bz[-1] - 1) / B[-1, -1] * B[:, -1]
        v /= np.linalg.norm(v)
        W = precoder(v)
        applied = user_rates(channel.effective(v[:-1].conj()), W, noise)
        assert rate == pytest.approx(applied.sum(), rel=1e-4)


def test_algorithm_1_as_printed_is_far_worse_than_ours():
    rows = rows_of(study_of("convergence", iterations=3), 3)
    printed, ours = (
        rows[Point("Rate of each iterate", series, 3)].mean
        for series in ("Algorithm 1 as printed", "risma")
    )
    assert printed < ours / 2


def test_antennas_saved_follow_from_the_curves():
    study = study_of("antennas-needed", solvers=["risma"], antennas=[2, 8, 32], target_rates=[30])
    curves = {"risma": [20, 40, 60], "wmmse": [0, 20, 40]}
    means = {
        Point("Sum rate", solver, M): rate
        for solver, rates in curves.items()
        for M, rate in zip(study.antennas, rates, strict=True)
    }
    derived = dict(study.derive(means))
    assert derived[Point("To match risma", "wmmse", 8)] == 32
    assert derived[Point("To reach a target", "risma", 30)] == pytest.approx(4)
    assert derived[Point("Saved by risma against each", "wmmse", 30)] == pytest.approx(75)


def test_one_users_gain_is_in_decibels_and_the_cells_in_percent():
    means = {
        Point(panel, series, 1): rate
        for panel in ("One user", "Cell")
        for series, rate in (("whole band", np.log2(101)), ("centre subcarrier", 1))
    }
    one_user, cell = dict(study_of("wideband").derive(means)).values()
    assert (one_user, cell) == pytest.approx((20, 100 * (np.log2(101) - 1)))


def test_measured_states_beat_the_assumed_ones():
    rows = rows_of(study_of("measured-states", frequencies_ghz=[5.85]), 6)
    measured, refitted, assumed = (
        rows[Point("Cell", series, 5.85)].mean
        for series in ("measured states", "±1, precoder refitted", "±1")
    )
    assert measured > refitted > assumed


def test_the_whole_band_beats_its_centre_only_when_it_is_wide():
    study = study_of("wideband", TINY, bandwidths_mhz=[0.001, 100], subcarriers=7)
    rows = rows_of(study, 8)
    narrow, wide = (
        rows[Point("One user: gain of whole band over each", "centre subcarrier", x)]
        for x in (0.001, 100)
    )
    assert abs(narrow.mean) < 0.2
    assert wide.mean > wide.margin


def test_a_failing_sdp_solver_does_not_end_a_study(tmp_path, monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: None)
    study = study_of("power", solvers=["single-sdr", "mrt"], powers_dbm=[24], distances_m=[20])
    table = run(study, tmp_path, 2)
    failed, fine = (table[Point(solver, "d = 20 m", 24)] for solver in study.solvers)
    assert (failed["mean"], failed["failed"]) == ("", "2")
    assert float(fine["mean"]) == pytest.approx(20, abs=2)
    assert imread(tmp_path / "test.png").std() > 0.05


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"radiu": {}}, "no study 'radiu': choose from power"),
        ({"bits": {"bits": [9]}}, r"bits\[0\]: .* less than or equal to 8"),
        ({"radius": {"radii_m": []}}, "radii_m: .* at least 1 item"),
        ({"radius": {"solvers": ["best"]}}, "no solver 'best'"),
        ({"radius": {"solvers": ["single-ccp"]}}, "serves one user only"),
        ({"radius": {"cell": {}}}, r"belongs in the table \[cell\]"),
        ({"measured-states": {"frequencies_ghz": [2.4]}}, "5.15"),
    ],
)
def test_bad_options_of_any_study_are_refused_at_once(tables, cause):
    with pytest.raises(InputError, match=cause):
        set_up("power", Scenario(study=tables))
