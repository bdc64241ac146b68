from pathlib import Path

import pytest

from risd.common._errors import ConfigError
from risd.config._config import load_config
from tests.support.daemon import run_risd

ROOT = Path(__file__).parents[2]
SURFACE = '[[surface]]\nname = "Süd"\nport = "/dev/ttyUSB0"\nrows = 2\ncolumns = 2\n'
TWO_RECEIVERS = "".join(
    f'[[receiver]]\nname = "{name}"\nkind = "lines"\nsource = "{name}.log"\n' for name in "ab"
)


def load(folder, text, encoding="utf-8"):
    path = folder / "risd.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "surface: give at least one"),
        ("surface = []", "surface: give at least one"),
        (SURFACE + "colums = 2", "surface[0].colums: unknown key"),
        (SURFACE + "bits = 9", "surface[0].bits"),
        (SURFACE + "[contrl]", "contrl: unknown key"),
        (SURFACE + "[control]\ninterval_ms = 0", "control.interval_ms"),
        (SURFACE + "[control]\ninterval_ms = true", "control.interval_ms"),
        (SURFACE + '[control]\ninterval_ms = "1.000"', "control.interval_ms"),
        (SURFACE + "[radio]\nnoise_dbm = nan", "radio.noise_dbm"),
        (SURFACE + '[control]\nsolver = "best"', "control.solver: there is no solver 'best'"),
        (SURFACE + '[control]\nsolver = "risma"', "control.solver: risma sets any phase"),
        (SURFACE + '[control]\nsolver = "lo-risma-sdr"', "cannot keep to a deadline"),
        (SURFACE + 'off = false\n[control]\nsolver = "mmse"', "Süd cannot switch off"),
        (SURFACE + "[control]\nfallback = 3", 'control.fallback: must be "off"'),
        (SURFACE + "[control.fallback]\nwest = 0", "control.fallback: there is no surface 'west'"),
        (SURFACE + '[control.fallback]\n"Süd" = 5', "control.fallback: Süd has states 0 to 4"),
        (SURFACE + '[csi]\nendpoints = ["localhost:5556"]', "csi.endpoints[0]"),
        (SURFACE + '[csi]\nendpoints = ["tcp://127.0.0.1:5557"]', "decisions.endpoint"),
        (SURFACE + '[csi]\nendpoints = ["tcp://*:5556"]', "needs bind = true"),
        (SURFACE + '[csi]\nsecret_key = "a"', "csi: secret_key and authorized_keys go together"),
        (SURFACE + '[recording]\ndirectory = "r"\nmax_total_mb = 9', "recording: max_total_mb"),
        (SURFACE * 2, "surface[1].name: surface[0] has 'Süd' too"),
        (SURFACE + SURFACE.replace("Süd", "b"), "surface[1].port"),
        (SURFACE + "[control\n", "line 6"),
        (SURFACE + "[[reciever]]", "reciever: unknown key"),
        (SURFACE + TWO_RECEIVERS + '[sounding]\ngoal = ["raise"]', "it lists 1 for 2 receivers"),
    ],
)
def test_a_fault_is_reported_under_its_key(tmp_path, text, cause):
    with pytest.raises(ConfigError) as refusal:
        load(tmp_path, text)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_means_the_same(tmp_path, encoding):
    assert load(tmp_path, SURFACE.replace("\n", "\r\n"), encoding) == load(tmp_path, SURFACE)


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    with pytest.raises(ConfigError, match=r"line 2 .* save the file as UTF-8"):
        load(tmp_path, SURFACE, "cp1252")


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_bad_configuration_exits_with_78(tmp_path, command):
    (tmp_path / "bad.toml").write_text(SURFACE + "colums = 2")
    ended = run_risd(command, "--config", tmp_path / "bad.toml")
    assert ended.returncode == 78
    assert "surface[0].colums: unknown key" in ended.stderr


def test_check_prints_a_file_that_means_the_same_elsewhere_and_warns_of_open_doors(tmp_path):
    tables = '[recording]\ndirectory = "r"\n[decisions]\nendpoint = "tcp://*:5557"\n'
    original = load(tmp_path, SURFACE + tables)
    printed = run_risd("check", "--config", "risd.toml", cwd=tmp_path)
    assert "anyone can listen on tcp://*:5557" in printed.stderr
    assert "holdover_s = 30" in printed.stdout
    (tmp_path / "elsewhere").mkdir()
    assert load(tmp_path / "elsewhere", printed.stdout) == original
    assert original.recording.directory == tmp_path / "r"


def test_the_defaults_reach_no_further_than_this_machine(tmp_path):
    config = load(tmp_path, SURFACE + "[metrics]\nport = 9556")
    addresses = *config.csi.endpoints, config.decisions.endpoint, config.metrics.address
    assert all("127.0.0.1" in address for address in addresses)
    assert not list(config.warnings())


@pytest.mark.parametrize("path", [*ROOT.glob("systemd/*.toml"), *ROOT.glob("examples/*.toml")])
def test_the_shipped_configurations_are_valid(path):
    assert load_config(path).surface
