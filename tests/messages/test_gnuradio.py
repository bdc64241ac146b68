import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from risd import InputError
from risd.messages._gnuradio import VectorReader
from risd.messages._settings import GnuRadioSettings
from tests.support.daemon import PATIENCE, Daemon, surface
from tests.support.tools import require_tool

HERE = Path(__file__).parent
CAPTURED = json.loads((HERE / "gnuradio_messages.json").read_text())["messages"]
NAMES = ["plain", "key", "empty header", "key and tags"]
SYSTEM_PYTHON = "/usr/bin/python3"


def reader(elements=4, **changes):
    layout = {"antennas": 2, "users": 1, "layout": ("G", "h_r", "h_d")}
    return VectorReader(GnuRadioSettings(**layout | changes), elements)


def parts(message):
    return [bytes.fromhex(part) for part in message["parts"]]


@pytest.mark.parametrize("message", CAPTURED, ids=NAMES)
def test_the_newest_vector_from_the_real_block_is_cut_into_links(message):
    report = reader(key=message["key"]).read(parts(message))
    newest = 2 + 1j * np.arange(14)
    assert report.seq == 2
    assert report.G.tolist() == newest[:8].reshape(4, 2).tolist()
    assert report.h_r.tolist() == newest[8:12].reshape(4, 1).tolist()
    assert report.h_d.tolist() == newest[12:].reshape(2, 1).tolist()


def test_the_layout_gives_the_order_of_the_links():
    report = reader(6, layout=("h_d", "cascade")).read(parts(CAPTURED[0]))
    assert report.h_d.imag.ravel().tolist() == [0, 1]
    assert report.cascade.shape == (1, 6, 2)


@pytest.mark.parametrize("message", CAPTURED, ids=NAMES)
def test_another_vector_length_is_refused_with_the_right_one(message):
    with pytest.raises(InputError, match=r"got 42 complex values.* Vector Length must be 17"):
        reader(5, key=message["key"]).read(parts(message))


def test_a_damaged_tag_header_names_the_setting():
    payload = parts(CAPTURED[3])[1]
    with pytest.raises(InputError, match="Pass Tags"):
        reader().read([payload[:27] + b"\x7f" + payload[28:]])


def test_another_key_names_both():
    with pytest.raises(InputError, match=r'"lab", but csi\.gnuradio\.key is ""'):
        reader().read(parts(CAPTURED[1]))


@pytest.mark.outside_tool
def test_the_example_flowgraph_drives_the_daemon(tmp_path):
    require_tool("GNU Radio", SYSTEM_PYTHON, "-c", "import gnuradio.zeromq")
    layout = {"antennas": 4, "users": 2, "layout": ["G", "h_r", "h_d"]}
    with Daemon(tmp_path, [surface(rows=8, columns=8)], csi={"gnuradio": layout}) as daemon:
        daemon.listen()
        example = HERE.parents[1] / "examples" / "gnuradio_publisher.py"
        flags = ["--endpoint", daemon.csi, "--reports", "100"]
        subprocess.run([SYSTEM_PYTHON, example, *flags], check=True, timeout=PATIENCE)
        assert daemon.wait_for_decision().W.shape == (4, 2)
        assert daemon.status()["counters"]["messages_rejected"] == 0
