"""Follow a page of the manual to the letter, as its reader would, in a folder of one's own.

- A `toml` or `python` block whose first line is `# NAME.toml` or `# NAME.py` is saved as that.
- Any other `python` block is run, after the earlier ones of its page and with their names.
- Each line of an `sh` block is run, and must succeed.
- A line that ends in `&  # wait for "TEXT"` stays in the background, and the next waits for that
  text. `kill %1` ends the first of them, and must not find it ended already.
- A block after the comment `<!-- not run: REASON -->` is passed over.

Pages use the default ports, so only one is followed at a time.
"""

import fcntl
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.daemon import PATIENCE, START_PATIENCE

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"(<!-- not run: [^\n]*-->\s*)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_BACKGROUND = re.compile(r'(.*?)\s*&\s*#.*wait for "(.*?)".*')


def blocks(page, *languages):
    """Return (language, text) for each block of a page that is meant to be used."""
    found = _BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [(kind, text) for passed, kind, text in found if kind in languages and not passed]


def follow(page, folder):
    """Return all that the page's commands printed. `examples/` is there, as in a clone."""
    (folder / "examples").symlink_to(ROOT / "examples")
    with ExitStack() as stack:
        fcntl.flock(stack.enter_context(open(__file__)), fcntl.LOCK_EX)
        reader = _Reader(folder, stack)
        for kind, text in blocks(page, "sh", "python", "toml"):
            if name := re.match(r"# (\S+\.(?:toml|py))\n", text):
                (folder / name[1]).write_text(text, encoding="utf-8")
            elif kind == "python":
                reader.run_python(text)
            elif kind == "sh":
                for line in filter(str.strip, text.replace("\\\n", " ").splitlines()):
                    reader.run(line)
        return "".join(reader.printed)


class _Reader:
    def __init__(self, folder, stack):
        self.printed = []
        self._stack, self._jobs, self._python = stack, [], None
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"}
        self._options = {"cwd": folder, "env": env, "text": True, "start_new_session": True}
        self._changed = threading.Condition()

    def run(self, line):
        if job := re.match(r"kill((?: %\d)+)", line):
            for number in re.findall(r"\d", job[1]):
                process = self._jobs[int(number) - 1]
                assert process.poll() is None, "".join(self.printed)
                process.terminate()
                process.wait(PATIENCE)
        elif background := _BACKGROUND.fullmatch(line):
            process, lines = self._start(["bash", "-c", f"exec {background[1]}"])
            self._jobs.append(process)
            self._wait_for(background[2], lines)
        else:
            process, lines = self._start(["bash", "-o", "pipefail", "-c", line])
            self._wait_for(None, lines)
            assert process.wait(PATIENCE) == 0, f"{line}\n{''.join(lines[:-1])}"

    def run_python(self, code):
        if self._python is None:
            session = "import sys\nfor line in sys.stdin: exec(eval(line)); print('>>> done')"
            self._python = self._start([sys.executable, "-c", session], stdin=subprocess.PIPE)
        process, lines = self._python
        lines.clear()
        print(repr(code), file=process.stdin, flush=True)
        self._wait_for(">>> done", lines)

    def _start(self, command, stdin=subprocess.DEVNULL):
        """Return the process, and its lines so far. None follows the last one."""
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = self._stack.enter_context(subprocess.Popen(command, **pipes, **self._options))
        lines = []
        reader = threading.Thread(target=self._read, args=(process, lines), daemon=True)
        reader.start()
        self._stack.callback(reader.join, PATIENCE)
        self._stack.callback(_end, process)
        return process, lines

    def _read(self, process, lines):
        for line in process.stdout:
            self.printed.append(line)
            with self._changed:
                lines.append(line)
                self._changed.notify_all()
        with self._changed:
            lines.append(None)
            self._changed.notify_all()

    def _wait_for(self, text, lines):
        """Wait for a line with this text, or for the end if it is None."""

        def has_come():
            return any(text in line for line in lines if line) if text else None in lines

        with self._changed:
            self._changed.wait_for(lambda: has_come() or None in lines, START_PATIENCE)
            assert has_come(), "".join(filter(None, lines))


def _end(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(PATIENCE)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
