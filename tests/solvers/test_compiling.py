"""The cache and `warm_up`, in real processes.

A copy of the package with one tiny kernel stands for the whole, which takes long to compile.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

import risd
from risd import Alphabet, Channel, solve
from risd.model import EffectiveForecast, Forecast
from risd.solvers import precode_schedule
from risd.solvers._solve import precode, warm_up
from risd.solvers._table import SOLVERS
from tests.support.solving import cascade, rayleigh

HELPER = """
from risd.jit._compile import helper

@helper
def factor():
    return {}
"""
KERNEL = """
from risd.solvers.kernels._factor import factor
from risd.jit._compile import kernel

@kernel
def times(x: int):
    return x * factor()
"""
USE = """
from risd.jit._loading import load_kernels
load_kernels("risd.solvers.kernels", lambda: print("slow", end=" "))
from risd.solvers.kernels._times import times
print(times(7), "loaded" if times.stats.cache_hits else "compiled")
"""


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__", "kernels")
    shutil.copytree(Path(risd.__file__).parent, tmp_path / "risd", ignore=ignore)
    folder = tmp_path / "risd/solvers/kernels"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "_factor.py").write_text(HELPER.format(2))
    (folder / "_times.py").write_text(KERNEL)
    return folder


def use(install, script=USE, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=install.parents[2], env=environment, text=True)


@pytest.mark.slow
def test_the_cache_follows_a_helper_in_another_file_and_survives_damage(install):
    assert use(install) == "slow 14 loaded\n"
    assert use(install) == "14 loaded\n"
    (install / "_factor.py").write_text(HELPER.format(30))
    assert use(install) == "slow 210 loaded\n"
    for file in install.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert use(install) == "slow 210 loaded\n"


def test_a_kernel_says_that_it_compiles_and_then_loads_in_silence(install):
    script = "import sys; sys.stderr = sys.stdout; import risd.solvers.kernels._times"
    assert use(install, script).count("Compiling numerical code") == 1
    assert use(install, script) == ""


def test_a_read_only_install_needs_no_home(install, tmp_path):
    # A file in place of a folder stops root too.
    for folder in (install, install.parents[1] / "jit"):
        (folder / "__pycache__").touch()
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    (scratch := tmp_path / "scratch").mkdir()
    assert use(install, **nowhere, TMPDIR=str(scratch)) == "slow 14 loaded\n"
    assert not list(scratch.iterdir())
    no_scratch = f"import tempfile; tempfile.tempdir = {os.devnull!r}"
    assert use(install, no_scratch + USE, **nowhere) == "slow 14 compiled\n"


def test_nothing_is_compiled_after_warming_up():
    warm_up()
    one = rayleigh(0, 60, 2, 3)
    cascaded = Channel.from_cascade(cascade(one))
    cascaded.cascade.flags.writeable = False
    with event.install_recorder("numba:compile") as compiled:
        for name in (name for name, spec in SOLVERS.items() if spec.in_loop):
            for channel in (one, cascaded, Channel.wideband([one, one]), rayleigh(0, 1, 1, 1)):
                for alphabet in (Alphabet.uniform(3), Alphabet.continuous()):
                    found = solve(channel, alphabet, 1, 1, name)
                    found.phi.flags.writeable = False
                    solve(channel, alphabet, 1, 1, name, start=found, budget=0)
                    precode(channel, found.phi, 1, 1, name, start=found)
                    errors = np.ones((2, channel.users))
                    forecast = Forecast(channel, *errors)
                    precode(forecast, found.phi, 1, 1, name)
                    precode_schedule(
                        EffectiveForecast.of([forecast] * 2, [0, 1], found.phi), 1, 1, name
                    )
    assert not compiled.buffer
