"""The README and the tutorials, followed to the letter."""

import re

import pytest

from tests.support.pages import blocks, follow


@pytest.mark.slow
def test_the_tutorial_on_channels(tmp_path):
    printed = follow("docs/tutorials/channels.md", tmp_path)
    assert "50 draws of 64 elements, 4 antennas, 3 users" in printed
    forecast, hold = map(float, re.search(r"error (\S+) dB.* give (\S+) dB", printed).groups())
    assert forecast < hold - 6
    assert (tmp_path / "walk.png").stat().st_size


@pytest.mark.slow
def test_the_tutorial_on_algorithms(tmp_path):
    printed = follow("docs/tutorials/algorithms.md", tmp_path)
    ours, theirs = (
        re.findall(rf"^{n} +\S+ +(\S+) ", printed, re.M) for n in ("risd", "lab.py:Columns")
    )
    assert -10 < float(theirs[0]) < float(ours[0]) - 1
    assert len(ours) == len(theirs) == 2
    before, after = map(float, re.search(r"From (\S+) to (\S+) dB", printed).groups())
    assert after > before + 3
    assert re.search(r"Plug-ins +learner lab.py:Columns", printed)
    assert (tmp_path / "rooms.png").stat().st_size


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/solvers.md", "docs/motion.md", "docs/comparing.md", "docs/tracking.md"],
)
def test_the_python_of_a_page_runs_and_prints(page, capsys):
    names = {}
    for _, code in blocks(page, "python"):
        exec(code, names)
    assert re.search(r"\d\.\d", capsys.readouterr().out)
