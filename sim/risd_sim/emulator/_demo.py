"""Run boards, emulator and daemon together, each as its own process."""

import json
import subprocess
import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from risd.common import RisdError
from risd.daemon import load_config
from risd_sim.emulator._child import child
from risd_sim.emulator._run import CONFIG_NAME, Event
from risd_sim.emulator._settings import EmulatorSettings

# Progress comes ten times a second, so this is a second of tracking.
_TRACKING_EVENTS = 10


def run_demo(
    stage: EmulatorSettings, solver: str, flags: Sequence[object], *, until_tracking: bool
) -> Generator[Event, None, None]:
    """Yield the emulator's events, of which the last is the summary.

    `flags` tell `risd-sim channel` the same as `stage` does, apart from the endpoints.
    """
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="risd-demo-")))
        stage = replace(
            stage, endpoint=f"ipc://{folder}/csi", decisions=f"ipc://{folder}/decisions"
        )
        config, log = folder / CONFIG_NAME, folder / "risd.log"
        config.write_text(f'{stage.configuration(folder, solver)}\n[log]\nlevel = "warning"\n')
        load_config(config)
        links = ["--endpoint", stage.endpoint, "--decisions", stage.decisions, "--boards", folder]
        emulator = cleanup.enter_context(child("risd_sim", ["channel", "--json", *links, *flags]))
        events = _events(emulator)
        # The emulator has compiled the kernels once it is ready, so the daemon only loads them.
        yield next(events)
        errors = cleanup.enter_context(log.open("wb"))
        daemon = cleanup.enter_context(child("risd", ["run", "--config", config], errors))
        tracking = 0
        for event in events:
            if daemon.poll() is not None:
                raise RisdError(f"the daemon ended with {daemon.returncode}:\n{log.read_text()}")
            yield event
            tracking += event.get("phase") == "tracking"
            if until_tracking and tracking == _TRACKING_EVENTS:
                emulator.terminate()


def _events(emulator: "subprocess.Popen[bytes]") -> Iterator[Event]:
    assert emulator.stdout is not None
    for event in map(json.loads, emulator.stdout):
        yield event
        if event["event"] == "summary":
            return
    raise RisdError(f"the emulator ended early, with {emulator.wait()}")
