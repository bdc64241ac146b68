"""Child processes that cannot outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from risd.common import RisdError, printable

_PR_SET_PDEATHSIG = 1
_EXIT_TIMEOUT_S = 5
_QUOTED_LINES = 8


class Child:
    """A running process, whose output is read line by line without blocking."""

    def __init__(self, name: str, process: "subprocess.Popen[bytes]", log: Path | None) -> None:
        assert process.stdout is not None
        self._name, self._process, self._log = name, process, log
        self._fd, self._unread = process.stdout.fileno(), b""
        os.set_blocking(self._fd, False)

    def fileno(self) -> int:
        """The output's descriptor, which becomes readable with each line and at the end."""
        return self._fd

    def lines(self) -> list[bytes]:
        """Return the whole lines that have come. If there will be no more, raise the reason."""
        try:
            data = os.read(self._fd, 1 << 16)
        except BlockingIOError:
            return []
        if not data:
            code = self._process.wait()
            raise self.failure(f"was ended by signal {-code}" if code < 0 else f"ended with {code}")
        *lines, self._unread = (self._unread + data).split(b"\n")
        return lines

    def failure(self, what: str) -> RisdError:
        """Return an error that says `what` became of the process, and quotes the end of its log."""
        said = self._log.read_text(errors="replace").splitlines() if self._log else []
        quoted = "".join(f"\n  {printable(line, 900)}" for line in said[-_QUOTED_LINES:])
        return RisdError(f"{self._name} {what}{quoted and '. The end of its log:'}{quoted}")


@contextmanager
def child(
    name: str, module: str, words: Sequence[object], log: Path | None = None
) -> Iterator[Child]:
    """Run `python -m module words` until the block ends. Its errors go to `log`, or to ours."""
    prctl = ctypes.CDLL(None).prctl
    with (
        log.open("wb") if log else nullcontext() as errors,
        subprocess.Popen(
            # With -P, a folder named risd in the working directory is not mistaken for the package.
            [sys.executable, "-P", "-m", module, *map(str, words)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            # Ctrl-C reaches the parent alone, which then ends its children in order.
            process_group=0,
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        ) as process,
    ):
        try:
            yield Child(name, process, log)
        finally:
            process.terminate()
            try:
                process.wait(_EXIT_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()
