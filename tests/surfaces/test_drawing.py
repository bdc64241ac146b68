"""A surface drawn in the terminal."""

import io

import numpy as np
import pytest
from rich.console import Console

from risd.cli._drawing import draw_surface, legend


def render(renderable, **options):
    console = Console(file=io.StringIO(), **{"width": 80, "force_terminal": False} | options)
    console.print(renderable)
    return console.file.getvalue().splitlines()


def test_every_state_is_legible_without_colour():
    assert render(draw_surface([0, 1, 2, 1], 2, 2, 3, 2)) == ["░░██", " ·██"]
    assert render(legend(3, 2)) == ["░░ state 0   ██ state 1   · off"]
    assert render(draw_surface([0, 16, 255, 256], 1, 4, 257, 256)) == [" 0 1 f ·"]


def test_each_phase_has_its_own_colour():
    options = {"force_terminal": True, "color_system": "truecolor", "no_color": False}
    cells = render(draw_surface(range(4), 4, 1, 4, None), **options)
    assert len({cell.partition("m")[0] for cell in cells}) == 4


@pytest.mark.parametrize(("shape", "size"), [((16, 48), (16, 48)), ((128, 128), (65, 64))])
def test_a_large_surface_is_made_to_fit(shape, size):
    lines = render(draw_surface(np.zeros(shape).ravel(), *shape, 2, None))
    assert (len(lines), len(lines[0])) == size
