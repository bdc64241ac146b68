"""The channel models, against the paper's formulas and the statistics that they should have."""

import numpy as np
import pytest
from scipy.special import j0

from risd import InputError
from risd_sim.channels._cell import Cell
from risd_sim.channels._fading import SPEED_OF_LIGHT
from risd_sim.channels._moving import MovingCell
from risd_sim.channels._scenario import load_scenario
from risd_sim.channels._single_user import SingleUser
from risd_sim.channels._wideband import draw_wideband

PURE = 1e18
#: Many users with nothing but scatter of unit power, to take statistics over.
SCATTER = Cell(
    users=1000,
    antennas=2,
    rows=1,
    columns=2,
    surfaces=1,
    obstacles=0,
    direct_los_rician_factor=0,
    direct_los_exponent=0,
    reflected_los_rician_factor=0,
    reflected_los_exponent=0,
)


def rng(seed=0):
    return np.random.default_rng(seed)


def correlation(a, b):
    return np.vdot(a, b) / np.vdot(a, a)


def test_reference_cell_has_the_papers_sizes_and_is_seeded():
    first, again, other = (Cell().draw(rng(seed)) for seed in (1, 1, 2))
    assert (first.elements, first.antennas, first.users) == (400, 8, 12)
    assert Cell().radio == pytest.approx((0.2512, 1e-11), rel=1e-3)
    for link in "G", "h_r", "h_d":
        np.testing.assert_array_equal(getattr(first, link), getattr(again, link))
        assert not np.array_equal(getattr(first, link), getattr(other, link))


def test_users_fill_the_disc_evenly_and_hear_only_their_nearest_surface():
    cell = Cell(users=1000, rows=1, columns=2)
    users = cell.place_users(rng())
    assert np.abs(users).max() <= 100
    assert np.mean(np.abs(users) < 50) == pytest.approx(0.25, abs=0.04)
    heard = cell.draw(rng()).h_r.reshape(4, 2, -1).any(axis=1)
    quadrant = np.round(np.angle(users) / (np.pi / 2)) % 4
    np.testing.assert_array_equal(heard, np.arange(4)[:, None] == quadrant)


def test_obstacles_block_the_paths_that_cross_them():
    cell = Cell(users=200)
    starts, ends = cell.place_users(rng(1)), cell.place_users(rng(2))
    steps = np.linspace(starts, ends, 500)
    centres = 45 * np.exp(1j * np.radians([45, 135, 225, 315]))
    clear = np.abs(steps[..., None] - centres).min(axis=(0, 2)) >= 25
    np.testing.assert_array_equal(cell.in_sight(starts, ends), clear)
    assert cell.in_sight(np.zeros(4), cell.surface_positions()).all()


@pytest.mark.parametrize(("sight", "exponent"), [("surface", 2), ("base-station", 4)])
def test_a_shadowed_user_may_still_see_its_surface(sight, exponent):
    geometry = Cell(reflected_sight_from=sight).locate(np.array([70 + 60j, 60 + 0j]))
    assert list(geometry.direct.exponent) == [4, 2]
    assert list(geometry.direct.rician_factor) == [0, 2]
    assert list(geometry.reflected.exponent) == [exponent, 2]


def test_lines_of_sight_follow_the_papers_array_responses():
    factors = {f"{link}_rician_factor": PURE for link in ("feed", "direct", "reflected")}
    channel = SingleUser(rows=2, columns=3, antennas=4, **factors).draw(rng())

    def a(theta):
        return np.exp(1j * np.pi * np.arange(4) * np.cos(theta))

    def b(psi):
        return np.kron(np.ones(2), np.exp(-1j * np.pi * np.arange(3) * np.cos(psi)))

    leg = 50 - 25 * np.exp(1j * np.pi / 4)
    np.testing.assert_allclose(channel.G, np.outer(b(5 * np.pi / 4), a(np.pi / 4).conj()) / 25)
    np.testing.assert_allclose(channel.h_r[:, 0], b(np.angle(leg)) / abs(leg))
    np.testing.assert_allclose(channel.h_d[:, 0], a(0) / 50**2)


def test_links_have_their_path_loss_and_rician_factor():
    site = SingleUser(rows=2, columns=2, antennas=4)
    draws = [site.draw(rng(seed)) for seed in range(600)]
    leg = abs(50 - 25 * np.exp(1j * np.pi / 4))
    for link, power, factor in ("G", 25**-2, 2.5), ("h_r", leg**-2, 2.5), ("h_d", 50**-4, 0):
        values = np.array([getattr(draw, link) for draw in draws]) / np.sqrt(power)
        assert np.mean(np.abs(values) ** 2) == pytest.approx(1, abs=0.06)
        steady = np.mean(np.abs(values.mean(axis=0)) ** 2)
        assert steady == pytest.approx(factor / (1 + factor), abs=0.05)


def test_a_user_on_top_of_the_base_station_gets_no_gain():
    channel = SingleUser(distance_m=1e-9, direct_rician_factor=PURE).draw(rng())
    np.testing.assert_allclose(np.abs(channel.h_d), 1)


def test_a_cell_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="would take 16 GiB"):
        Cell(users=1024, rows=64, columns=64).draw(rng())


def test_moving_users_keep_their_speed_and_stay_in_the_cell():
    moving = MovingCell(Cell(), speed_mps=30)
    track = np.array([moving.positions(t) for t in np.arange(0, 30, 0.02)])
    steps = np.abs(np.diff(track, axis=0))
    assert 99 < np.abs(track).max() <= 100 + 1e-9
    assert steps.max() == pytest.approx(0.6)
    assert np.mean(np.isclose(steps, 0.6)) > 0.98


def test_moving_channel_depends_on_seed_and_time_alone():
    used = MovingCell(Cell(), seed=3)
    used.at(7.0).h_r[:] = 0
    used.at(1.0).G[:] = 0
    fresh = MovingCell(Cell(), seed=3).at(7.0)
    np.testing.assert_array_equal(
        used.at(7.0).effective(np.ones(400)), fresh.effective(np.ones(400))
    )
    np.testing.assert_array_equal(*(MovingCell(Cell(), 0).at(t).h_d for t in (0, 5)))


@pytest.mark.parametrize("wavelengths", [0.1, 0.383, 0.6])
def test_moving_fading_has_jakes_autocorrelation(wavelengths):
    moving = MovingCell(SCATTER, speed_mps=2, carrier_ghz=3)
    before, after = moving.at(1), moving.at(1 + wavelengths * SPEED_OF_LIGHT / 3e9 / 2)
    expected = pytest.approx(j0(2 * np.pi * wavelengths), abs=0.08)
    assert correlation(before.h_d, after.h_d) == expected
    assert correlation(before.h_r, after.h_r) == expected


@pytest.mark.parametrize("bad", [{"speed_mps": -1}, {"carrier_ghz": np.nan}, {"seed": -1}])
def test_moving_cell_refuses_nonsense(bad):
    with pytest.raises(InputError, match="must be"):
        MovingCell(Cell(), **bad)


@pytest.mark.parametrize("offset", [0.5e6, 2e6])
def test_wideband_scatter_has_an_exponential_delay_profile(offset):
    # The cell is tiny so that the lines of sight add no delay.
    centre, side = draw_wideband(SCATTER.but(radius_m=1e-3), rng(), np.array([0, offset]), 1e-7)
    expected = pytest.approx(1 / (1 + 2j * np.pi * offset * 1e-7), abs=0.08)
    assert correlation(centre.h_d.conj(), side.h_d.conj()) == expected
    assert correlation(centre.h_r.conj(), side.h_r.conj()) == expected


def test_wideband_paths_are_delayed_by_their_length():
    centre, side = draw_wideband(SingleUser(), rng(), np.array([0, 1e6]), 0)
    detour = 25 + abs(50 - 25 * np.exp(1j * np.pi / 4))
    lag = np.exp(-2j * np.pi * 1e6 * np.array([50, detour]) / SPEED_OF_LIGHT)
    np.testing.assert_allclose(side.h_d.conj(), lag[0] * centre.h_d.conj())
    np.testing.assert_allclose(side.cascaded(), lag[1] * centre.cascaded())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenario_file_changes_only_what_it_names(tmp_path, encoding):
    path = tmp_path / "scenario.toml"
    path.write_text("[cell]\r\nradius_m = 40\r\n[single_user]\r\nrows = 2\r\n", encoding)
    scenario = load_scenario(path)
    assert scenario.cell == Cell(radius_m=40)
    assert scenario.single_user == SingleUser(rows=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[cell]\nradius = 4", "cell.radius: unknown key"),
        ("[cell]\nusers = true", "cell.users: .*integer"),
        ("[cell]\nradius_m = nan", "cell.radius_m: .*finite"),
        ("[cell]\nrows = 1000", "40000 elements in all is over the limit"),
        ("[cell", "scenario.toml is not valid TOML"),
    ],
)
def test_bad_scenario_file_names_the_cause(tmp_path, text, cause):
    (tmp_path / "scenario.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "scenario.toml")
