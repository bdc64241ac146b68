"""`risd-sim instrument` as a child process, for the benchmarks of receivers."""

import itertools
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def running(*words: object, **options: Any) -> Iterator["subprocess.Popen[str]"]:
    command = [sys.executable, "-m", *map(str, words)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def emulated_bench(folder: Path, *flags: object) -> Iterator[dict[str, Any]]:
    """Yield the `[[surface]]` and `[[receiver]]` tables of a board and an instrument."""
    words = "risd_sim", "instrument", "--link", folder / "board", *flags
    with running(*words, stdout=subprocess.PIPE) as process:
        lines = itertools.takewhile(lambda line: "The board is at" not in line, process.stdout)
        yield tomllib.loads("".join(lines))
