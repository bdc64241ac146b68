"""The page on the bench, against the code."""

import re
import tomllib

import numpy as np
import pytest

from risd.config import Config
from risd.files import export_traces
from tests.support.daemon import surface
from tests.support.lab import Lab, sweep, write_config
from tests.support.pages import ROOT, blocks

PAGE = "docs/bench.md"


@pytest.mark.slow
def test_the_script_learns_a_pattern_through_two_functions(tmp_path, monkeypatch):
    (tmp_path / "lab.py").write_text(
        "import numpy as np\nphi = np.ones(16, complex)\n"
        "def show(states):\n    phi[:] = 1j ** states.ravel()\n"
        "def read():\n    return 20 * np.log10(abs(phi @ np.exp(1j * np.arange(16))) + 1e-9)\n"
    )
    board = surface(driver="python", call="lab.py:show", off=False)
    meter = {"name": "desk", "kind": "python", "call": "lab.py:read"}
    write_config(tmp_path, surface=[board], receiver=[meter])
    monkeypatch.chdir(tmp_path)
    [(_, code)] = blocks(PAGE, "python")
    exec(code, names := {})
    assert abs(1j ** names["run"].states @ np.exp(1j * np.arange(16))) > 0.8 * 16
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 1 + 1 + 64


def test_the_axes_are_valid_and_every_column_and_array_is_named(tmp_path):
    [(_, tables)] = blocks(PAGE, "toml")
    axes = Config(surface=[surface()], **tomllib.loads(tables)).axis
    assert [len(axis.positions) for axis in axes] == [3, 25]
    sweep(Lab(points=2), log := tmp_path / "log.csv")
    export_traces(log, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as arrays:
        names = {*arrays, *log.read_text().splitlines()[0].split(",")}
    assert names <= set(re.findall(r"`(\w+)`", (ROOT / PAGE).read_text(encoding="utf-8")))
