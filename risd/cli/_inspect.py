"""`risd inspect`."""

from risd.cli import _reading
from risd.files import describe_gains, describe_reading, list_files


def command(
    files: _reading.Files,
    draw_axis: _reading.DrawAxis = None,
    var: _reading.Variables = None,
    axes: _reading.Axes = None,
    conj: _reading.Conjugated = None,
    no_conj: _reading.Unconjugated = None,
    csv: _reading.CsvWords = None,
    flat: _reading.Flat = None,
    flat_order: _reading.FlatBy = _reading.FlatOrder.COLUMNS,
) -> None:
    """Show how stored channels will be read, and the gain of each link."""
    channels = _reading.open_files(
        files, draw_axis, var, axes, conj, no_conj, csv, flat, flat_order
    )
    print(list_files(channels.variables), describe_reading(channels), sep="\n\n")
    print(flush=True)
    with _reading.progress(channels, len(channels), "Reading") as draws:
        gains = describe_gains(draws)
    print(gains)
