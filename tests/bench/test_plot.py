"""`risd plot`: what is drawn for which log, with which numbers and labels."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from risd import InputError
from risd.bench import plot_log
from risd.files import CodebookEntry
from tests.support.lab import BOOK, Lab, sweep

LABELS = [entry.description for entry in BOOK]


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Sweep, plot, and return the figure. Rendering is slow, and is left to the tutorials."""
    figures = []

    def keep(figure, path, **options):
        figures.append(figure)
        path.touch()

    def draw(lab, book=BOOK, **options):
        sweep(lab, tmp_path / "log.csv", book=book)
        plot_log(tmp_path / "log.csv", tmp_path / "plot.png", **options)
        return figures[-1]

    monkeypatch.setattr(Figure, "savefig", keep)
    return draw


def true_db(lab, states, *place):
    return 20 * np.log10(abs(lab.field(states, place)[0]))


@pytest.mark.parametrize("polar", [False, True])
def test_one_axis_gives_a_line_for_each_entry_by_its_description(draw, polar):
    figure = draw(lab := Lab(azimuth_deg=[5, -5, 0]), polar=polar)
    assert [text.get_text() for text in figure.subfigs[0].legends[0].texts] == LABELS
    for line, entry in zip(figure.axes[0].lines, BOOK, strict=True):
        assert line.get_xdata() == pytest.approx((np.radians if polar else np.array)([-5, 0, 5]))
        expected = [true_db(lab, entry.states, at) for at in (-5, 0, 5)]
        assert line.get_ydata() == pytest.approx(expected, abs=1e-3)


def test_two_axes_give_a_map_for_each_entry_with_the_azimuth_across(draw):
    figure = draw(lab := Lab(azimuth=[0, 1, 2], elevation=[0, 10]))
    assert [plot.get_title() for plot in figure.axes[:4]] == LABELS
    expected = true_db(lab, BOOK[1].states) + np.add.outer([0, 10], [0, 1, 2])
    assert figure.axes[1].collections[0].get_array().data == pytest.approx(expected, abs=1e-3)


def test_fixing_the_axes_gives_the_traces(draw):
    figure = draw(lab := Lab(points=4, turn=[0, 3]), where={"turn": ["3.0"], "id": ["1"]})
    [line] = figure.axes[0].lines
    assert line.get_xdata() == pytest.approx(lab.frequency_hz / 1e9)
    assert line.get_ydata() == pytest.approx([true_db(lab, BOOK[1].states, 3)] * 4)
    assert figure.subfigs[0].get_suptitle() == "rx0, turn 3"


def test_steered_beams_are_placed_at_their_angles(draw):
    book = [
        CodebookEntry(e.id, f"azimuth {30 - 20 * int(e.id)} elevation 0", e.states) for e in BOOK
    ]
    [plot] = draw(Lab(), book).axes
    assert plot.lines[0].get_xdata().tolist() == [-30, -10, 10, 30]
    assert plot.get_xlabel() == "Steered to azimuth (°)"


@pytest.mark.parametrize(
    ("axes", "options", "cause"),
    [
        ({}, {"polar": True}, "no axis varies"),
        ({"a": [0, 1], "b": [0, 1], "c": [0, 1]}, {}, "3 axes vary .* --where a=VALUE"),
        ({"a": [0, 1]}, {"where": {"b": ["0"]}}, "no axis 'b'"),
        ({"a": [0, 1]}, {"where": {"a": ["7"]}}, "no such readings; a has 0, 1"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_next_step(draw, axes, options, cause):
    with pytest.raises(InputError, match=cause):
        draw(Lab(**axes), **options)
