import itertools
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import risd
from risd_sim import Room, RoomBench, RoomSettings

ROOM, BENCH = "risd_sim:risd/Room-v0", "risd_sim:risd/Bench-v0"
TWO_BITS = risd.Alphabet.uniform(2)


def power_db(bench, states):
    phi = np.array(bench.alphabet.values)[np.asarray(states)]
    return 20 * np.log10(np.abs(bench.room.at(bench.now).effective(phi)[:, 0]))


def test_a_reading_is_the_rooms_power_with_the_noise_asked_for():
    with RoomBench(shape=(4, 8), alphabet=TWO_BITS, seed=2, users=2, noise_db=2) as bench:
        states = np.arange(32) % 5
        readings = np.array([bench.measure(states).power_db for _ in range(400)])
        assert bench.true_power_db(states) == pytest.approx(power_db(bench, states))
        assert readings.mean(axis=0) == pytest.approx(power_db(bench, states), abs=0.4)
        assert readings.std(axis=0) == pytest.approx([2, 2], abs=0.3)


def test_the_optimum_is_the_best_of_all_patterns():
    bench = RoomBench(shape=(2, 3), alphabet=risd.Alphabet.uniform(2, off=False), users=2)
    every = [power_db(bench, states) for states in itertools.product(range(4), repeat=6)]
    assert bench.optimum_db() == pytest.approx(np.max(every, axis=0), abs=1e-3)


def test_a_walker_moves_on_with_each_reading():
    bench, states = RoomBench(RoomSettings(speed_mps=1), noise_db=0, reading_s=0.1), [0] * 256
    first, second = (bench.measure(states).power_db for _ in range(2))
    assert bench.now == pytest.approx(0.2)
    assert first != pytest.approx(second, abs=0.1)
    assert second == pytest.approx(power_db(bench, states))


def test_risds_learner_comes_close_to_the_optimum():
    with RoomBench(seed=5) as bench:
        run = bench.run(risd.Learner(bench.shapes, bench.alphabet, readings=64), readings=64)
        assert bench.true_power_db(run.states) > bench.optimum_db() - 2


def test_a_line_of_sight_has_the_delay_of_its_length():
    room = Room(RoomSettings(rician_db=100, element_error=0), shape=(1, 1))
    here, there = (room.at(frequency_ghz=ghz).cascaded().item() for ghz in (5.53, 5.54))
    seconds = (room.transmitter.distance_m + room.receivers()[0].distance_m) / 299792458
    assert there / here == pytest.approx(np.exp(-2j * np.pi * 1e7 * seconds), abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{}, {"room_seed": None, "users": 2, "alphabet": TWO_BITS, "shape": (3, 4)}],
    ids=["plain", "redrawn"],
)
def test_gymnasium_accepts_the_room(options):
    check_env(gymnasium.make(ROOM, **options).unwrapped, skip_render_check=True)


def test_the_reward_is_the_power_and_the_same_over_a_bench():
    room = gymnasium.make(ROOM, room_seed=4, noise_db=0)
    over_bench = gymnasium.make(BENCH, bench=RoomBench(seed=4, noise_db=0))
    check_env(over_bench.unwrapped, skip_render_check=True)
    assert room.action_space == over_bench.action_space
    assert room.reset(seed=1)[0] == over_bench.reset(seed=1)[0]
    action = room.action_space.sample()
    for env, given in (room, action), (room, action.tolist()), (over_bench, action):
        observation, reward, *_ = env.step(given)
        assert reward == pytest.approx(power_db(room.unwrapped.bench, action).item())
        assert observation == pytest.approx([reward])


@pytest.mark.parametrize("action", [np.full(256, -1), np.full(256, 2), np.zeros(255, int)])
def test_a_wrong_action_is_refused(action):
    with pytest.raises(risd.InputError, match="the pattern has"):
        gymnasium.make(ROOM).unwrapped.step(action)


def test_an_environment_opens_a_configuration(tmp_path):
    (tmp_path / "lab.py").write_text("def read():\n    return -42.0\n")
    (tmp_path / "risd.toml").write_text(
        '[[surface]]\nname = "a"\ndriver = "none"\nrows = 2\ncolumns = 2\n'
        '[[receiver]]\nname = "b"\nkind = "python"\ncall = "lab.py:read"\n'
    )
    with gymnasium.make(BENCH, bench=tmp_path / "risd.toml") as env:
        env.reset()
        assert env.step(env.action_space.sample())[1] == -42


def test_the_order_of_imports_does_not_matter():
    code = f"import risd_sim, gymnasium; gymnasium.make({ROOM!r})"
    subprocess.run([sys.executable, "-c", code], check=True)
