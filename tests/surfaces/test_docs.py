"""The pages on boards and drivers, against the code."""

import itertools
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import risd.surfaces
from risd.cli._patterns import make_pattern
from risd.model import Bearing
from risd.surfaces import board_order
from risd.surfaces.drivers._registry import _BUILT_IN, find_driver, parse_surface
from tests.support.bench import Bench

DOCS = Path(__file__).parents[2] / "docs"
CONFIGURATION, HARDWARE, SURFACES, DRIVERS = (
    (DOCS / f"{name}.md").read_text(encoding="utf-8")
    for name in ("configuration", "hardware", "surfaces", "drivers")
)


def test_the_table_of_keys_is_complete():
    table = CONFIGURATION.partition("\n## `[[surface]]`")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    keys = {key for name in _BUILT_IN for key in find_driver(name).settings_class.model_fields}
    assert set(listed) == keys


def test_the_example_tables_are_valid():
    blocks = re.findall(r"```toml\n(.*?)```", SURFACES + DRIVERS, re.DOTALL)
    sizes = [parse_surface(tomllib.loads(block)["surface"][0]).size for block in blocks]
    assert sizes == [128, 64]


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_the_table_of_mountings_describes_the_f(rotation, mirror):
    settings = parse_surface({"name": "east", "driver": "none", "rows": 8, "columns": 8})
    letter = make_pattern("orientation", settings).reshape(8, 8)
    seen = np.rot90(np.fliplr(letter) if mirror else letter, -rotation // 90)
    cells = re.search(rf"^\| {rotation} \| (.*) \| (.*) \|", SURFACES, re.MULTILINE).groups()
    height, side, arm = re.findall(r"\w+", cells[mirror])
    # Bring the corner to the top left. The stem is shorter than the arm, and joined to it there.
    seen = seen[:: 1 if height == "top" else -1, :: 1 if side == "left" else -1]
    assert arm not in (side, {"top": "up", "bottom": "down"}[height])
    assert ((seen if arm in ("left", "right") else seen.T) == letter).all()


def test_the_check_of_an_openris_tile_tells_its_four_mountings_apart():
    settings = parse_surface({"name": "wall", "driver": "openris", "port": "pi"})
    source, target = re.search(
        r"risd board steer wall .* --from (\S+) --to (\S+)", HARDWARE
    ).groups()
    row, column = np.indices((16, 16)).reshape(2, -1)
    gains = []
    for rotation, mirror in itertools.product((0, 180), (False, True)):
        ends = Bearing.parse(source), Bearing.parse(target)
        states, _ = risd.surfaces.steer_beam(settings, *ends, 3.5, (30, 30))
        order = board_order(16, 16, rotation, mirror)
        detour = sum(end.detour_mm(30 * (column - 7.5), 30 * (7.5 - row)) for end in ends)
        phi = np.array(settings.alphabet.values)[states[order.ravel()]]
        gains.append(20 * np.log10(abs(np.exp(-2j * np.pi * detour / 85.65) @ phi)))
    assert gains[0] - max(gains[1:]) >= 6


def test_every_public_name_is_explained():
    members = [name for name in vars(risd.surfaces.Driver) if not name.startswith("_")]
    assert [name for name in (*risd.surfaces.__all__, *members) if f"`{name}" not in DRIVERS] == []


def test_the_shortest_driver_works_and_survives_silence():
    names = {}
    exec(re.search(r"```python\n(.*?)```", DRIVERS, re.DOTALL)[1], names)
    bench = Bench("textboard", make_driver=names["TextBoard"])
    assert bench.show() == bench.states
    bench.fault(losses=1)
    bench.send()
    bench.run_for(20)
    assert (bench.board.state, bench.board.applied) == ("silent", False)
    assert bench.board.counters["connects"] > 1
    bench.fault(losses=0)
    bench.run_until(lambda: bench.restored, 2)
