"""Child processes that cannot outlive their parent."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

_PR_SET_PDEATHSIG = 1
_PATIENCE_S = 5


@contextmanager
def child(
    module: str, words: Sequence[object], stderr: IO[bytes] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run `python -m module words`, with its output on a pipe, until the block ends."""
    prctl = ctypes.CDLL(None).prctl
    with subprocess.Popen(
        # With -P, a folder named risd in the working directory is not mistaken for the package.
        [sys.executable, "-P", "-m", module, *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        # Ctrl-C reaches the parent alone, which then ends its children in order.
        process_group=0,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
