"""Drivers from other packages. The example's own behaviour is in test_contract.py."""

import os
import subprocess
import sys

import pytest

from risd.common._errors import InputError
from risd.surfaces.drivers._registry import find_driver
from tests.support import textboard
from tests.support.bench import Bench
from tests.support.boards import PATIENCE, BoardProcess


def test_the_command_finds_the_installed_example(site_packages, tmp_path):
    with BoardProcess([sys.executable, textboard.__file__, tmp_path / "board"]) as far:
        command = ["board", "set", far.port, "columns", "--driver", "textboard"]
        subprocess.run(
            [sys.executable, "-m", "risd", *command],
            env=os.environ | {"PYTHONPATH": str(site_packages)},
            check=True,
            timeout=PATIENCE,
        )
        assert far.states == [0, 1] * 16


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "there is no driver 'absent'; those installed are risd, .*textboard"),
        ("lost", r"driver 'lost' \(no_such_module:Driver\) cannot be loaded: ModuleNotFoundError"),
        ("odd", r"driver 'odd' \(os:getcwd\) is not a risd.surfaces.Driver"),
    ],
)
def test_a_broken_package_is_named_and_harms_no_other_driver(name, message, tmp_path, monkeypatch):
    offered = {"lost": "no_such_module:Driver", "odd": "os:getcwd", "risd": "os:getcwd"}
    textboard.declare(tmp_path, "broken", {"risd.drivers": offered})
    monkeypatch.syspath_prepend(tmp_path)
    find_driver.cache_clear()
    with pytest.raises(InputError, match=message):
        find_driver(name)
    assert find_driver("risd").__name__ == "RisdDriver"
    assert find_driver("textboard").__name__ == "TextBoard"


@pytest.mark.parametrize("method", ["greet", "apply", "receive"])
def test_a_driver_that_raises_is_a_failing_board_and_is_tried_again(method, monkeypatch):
    bench = Bench("textboard")
    monkeypatch.setattr(find_driver("textboard"), method, lambda *_: 1 / 0)
    bench.send()
    bench.run_for(5)
    assert bench.board.state == "failing"
    assert "driver textboard raised ZeroDivisionError" in bench.board.reason
    assert bench.board.counters["connects"] < 12
    monkeypatch.undo()
    bench.run_until(lambda: bench.restored, 1.1)
