"""`risd export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from risd.common import printable


def command(
    log: Annotated[Path, Argument(help="A log of `risd sweep` or of risd.Bench, with traces.")],
    out: Annotated[
        Path, Option(metavar="PATH", help="A .npz or .mat file, or a folder for Touchstone files.")
    ],
) -> None:
    """Write a sweep's traces for NumPy, MATLAB or scikit-rf."""
    from risd.files import export_traces

    count = export_traces(log, out)
    print(f"Saved {count:,} trace{'s' * (count != 1)} in {printable(str(out), 4096)}")
