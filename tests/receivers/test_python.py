"""A function of the user's own as a receiver. test_contract.py has what all kinds share."""

import math
import re
from contextlib import closing

import pytest

from risd.common import load_plugin
from risd.receivers import Measurer, parse_receiver
from tests.support.receivers import measure, measure_until_heard, reading, wait_for_state


def table(folder, source, **keys):
    (folder / "lab.py").write_text(f"import queue, sys\nimport numpy as np\n{source}\n")
    keys = {"name": "meter", "kind": "python", "call": "lab.py:read"} | keys
    return parse_receiver(keys, {"directory": folder})


@pytest.mark.parametrize(
    ("result", "value"),
    [
        ("-40", -40.0),
        ("np.float32([[-40.5]])", -40.5),
        ("np.complex64(2j)", 2j),
        ("-np.inf", -math.inf),
    ],
)
def test_any_one_number_is_a_reading(result, value, tmp_path):
    with reading(table(tmp_path, f"def read(): return {result}")) as receivers:
        [found] = measure(receivers)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("body", "state", "cause"),
    [
        ("return 1 / 0", "failing", r"lab.py:read raised ZeroDivisionError.*lab.py\", line 3"),
        ("sys.exit(3)", "failing", "raised SystemExit: 3"),
        ("open('/no/such/meter')", "absent", "raised FileNotFoundError"),
        ("raise TimeoutError", "silent", "raised TimeoutError"),
        ("return None", "silent", "returns None"),
        ("return True", "failing", "returned True; it must return one power"),
        ("return [1, [2]]", "failing", r"returned \[1, \[2\]\]"),
        ("return (", "failing", "cannot be loaded: SyntaxError"),
    ],
)
def test_a_fault_is_given_with_its_cause(body, state, cause, tmp_path):
    with reading(table(tmp_path, f"def read(): {body}", timeout_s=1)) as receivers:
        assert re.search(cause, wait_for_state(receivers, state))


def test_a_call_that_blocks_is_silent_and_its_late_value_is_not_used(tmp_path):
    settings = table(tmp_path, "values = queue.Queue()\nread = values.get", timeout_s=0.1)
    values = load_plugin(settings.call).__self__
    with reading(settings) as receivers:
        assert "has taken over 0.1 s" in wait_for_state(receivers, "silent")
        assert math.isnan(*measure(receivers))
        for value in -10, *[-20] * 50:
            values.put(value)
        assert measure_until_heard(receivers) == [-20]


def test_decibels_are_refused_where_the_mode_needs_a_phase(tmp_path):
    settings = table(tmp_path, "def read(): return -40", timeout_s=0.2)
    assert settings.offers("complex")
    with closing((measurer := Measurer()).receivers) as receivers:
        measurer.configure([settings], "complex")
        measure(receivers)
        assert "needs complex amplitudes" in wait_for_state(receivers, "failing")
