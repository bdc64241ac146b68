"""Run the demo and a quick part of the tests with the lowest versions that we declare."""

import os
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "lowest"
# Between them, these use every library. Those that a test alone needs may be of any version.
TESTS = [
    "tests/released",
    "tests/messages",
    "tests/model",
    "tests/files",
    "tests/protocol/test_codec.py",
    "tests/receivers/test_scpi.py",
    "tests/receivers/test_streams.py",
    "tests/solvers/test_compiling.py",
    "tests/solvers/test_contract.py",
    "tests/config",
    "tests/daemon/test_log.py",
    "tests/sim/lab",
    "tests/docs/test_tutorials.py::test_the_tutorial_on_algorithms",
]
TEST_TOOLS = ["hypothesis", "msgpack", "psutil", "pytest", "pytest-xdist"]


def run(program: str, *words: object) -> None:
    # Another numba must not share the usual cache.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(FOLDER / "numba")}
    # The installed wheel must come before the checkout, which only the tests may come from.
    packages = sysconfig.get_path("purelib", "venv", {"base": str(FOLDER)})
    environment |= {"PYTHONPATH": f"{packages}{os.pathsep}{ROOT}"}
    command = [FOLDER / "bin" / program, *map(str, words)]
    if code := subprocess.run(command, cwd=FOLDER, env=environment).returncode:
        sys.exit(code)


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["instruments"] + extras["web"] + extras["gym"]
    lowest = [requirement.split(",")[0].replace(">=", "==") for requirement in declared]
    subprocess.run([sys.executable, "-m", "venv", "--clear", FOLDER], check=True)
    run("pip", "install", "--quiet", "--no-compile", ROOT, *lowest, *TEST_TOOLS)
    run("risd-sim", "demo", "--intervals", 100, "--json")
    tests = [ROOT / test for test in TESTS]
    run("pytest", "-q", "-n", 2, "-o", "pythonpath=", "-m", "not outside_tool", *tests)


if __name__ == "__main__":
    main()
