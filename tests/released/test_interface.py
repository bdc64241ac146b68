"""What programs were written against keeps working. Anything may be added to it."""

import pytest

from tests.released import describe

RELEASES = describe.releases()
# Presets that now read more than they did. The receivers' tests hold them to the earlier lines.
WIDENED = {"2/config-receivers.toml": {"receiver[6].regex"}}


def lost(released, today):
    """Return what is gone or differs. Where None was released, any value will do."""
    return {
        key: (value, today.get(key, "is gone"))
        for key, value in released.items()
        if key not in today or value not in (None, today[key])
    }


def accepts_the_same_calls(released, today):
    def split(words):
        star = words.index("*") if "*" in words else len(words)
        return words[:star], words[star + 1 :]

    def keeps(old, new):
        return new == old or new.startswith(f"{old}=")

    (in_order, named), (now_in_order, now_named) = split(released), split(today)
    others = now_in_order[len(in_order) :] + now_named
    return (
        len(now_in_order) >= len(in_order)
        and all(map(keeps, in_order, now_in_order))
        and all(any(keeps(old, new) for new in others) for old in named)
        and all("=" in new or new in named for new in others)
    )


@pytest.mark.parametrize(
    ("today", "is_kept"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a b=1 c=2", True),
        ("a b=2 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(today, is_kept):
    assert accepts_the_same_calls(["a", "b=1", "*", "c=2"], today.split()) == is_kept


def keeps(part, today):
    for release in RELEASES:
        assert not lost(release.get(part, {}), today).keys() - WIDENED.get(part, set())


def test_names_and_arguments():
    today = describe.names()
    for release in RELEASES:
        assert not release["names"].keys() - today.keys()
        assert not {
            name: (parameters, today[name])
            for name, parameters in release["names"].items()
            if parameters is not None and not accepts_the_same_calls(parameters, today[name])
        }


def test_commands_flags_and_their_defaults():
    today = describe.flatten(describe.commands())
    for release in RELEASES:
        assert not lost(describe.flatten(release["commands"]), today)


@pytest.mark.parametrize("name", [name for name in RELEASES[-1] if name.endswith(".toml")])
def test_configuration_keys_and_their_defaults(name):
    keeps(name, describe.checked(name))


def test_the_requests_of_the_http_api(tmp_path):
    keeps("http", describe.http_api(tmp_path))


def test_key_files_and_the_keys_that_name_them(tmp_path):
    # As `risd keygen` wrote them, with the example keys of ZeroMQ's manual.
    public = 'curve\n    public-key = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7"\n'
    secret = '    secret-key = "JTKVSB%%)wK0E.X)V>+}o?pNmC{O&4W4b!Ni{Lh6"\n'
    (tmp_path / "a.key").write_text(public)
    (tmp_path / "a.key_secret").write_text(public + secret)
    keys = 'secret_key = "a.key_secret"\nauthorized_keys = ["a.key"]\n'
    surface = '[[surface]]\nname = "dry"\ndriver = "none"\nrows = 1\ncolumns = 1\n'
    (config := tmp_path / "risd.toml").write_text(f"[csi]\n{keys}[decisions]\n{keys}{surface}")
    assert describe.run("risd", "check", "--config", config).count("a.key_secret") == 2


def test_the_keys_that_a_publisher_sends():
    keeps("sent", describe.sent())


@pytest.mark.parametrize("mode", ["csi", "power"])
def test_the_keys_of_decisions_status_and_metrics(mode, tmp_path):
    keeps(f"{mode} mode", describe.served(tmp_path, mode))
