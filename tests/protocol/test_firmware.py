"""The simulated firmware and the C reference, against the vectors and against each other."""

import random
import re
import subprocess

import pytest

import risd_protocol as rp
from risd.common import MAX_ELEMENTS
from risd.surfaces.drivers._risd import LONGEST_SETTLING_US
from tests.support.boards import C_FOLDER, c_build, c_program, require
from tests.support.protocol import (
    REFERENCE,
    SPEC,
    VECTORS,
    geometry_of,
    run_c,
    run_python,
)

both_firmwares = pytest.mark.parametrize("run", [run_python, run_c])
SMALL = geometry_of(VECTORS["board"])


def send(frame):
    return "send", rp.encode(frame)


def shown_after_each_step(results):
    """Return (what was sent, the states in force) for each step."""
    states, steps = None, []
    for reply, latched in results:
        states = latched[-1] if latched else states
        steps.append((reply, states))
    return steps[1:]


@both_firmwares
@pytest.mark.parametrize("dialogue", VECTORS["dialogues"], ids=lambda dialogue: dialogue["name"])
def test_dialogues(run, dialogue):
    script, expected = [], []
    for step in dialogue["steps"]:
        if "send" in step:
            script.append(("send", bytes.fromhex(step["send"])))
        else:
            script.append(("wait", step["wait_ms"]) if "wait_ms" in step else ("reset", None))
        expected.append((bytes.fromhex(step.get("reply", "")), step["states"]))
    assert shown_after_each_step(run(SMALL, script)) == expected


@both_firmwares
def test_a_hello_with_marker_0_is_served_like_any_other(run):
    results = run(SMALL, [send(rp.Hello(1, 9)), send(rp.Hello(2, 0)), send(rp.Ping(3))])
    replies = rp.Decoder().feed(b"".join(reply for reply, _ in results))
    assert [(type(r), r.marker) for r in replies] == [(rp.Info, 9), (rp.Info, 0), (rp.Ack, 0)]


def test_the_limits_that_the_protocol_states_are_those_of_the_host():
    assert f"at most {MAX_ELEMENTS:,} elements" in SPEC
    assert f"settle_us of at most {LONGEST_SETTLING_US:,}" in SPEC


@pytest.mark.parametrize("vector", VECTORS["patterns"], ids=lambda vector: vector["pattern"])
def test_c_shows_each_state_in_its_place(vector):
    script = [send(rp.Set(1, bytes.fromhex(vector["pattern"])))]
    assert run_c(geometry_of(vector), script)[1][1] == [vector["states"]]


def test_c_stuffs_and_unstuffs_runs_of_every_length_around_a_full_block():
    geometry = rp.Geometry(1, 520, 8, False)
    patterns = [bytes.fromhex(vector["data"]).ljust(520, b"\xff") for vector in VECTORS["cobs"]]
    patterns += [(b"\0" * zeros).ljust(520, b"\x55") for zeros in range(280)]
    script = [send(frame) for pattern in patterns for frame in (rp.Set(1, pattern), rp.Get(2))]
    replies = rp.Decoder().feed(b"".join(reply for reply, _ in run_c(geometry, script)))
    assert [reply.pattern for reply in replies[1::2]] == patterns


def random_script(rng, geometry):
    for _ in range(400):
        seq, pattern = rng.randrange(3), rng.randbytes(geometry.pattern_size)
        odd_body = rng.randbytes(rng.choice([0, 1, 2, 5, 24, 25, len(pattern) + 1]))
        wire = rp.encode(
            rng.choice(
                [
                    rp.Hello(seq, rng.randrange(1 << 16), rng.choice([0, 150, 250])),
                    *(kind(seq, pattern) for kind in (rp.Set, rp.Stage, rp.Stage)),
                    *(rp.Commit(seq, staged) for staged in range(3)),
                    rp.Get(seq),
                    rp.Unknown(seq, rng.choice([1, 1, 2]), rng.choice([0, 2, 3, 5, 129]), odd_body),
                ]
            )
        )
        other = [("wait", 100), ("send", wire[: rng.randrange(len(wire))]), ("reset", None)]
        yield rng.choices([("send", wire), *other], [30, 6, 3, 1])[0]


@pytest.mark.parametrize("seed", range(8))
def test_both_firmwares_answer_a_random_script_alike(seed):
    rng = random.Random(seed)
    geometry = rp.Geometry(rng.randint(1, 9), rng.randint(1, 9), seed + 1, rng.random() < 0.5)
    script = list(random_script(rng, geometry))
    in_c, in_python = (shown_after_each_step(run(geometry, script)) for run in (run_c, run_python))
    assert in_c == in_python


def test_c_keeps_its_pattern_when_the_latch_fails():
    first, second = SMALL.pack([1] * 6), SMALL.pack([2] * 6)
    script = [send(rp.Hello(1, 9, 100)), send(rp.Set(2, first)), send(rp.Stage(3, second))]
    script += [("jam", 1), send(rp.Set(4, second)), send(rp.Commit(5, 3)), ("wait", 200)]
    script += [send(rp.Get(6)), ("jam", 0), ("wait", 200), send(rp.Get(7))]
    replies = rp.Decoder().feed(b"".join(reply for reply, _ in run_c(SMALL, script)))
    assert replies[3:] == [
        rp.Refusal(4, 9, False, rp.Reason.HARDWARE),
        rp.Refusal(5, 9, False, rp.Reason.HARDWARE),
        rp.Pattern(6, 9, False, first),
        rp.Pattern(7, 9, True, bytes(3)),
    ]


@pytest.mark.parametrize(
    "board", ["0 1 1 0 a", "1 1 0 0 a", "1 1 1 0 ", "1 1 1 0 é", "1 1 1 0 " + "a" * 33]
)
def test_c_refuses_an_impossible_board(board):
    result = subprocess.run(
        [c_program("replay"), *board.split(" ")], input=b"", capture_output=True
    )
    assert (result.returncode, result.stderr) == (1, b"the board cannot be built so\n")


def test_the_footprint_on_a_cortex_m0_is_as_stated():
    require("arm-none-eabi-gcc")
    sizes = subprocess.check_output(["arm-none-eabi-size", c_build("cortex-m0.elf")], text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    stated = re.search(r"\| Cortex-M0.*?\| (\d+) \| (\d+) \|", (C_FOLDER / "README.md").read_text())
    # Other versions of the compiler differ a little.
    assert text + data == pytest.approx(int(stated[1]), rel=0.1)
    assert data + bss == int(stated[2])


def test_the_sketch_drives_shift_registers_on_a_simulated_uno():
    require("avr-g++")
    require("/usr/share/arduino/hardware/arduino/avr/cores/arduino/Arduino.h")
    require("/usr/include/simavr/sim_avr.h")
    states = random.Random(1).choices(range(5), k=100)
    pattern = REFERENCE.pack(states)
    requests = [rp.Hello(1, 7, 60), rp.Set(2, pattern), rp.Stage(3, bytes(38)), rp.Get(4)]
    script = "".join(["20 00\n", *(f"20 {rp.encode(r).hex()}\n" for r in requests), "60 00\n"])
    command = [c_program("simulated_uno"), c_build("uno.elf")]
    lines = subprocess.check_output(command, input=script, text=True).splitlines()[-6:]
    levels, delays, replies = zip(*(line.split(" ") for line in lines), strict=True)

    wanted = "".join({0: "001", 1: "101", 2: "011", 3: "111", 4: "000"}[s] for s in states) + "0000"
    assert levels == ("0" * 304,) * 2 + (wanted,) * 3 + ("0" * 304,)
    info, *others = rp.Decoder().feed(bytes.fromhex("".join(replies)))
    assert info.geometry == REFERENCE
    assert others == [rp.Ack(2, 7, False), rp.Ack(3, 7, False), rp.Pattern(4, 7, False, pattern)]
    assert 0 < int(delays[2]) <= info.settle_us


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_a_missing_compiler_skips_but_fails_in_ci(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="no-such") as caught:
        c_program("replay")
    assert caught.type is outcome.Exception
