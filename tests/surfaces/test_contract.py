"""What every driver must do: first behind real ports, then under faults in virtual time."""

import pickle
import random
import sys
import time

import numpy as np
import pytest

from risd.common._errors import InputError
from risd.surfaces import Event
from risd.surfaces.drivers._registry import _BUILT_IN, find_driver, parse_surface
from tests.support import textboard
from tests.support.bench import MAKES, Bench
from tests.support.boards import BoardProcess, c_board, simulated_board
from tests.support.driving import connect, driven, random_states, run_for, run_until, show
from tests.support.function_board import CALL, FunctionBoard

SQUARE = {"rows": 10, "columns": 10}
PROCESSES = {
    "risd": (lambda link: simulated_board(link, baud=0), SQUARE),
    "risd in C": (c_board, SQUARE),
    "opensourceris": (lambda link: simulated_board(link, model="opensourceris", baud=0), {}),
    "openris": (lambda _: simulated_board(model="openris"), {"polarisation": "second"}),
    "textboard": (lambda link: BoardProcess([sys.executable, textboard.__file__, link]), {}),
    "python": (lambda _: FunctionBoard(), SQUARE | {"call": CALL}),
}
every_driver = pytest.mark.parametrize("driver", MAKES)


@pytest.fixture(scope="module", params=PROCESSES)
def make(request, tmp_path_factory):
    start, table = PROCESSES[request.param]
    with start(tmp_path_factory.mktemp("port") / "board") as process:
        yield process, {"driver": request.param.split()[0], "port": process.port} | table


@pytest.fixture
def far(make):
    return make[0]


@pytest.fixture
def board(make):
    with driven(**make[1]) as board:
        connect(board)
        yield board


def test_the_suite_covers_every_driver_that_has_a_board():
    assert set(_BUILT_IN) - {"none"} <= set(PROCESSES)
    # A function has no wire to simulate, so test_python.py has its faults.
    assert set(_BUILT_IN) - {"none", "python"} <= set(MAKES)


def test_a_confirmed_pattern_is_on_the_elements(board, far):
    for seed in range(5):
        show(board, states := random_states(board, seed))
        assert far.states == states.tolist() == board.in_force.tolist()


def test_sending_does_not_wait_and_nothing_is_applied_before_the_answer(board):
    show(board, before := random_states(board, 1))
    board.send(random_states(board, 2), time.monotonic())
    assert (board.applied, board.pending) == (False, True)
    assert board.in_force.tolist() == before.tolist()
    run_until(lambda: board.applied, board)


def test_neither_closing_nor_connecting_changes_an_element(make, far):
    with driven(**make[1]) as board:
        show(board, states := random_states(board, 3))
    with driven(**make[1]) as board:
        connect(board)
        run_for(0.02, board)
        assert not board.applied
        assert far.states == states.tolist()
        assert not board.known or board.in_force.tolist() == states.tolist()


def test_a_staged_pattern_waits_for_the_commit(board, far):
    show(board, before := random_states(board, 4))
    board.send(after := random_states(board, 5), time.monotonic(), stage=True)
    run_until(lambda: board.staged, board)
    assert far.states == before.tolist()
    board.commit(time.monotonic())
    run_until(lambda: board.applied, board)
    assert far.states == after.tolist()


def test_the_pattern_is_restored_after_unplugging(board, far):
    show(board, states := random_states(board, 6))
    far.unplug()
    if isinstance(far, FunctionBoard):
        # A function is called only for a new pattern.
        board.send(states := random_states(board, 7), time.monotonic())
    fault = "failing" if isinstance(far, FunctionBoard) else "absent"
    run_until(lambda: board.state == fault, board)
    assert not board.applied
    far.plug()
    run_until(lambda: board.applied, board)
    assert far.states == states.tolist()


def test_a_pattern_of_the_wrong_size_is_the_callers_error(board):
    with pytest.raises(InputError, match=f"east has {board.settings.size} elements, not 3"):
        board.send(np.zeros(3, np.int16), time.monotonic())


@every_driver
def test_only_the_newest_pattern_follows_the_one_in_flight(driver):
    bench = Bench(driver).connect()
    first, *_, last = (bench.send() for _ in range(5))
    bench.run_until(lambda: bench.restored, 0.02)
    shown = [np.minimum(latch.states, max(first)).tolist() for latch in bench.latched[1:]]
    assert shown == [first, last]
    assert bench.board.counters["superseded"] == 3


@every_driver
def test_the_same_pattern_is_not_sent_twice(driver):
    bench = Bench(driver).connect()
    bench.send(bench.show())
    assert bench.board.applied
    assert bench.board.counters["sent"] == 1


@every_driver
def test_a_reboot_is_found_and_mended_without_a_new_pattern(driver):
    bench = Bench(driver).connect()
    bench.show()
    bench.far.reboot(bench.now)
    bench.run_for(0.001)
    assert not bench.restored
    bench.run_until(lambda: bench.restored, 1.1)


@every_driver
def test_a_board_that_obeys_but_is_never_heard_has_not_applied_anything(driver):
    bench = Bench(driver).connect()
    before = bench.show()
    bench.fault(losses=1, direction="out")
    bench.send()
    bench.run_until(lambda: not bench.board.pending, 0.7)
    bench.run_until(lambda: bench.board.state == "silent", 0.7)
    bench.run_for(30)
    assert not bench.board.applied
    assert bench.board.in_force.tolist() == before
    assert [event.kind for event in bench.board.take_events()] == ["silent"]
    bench.fault(losses=0)
    bench.run_until(lambda: bench.restored, 2)


@every_driver
def test_a_board_that_dies_while_idle_stops_being_applied_for_good(driver):
    bench = Bench(driver).connect()
    bench.show()
    bench.far.power_off(bench.now)
    bench.run_until(lambda: not bench.board.applied, 1.7)
    misled = bench.misled
    bench.run_for(60)
    assert (bench.board.state, bench.misled) == ("silent", misled)
    bench.far.reboot(bench.now)
    bench.run_until(lambda: bench.restored, 2)


@every_driver
def test_late_and_lost_replies_never_pass_for_a_confirmation(driver):
    timeouts = confirmed = 0
    for seed in range(24):
        rng = random.Random(seed)
        bench = Bench(driver, seed=seed, timing={"usb_latency": rng.choice([0, 0.016])}).connect()
        # With only two patterns, a stale reply often looks like the right one.
        patterns = bench.pattern(), bench.pattern()
        bench.fault(late_replies=rng.choice([0.02, 0.1, 0.4]), late_ms=rng.uniform(40, 1500))
        bench.fault(losses=rng.choice([0, 1e-3, 5e-3]))
        for _ in range(300):
            bench.send(rng.choice(patterns))
            bench.run_for(rng.choice([0.002, 0.02, 0.1]))
        bench.fault(late_replies=0, losses=0)
        bench.run_until(lambda bench=bench: bench.restored, 5)
        assert bench.misled == 0
        timeouts += bench.board.counters["timeouts"]
        confirmed += bench.board.counters["confirmed"]
    assert timeouts > 50
    assert confirmed > 200


@every_driver
def test_any_bytes_from_the_board_give_events_and_take_bounded_memory(driver):
    table = {"name": "east", "driver": driver} | MAKES[driver][1]
    made, rng = find_driver(driver)(parse_surface(table)), random.Random(0)
    words = [b"#OK", b"#0X", b"#SerNo: ", b"F" * 64, b"\n", b"\0", b"a", b"b", b"1 IS ", b"\xff"]
    for _ in range(1000):
        made.check()
        data = b"".join(rng.choices([*words, rng.randbytes(9)], k=rng.randrange(1, 6)))
        assert all(isinstance(event, Event) for event in made.receive(data))
    for _ in range(500):
        list(made.receive(b"x" * 4096))
    assert len(pickle.dumps(made)) < 100_000


def test_the_none_driver_confirms_at_once_and_opens_nothing():
    with driven(driver="none", port="/dev/no-such-port", **SQUARE) as board:
        board.send(states := random_states(board), 0.0)
        assert (board.ready, board.applied, board.fileno()) == (True, True, None)
        assert board.in_force.tolist() == states.tolist()
        assert board.deadline == float("inf")
