import shlex
import sys

import pytest

from risd.cli._main import main


@pytest.fixture
def risd(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in `tmp_path`, and return all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["risd", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = "".join(capsys.readouterr())
        assert ended.value.code == code, printed
        return printed

    return run
