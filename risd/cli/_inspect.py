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
) -> None:
    """Show how stored channels will be read, and the gain of each link."""
    channels = _reading.open_files(files, draw_axis, var, axes, conj, no_conj, csv)
    print(list_files(channels.variables), describe_reading(channels), sep="\n\n")
    print("  in E = h_rᴴ diag(phi) G + h_dᴴ, where cascade[k] = diag(h_r[:, k]ᴴ) G\n", flush=True)
    with _reading.progress(channels, len(channels), "Reading") as draws:
        gains = describe_gains(draws)
    print(gains)
