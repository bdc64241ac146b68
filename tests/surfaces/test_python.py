"""Boards behind a Python function, and states from unit-cell files."""

import time

import numpy as np
import pytest
from pydantic import ValidationError

import risd
from risd.cli import _board
from risd.common import load_plugin
from risd.config import Config, load_config
from risd.surfaces import parse_surface
from tests.support.daemon import Daemon, random_channel
from tests.support.driving import connect, driven, event_kinds, run_for, run_until, show
from tests.support.function_board import CALL, FunctionBoard
from tests.support.lab import write_config

TABLE = {"name": "east", "driver": "python", "call": CALL, "rows": 2, "columns": 3}


@pytest.fixture
def far():
    with FunctionBoard() as board:
        yield board


def test_the_function_gets_the_boards_own_rows_and_each_states_code(far):
    codes = [0, 410, 900, 2047, 4095]
    with driven(**TABLE, rotation=90, codes=codes) as board:
        assert (board.settings.off, len(board.settings.alphabet.values)) == (False, 5)
        show(board, [0, 1, 2, 3, 4, 0])
    assert far.calls[0].tolist() == [[900, 0], [410, 4095], [0, 2047]]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (2, True, 5)),
        ({"codes": [0, 1]}, (1, False, 2)),
        ({"codes": [0.0, 2.5, 5]}, (2, False, 3)),
        ({"codes": [1, 2, 3, 4, 0], "bits": 2}, (2, True, 5)),
        ({"codes": [1, 2, 0], "off": True}, (1, True, 3)),
        ({"codes": list(range(200))}, (8, False, 200)),
        ({"states": [{"db": 0}, {"db": 0, "deg": 180}, {}]}, (1, True, 3)),
        ({"states": [{"db": 0, "deg": 60 * n} for n in range(6)]}, (3, False, 6)),
    ],
)
def test_any_number_of_states_means_the_same_when_written_out_again(keys, expected):
    settings = parse_surface(TABLE | keys)
    assert (settings.bits, settings.off, len(settings.alphabet.values)) == expected
    assert parse_surface(settings.model_dump(mode="json", exclude_none=True)) == settings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"codes": [0, 1, 2], "states": [{"db": 0}] * 2}, "codes has 3 entries"),
        ({"codes": [0, 1, 2], "bits": 1, "off": False}, "codes has 3 entries"),
        ({"codes": ["a", True]}, "a number for each state"),
        ({"codes": [0, 1, 2], "stuck": [{"row": 0, "state": 3}]}, "from 0 to 2"),
        ({"codebook": "no-such.csv"}, "no-such.csv"),
        ({"call": "lab.py"}, "names no function"),
    ],
)
def test_a_wrong_table_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        parse_surface(TABLE | keys)


def test_a_board_of_entries_gets_their_ids_and_no_other_pattern(far, tmp_path):
    (tmp_path / "book.csv").write_text("id,pattern\nleft,0 0 1 0 0 1\nright,1 0 0 1 0 0\n")
    table = TABLE | {"bits": 1, "off": False, "mirror": True, "codebook": "book.csv"}
    with risd.Bench(write_config(tmp_path, surface=[table])) as bench:
        bench.show([1, 0, 0, 1, 0, 0])
        with pytest.raises(risd.InputError, match=r"takes only the entries of .*book.csv"):
            bench.show([1] * 6)
    with driven(**table | {"codebook": tmp_path / "book.csv"}) as board:
        board.send(np.ones(6), time.monotonic())
        run_until(lambda: board.state == "failing", board)
        assert "takes only the entries" in board.reason
    assert far.calls == ["right"]


@pytest.mark.parametrize("error", [OSError("SPI is busy"), SystemExit("SPI is busy")])
def test_a_function_that_raises_is_failing_with_its_line_until_it_works(far, error):
    far.error = error
    with driven(**TABLE) as board:
        connect(board)
        board.send(np.ones(6), time.monotonic())
        run_until(lambda: board.state == "failing", board)
        assert "SPI is busy') at function_board.py:" in board.reason
        far.plug()
        run_until(lambda: board.applied, board)
        assert event_kinds(board) == ["ready", "failing", "ready"]


def test_a_call_that_hangs_is_silence_and_never_overlaps_the_next(far):
    far.is_free.clear()
    with driven(**TABLE, timeout_ms=300) as board:
        connect(board)
        board.send(np.full(6, 1), time.monotonic())
        run_until(lambda: board.state == "silent" and far.threads, board)
        assert "has not returned in 300 ms" in board.reason
        board.send(np.full(6, 2), time.monotonic())
        run_for(0.1, board)
        board.send(np.full(6, 3), time.monotonic())
        far.is_free.set()
        run_until(lambda: board.applied, board)
    assert list(dict.fromkeys(call[0, 0] for call in far.calls)) == [1, 3]
    assert len(far.threads) == 1


def test_a_function_that_is_missing_or_in_use_is_named(far, tmp_path):
    (tmp_path / "lab.py").write_text("def show(states):\n    pass\n")
    with pytest.raises(risd.RisdError, match="no function or class 'shw'; it has show"):
        risd.Bench(write_config(tmp_path, surface=[TABLE | {"call": "lab.py:shw"}]))
    with risd.Bench(Config(surface=[TABLE])), pytest.raises(risd.RisdError, match="in use"):
        risd.Bench(Config(surface=[TABLE]))


def test_risd_board_finds_the_function_beside_its_configuration(tmp_path):
    (tmp_path / "lab.py").write_text(
        "shown = []\nshow = shown.append\ndef get():\n    return shown\n"
    )
    config = write_config(tmp_path, surface=[TABLE | {"call": "lab.py:show", "codes": [7, 8, 9]}])
    _board.set_pattern("east", "2", config)
    assert np.array_equal(load_plugin(f"{tmp_path}/lab.py:get")(), np.full((1, 2, 3), 9))


@pytest.mark.slow
def test_the_daemon_steers_a_board_of_three_states(tmp_path):
    (tmp_path / "lab.py").write_text(
        "import pathlib\n"
        "def show(codes):\n"
        "    pathlib.Path(__file__).with_name('shown').write_text(str(codes.ravel().tolist()))\n"
    )
    table = TABLE | {"call": "lab.py:show", "rows": 4, "columns": 4, "codes": [10, 20, 30]}
    with Daemon(tmp_path, [table]) as daemon:
        decision = daemon.decide(random_channel())
        assert decision.applied["east"]
        assert (tmp_path / "shown").read_text() == str(
            (10 + 10 * decision.states["east"].ravel()).tolist()
        )


def test_states_come_from_unit_cell_files_at_the_surfaces_frequency(tmp_path):
    (tmp_path / "on.s1p").write_text("# GHz S DB R 50\n5.0 -1 10\n6.0 -1 10\n")
    (tmp_path / "off.s1p").write_text("# MHz S MA R 50\n5000 0.5 170\n5500 0.5 180\n6000 0.5 190\n")
    table = {"name": "east", "driver": "none", "rows": 2, "columns": 2}
    table["state_files"] = ["on.s1p", "off.s1p"]
    with pytest.raises(risd.InputError, match="needs frequency_ghz"):
        load_config(write_config(tmp_path, surface=[table]))
    config = load_config(write_config(tmp_path, surface=[table | {"frequency_ghz": 5.5}]))
    expected = [10 ** (-1 / 20) * np.exp(1j * np.radians(10)), -0.5]
    assert config.surface[0].alphabet.values == pytest.approx(expected)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "risd.toml").write_text(config.as_toml())
    assert load_config(elsewhere / "risd.toml").surface == config.surface
    with pytest.raises(risd.InputError, match=r"on\.s1p"):
        load_config(write_config(tmp_path, surface=[table | {"frequency_ghz": 7.0}]))
