import errno
import os

import pytest

from risd.common import InputError, load_plugin, replacing, resolve_plugin


def test_a_file_runs_once_and_again_after_a_change(tmp_path):
    (file := tmp_path / "lab.py").write_text("def f():\n    return 1\n")
    name = resolve_plugin("lab.py:f", tmp_path)
    assert load_plugin(name) is load_plugin(name)
    file.write_text("def f():\n    return 22\n")
    assert load_plugin(name)() == 22


def test_a_file_may_have_any_name_and_import_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(os.devnull)  # So that sys.path is put back.
    (tmp_path / "neighbour_of_lab.py").write_text("GAIN = 3\n")
    (tmp_path / "numpy.py").write_text(
        "import dataclasses, numpy, neighbour_of_lab\n"
        "@dataclasses.dataclass\nclass C:\n    x: 'float' = numpy.pi * neighbour_of_lab.GAIN\n"
    )
    assert load_plugin(f"{tmp_path}/numpy.py:C")().x == pytest.approx(9.42, abs=0.01)


def test_a_module_is_imported():
    assert load_plugin(resolve_plugin("os.path:join", "/elsewhere")) is os.path.join


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        ("def g(): ...", "lab.py:f", "has no function or class 'f'; it has g"),
        ("def f(:", "lab.py:f", r"(?s)SyntaxError.*line 1"),
        ("x = 1\n1 / 0", "lab.py:f", r"(?s)ZeroDivisionError.*lab.py\", line 2"),
        ("raise SystemExit(3)", "lab.py:f", "SystemExit: 3"),
        ("", "other.py:f", "there is no file .*other.py"),
        ("", "lab.py", 'write "FILE.py:NAME"'),
        ("", "no_such_package:f", "No module named"),
    ],
)
def test_a_fault_is_named(source, name, cause, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(os.devnull)
    (tmp_path / "lab.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        load_plugin(resolve_plugin(name, tmp_path))


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path):
    (path := tmp_path / "book.csv").write_text("old")
    with pytest.raises(OSError, match=r"No space left.*book\.csv'$"), replacing(path):
        raise OSError(errno.ENOSPC, "write failed")
    assert path.read_text() == "old"
