import json
import resource
import shutil
from itertools import pairwise
from pathlib import Path

import msgpack
import pytest
from mcap.reader import make_reader
from mcap.records import Channel, Schema

from risd import InputError
from risd.recording._format import Recording, numbered_files
from risd.recording._replay import replay
from tests.support.daemon import Daemon, random_channel, run_risd, surface
from tests.support.messages import from_bytes

#: Written by format version 1, and never to be made again: it must stay readable.
VERSION_1 = Path(__file__).with_name("recording-v1.mcap")
SURFACES = [surface("east", None, 2, 4), surface("west", None, 2, 4, bits=1, dead=[{"column": 0}])]
# Long enough that no deadline cuts a search short.
CONTROL = {"interval_ms": 20}


def written(daemon):
    """Wait until the recorder has caught up."""
    marker = len(daemon.logs) + daemon.status()["counters"]["decisions"]
    daemon.wait_for_status(lambda status: status["recording"]["written"] >= marker - 1)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A recording of eight decisions, by a daemon that was killed, and those decisions."""
    folder = tmp_path_factory.mktemp("killed")
    with Daemon(folder, SURFACES, control=CONTROL, recording={"directory": "r"}) as daemon:
        decisions = [daemon.decide(random_channel(seed=seed), users=["a", 7]) for seed in range(8)]
        written(daemon)
        daemon.process.kill()
        daemon.process.wait()
    (path,) = (folder / "r").iterdir()
    return path, decisions


def test_a_killed_daemon_leaves_its_reports_decisions_and_events(killed):
    path, decisions = killed
    entries = list(Recording(path))
    reports, recorded = (
        [msgpack.unpackb(entry.data) for entry in entries if entry.topic == topic]
        for topic in ("csi", "decision")
    )
    assert [entry["sum_rate"] for entry in recorded] == [d.sum_rate for d in decisions]
    assert from_bytes(reports[5]["h_r"]).tolist() == random_channel(seed=5).h_r.tolist()
    assert "ready" in [json.loads(e.data)["event"] for e in entries if e.topic == "event"]


def test_plotting_tools_find_numbers_with_a_schema_that_lists_them(killed):
    path, decisions = killed
    records = list(Recording(path)._records())
    (schema,) = (record for record in records if isinstance(record, Schema))
    (channel,) = (r for r in records if isinstance(r, Channel) and r.schema_id == schema.id)
    assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
    rows = [json.loads(entry.data) for entry in Recording(path) if entry.topic == channel.topic]
    assert [row["sum_rate"] for row in rows] == [decision.sum_rate for decision in decisions]
    assert rows[0].keys() <= json.loads(schema.data)["properties"].keys()


def test_the_same_solver_makes_the_same_decisions_again(killed):
    summary = json.loads(run_risd("replay", killed[0].parent, "--no-deadline", "--json").stdout)
    assert (summary["decisions"], summary["same_states"]) == (8, 8)
    assert summary["replayed"]["sum_rate"] == pytest.approx(summary["recorded"]["sum_rate"])
    assert summary["unclosed"] == [str(killed[0])]


def test_another_solver_is_compared_and_plotted(killed, tmp_path):
    shown = run_risd("replay", killed[0], "--solver", "sum-rate", "--plot", tmp_path / "plot.png")
    recorded, replayed = map(float, shown.stdout.splitlines()[2].split()[-2:])
    assert replayed > recorded
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_solver_that_the_recorded_surfaces_cannot_take_is_refused():
    with pytest.raises(InputError, match="only its discrete states"):
        replay([VERSION_1], "risma", False, lambda: None)


def test_a_file_cut_at_any_byte_gives_the_whole_messages_before_the_cut(killed, tmp_path):
    data, cut = killed[0].read_bytes(), tmp_path / "cut.mcap"
    whole = [entry.data for entry in Recording(killed[0])]
    counts = []
    for size in range(0, len(data), 53):
        cut.write_bytes(data[:size])
        found = [entry.data for entry in Recording(cut)]
        assert found == whole[: len(found)]
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[-1] == len(whole) - 1


def test_format_version_1_still_replays():
    comparison = replay([VERSION_1], "lo-risma", False, lambda: None)
    assert (len(comparison.time), comparison.unclosed) == (3, [])
    assert min(comparison.replayed.sum_rate) > 0.8 * min(comparison.recorded.sum_rate)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: b"PK" + data, "is not an MCAP file"),
        (lambda data: data.replace(b"version\1\0\0\x001", b"version\1\0\0\x009"), "version 9"),
        (lambda data: data.replace(b"\4\0\0\0risd", b"\4\0\0\0ros2"), "risd did not record it"),
        (lambda data: data.replace(b'"rows"', b'"woes"'), "is damaged"),
    ],
)
def test_another_kind_of_file_is_refused_with_the_cause(tmp_path, change, cause):
    (tmp_path / "other.mcap").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(InputError, match=cause):
        list(Recording(tmp_path / "other.mcap"))


def test_files_rotate_within_the_cap_and_each_stands_alone(tmp_path):
    folder = tmp_path / "r"
    folder.mkdir()
    keepsake = shutil.copy(VERSION_1, folder)
    limits = {"directory": "r", "max_file_mb": 0.01, "max_total_mb": 0.04}
    with Daemon(tmp_path, SURFACES, recording=limits) as daemon:
        for _ in range(100):
            daemon.decide(random_channel())
    files = numbered_files(folder)
    assert min(files) > 1
    assert all(later == earlier + 1 for earlier, later in pairwise(files))
    assert sum(path.stat().st_size for path in files.values()) < 0.043 * 2**20
    assert Path(keepsake).exists()
    middle = files[min(files) + 1]
    with middle.open("rb") as file:
        count = sum(1 for _ in make_reader(file).iter_messages(topics=["decision"]))
    assert len(replay([middle], None, False, lambda: None).time) == count


def test_a_disk_that_takes_no_more_stops_the_recording_and_nothing_else(tmp_path):
    with Daemon(tmp_path, SURFACES, recording={"directory": "r"}) as daemon:
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (10_000, 10_000))
        for seed in range(20):
            assert daemon.decide(random_channel(seed=seed)).W is not None
        daemon.wait_for_log("recording", state="failing", cause="File too large")
        assert daemon.status()["recording"]["dropped"] > 0
    assert replay([numbered_files(tmp_path / "r")[1]], None, False, lambda: None).time
