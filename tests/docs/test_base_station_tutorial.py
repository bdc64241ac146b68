"""The real daemon steers two phones from the emulated T tracer, scored on the emulator's truth."""

import itertools
import re
import tomllib

import pytest

from tests.support.daemon import Daemon
from tests.support.pages import blocks, follow
from tests.support.receivers import emulated_bench

PAGE = "docs/tutorials/base-station.md"
SCORE = r"4601 (\S+) dB, 4602 (\S+) dB: (\S+) bit/s/Hz; random patterns give (\S+)"


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    printed = follow(PAGE, tmp_path)
    assert re.search(r"Users +460[12], 460[12]", printed)
    assert re.search(r"gnb +ready +oai", printed)
    assert re.search(SCORE, printed)
    assert "for 2 users" in printed


@pytest.mark.slow
def test_the_tutorials_tables_steer_both_phones(tmp_path):
    [(_, text)] = blocks(PAGE, "toml")
    config = tomllib.loads(text)
    # At this period even a busy machine shows a new pattern for most reports.
    flags = "--kind", "oai", "--period-ms", 160, "--score"
    with emulated_bench(tmp_path, *flags) as (tables, gnb):
        board = config["surface"][0] | {"port": tables["surface"][0]["port"], "timeout_ms": 5000}
        receiver = config["receiver"][0] | {"source": tables["receiver"][0]["source"]}
        with Daemon(tmp_path, [board], receiver=[receiver], control=config["control"]) as daemon:
            daemon.wait_for_log("receiver", name="gnb", state="ready")
            # Random patterns give the phones 13 and 9 dB, and the best shared one about 26 and 24.
            for line in itertools.islice(gnb.stdout, 600):
                first, second, rate, random = map(float, re.search(SCORE, line).groups())
                if min(first, second) > 19 and rate > 2.1 * random:
                    break
            else:
                pytest.fail(f"{line}{daemon.status()}")
