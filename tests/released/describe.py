"""Describe risd as its users see it, through public names and commands alone.

    python -m tests.released.describe NUMBER

writes today's interface to `interface-NUMBER.json`. Run it for a release, and never to make a test
pass.
"""

import contextlib
import enum
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import msgpack
import numpy as np
import tomli_w
import zmq

import risd
from tests.support.daemon import START_PATIENCE, free_port
from tests.support.pages import ROOT
from tests.support.web import Web

STORED = Path(__file__).with_name("stored")
MODULES = "risd", "risd.surfaces", "risd.receivers", "risd_protocol", "risd_sim"
_OURS = re.compile(r"risd(_protocol|_sim)?\.")


def releases():
    """Return the interface of each release, oldest first."""
    return [json.loads(path.read_text()) for path in sorted(STORED.parent.glob("interface-*.json"))]


def run(program, *words):
    """Run a command in this process, and return what it printed."""
    script = entry_points(group="console_scripts")[program]
    printed, code = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), None
    with mock.patch("sys.argv", [program, *map(str, words)]), contextlib.redirect_stdout(printed):
        try:
            script.load()()
        except SystemExit as end:
            code = end.code
    assert not code, f"{program} {words} ended with {code}"
    return printed.buffer.getvalue().decode()


def names():
    """Map each public name, and each attribute of a class, to its parameters if it has any."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            found[name] = _parameters(value)
            if inspect.isclass(value):
                for attribute in _attributes(value):
                    found[f"{name}.{attribute}"] = _parameters(getattr(value, attribute, None))
    return found


def documented():
    """Return the words that the reference pages set as code. Only those names are promised."""
    text = "".join((ROOT / "docs" / page).read_text() for page in ("api.md", "configuration.md"))
    return {"__enter__", *re.findall(r"`(\w+)`", text)}


def _attributes(cls):
    ours = [base for base in cls.__mro__ if _OURS.match(base.__module__)]
    found = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    special = {"__enter__", "__len__", "__iter__", "__getitem__"}
    return sorted(n for n in found if n in special or not n.startswith(("_", "model_")))


def _parameters(value):
    """Spell them as Python does: `a`, `b=1`, `*`, `c=None`."""
    if inspect.isclass(value) and issubclass(value, enum.Enum | Exception):
        return None
    if not callable(value):
        return None
    signature = inspect.signature(value)
    words = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.kind is parameter.VAR_KEYWORD or parameter.name.startswith("_"):
            continue
        words.append(str(parameter.replace(annotation=parameter.empty)))
    return words


def commands(*words):
    """Map each command to its flags, and those to their defaults."""
    if not words:
        return commands("risd") | commands("risd-sim")
    sections = dict(re.findall(r"^(\w+):\n((?:  .*\n)+)", run(*words, "--help"), re.M))
    flags = {}
    for entry in re.split(r"^  (?=-)", sections["Options"], flags=re.M)[1:]:
        default = re.search(r"\[default: ([^\s;\]]+)[;\]]", " ".join(entry.split()))
        for flag in re.findall(r"(?<![\w|-])--?[a-z][\w-]*", re.split(r"  |\n", entry)[0]):
            flags[flag] = default and default[1]
    found = {" ".join(words): flags}
    for name in re.findall(r"^  (\S+)", sections.get("Commands", ""), re.M):
        found |= commands(*words, name)
    return found


def checked(name):
    """Return one of the stored configurations as `risd check` fills it in."""
    text = run("risd", "check", "--config", STORED / name)
    return flatten(tomllib.loads(text), str((STORED / name).parent))


def flatten(value, folder=None, path=""):
    """Map the path of each leaf, such as `surface[0].rows`, to its value."""
    if isinstance(value, dict):
        parts = [(f"{path}.{key}".lstrip("."), inner) for key, inner in value.items()]
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        parts = [(f"{path}[{index}]", inner) for index, inner in enumerate(value)]
    else:
        return {path: value.replace(folder, ".") if folder and isinstance(value, str) else value}
    return {k: v for key, inner in parts for k, v in flatten(inner, folder, key).items()}


def kinds(value):
    """Map the path of each leaf to its kind, or to None if it is nil."""
    names = {int: "number", float: "number", type(None): None}
    return {k: names.get(type(v), type(v).__name__) for k, v in flatten(value).items()}


def channel():
    rng = np.random.default_rng(0)
    G, h_r, h_d = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((4, 2), (4, 2), (2, 2)))
    return risd.Channel(1e-3 * G, 1e-2 * h_r, 1e-5 * h_d)


@contextlib.contextmanager
def daemon(folder, **tables):
    """Run a daemon, and yield its configuration, a publisher, and a plain socket of decisions."""
    with contextlib.ExitStack() as stack:
        sockets = stack.enter_context(tempfile.TemporaryDirectory(prefix="risd-"))
        csi, decisions = f"ipc://{sockets}/csi", f"ipc://{sockets}/decisions"
        settings = {
            "csi": {"endpoints": [csi]},
            "decisions": {"endpoint": decisions},
            "control": {"socket": f"{sockets}/control", "stale_s": 3600},
            "surface": [{"name": "east", "driver": "none", "rows": 2, "columns": 2}],
        }
        for name, table in tables.items():
            settings[name] = settings.get(name, {}) | table
        (config := folder / "risd.toml").write_text(tomli_w.dumps(settings))
        publisher = stack.enter_context(risd.Publisher(csi))
        listener = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        listener.subscribe(b"decision")
        listener.connect(decisions)
        listener.rcvtimeo = START_PATIENCE * 1000
        command = sys.executable, "-m", "risd", "run", "--config", config
        stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        assert publisher.wait_for_subscriber(START_PATIENCE)
        until(lambda: status(config)["subscribers"])
        yield config, publisher, listener


def status(config):
    return json.loads(run("risd", "status", "--json", "--config", config))


def until(ask):
    """Return the first true answer. Status and metrics are asked for, and not pushed."""
    end = time.monotonic() + START_PATIENCE
    while not (answer := ask()):
        assert time.monotonic() < end
        time.sleep(0.02)
    return answer


def sent():
    """Return the keys of what a publisher sends."""
    with (
        tempfile.TemporaryDirectory(prefix="risd-") as folder,
        risd.Publisher(f"ipc://{folder}/csi") as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as listener,
    ):
        listener.subscribe(b"")
        listener.connect(f"ipc://{folder}/csi")
        assert publisher.wait_for_subscriber(START_PATIENCE)
        publisher.send(channel(), users=["a", 7], weights=[1, 2], tx_power_dbm=20, noise_dbm=-90)
        publisher.send(risd.Channel.from_cascade(np.ones((2, 4, 2))))
        publisher.send_measurement(1, E=np.ones((2, 2)))
        publisher.send_measurement(1, power_db=[-40])
        found = {}
        for topic, body in (listener.recv_multipart() for _ in range(4)):
            found |= kinds({topic.decode(): msgpack.unpackb(body)})
        return found


def served(folder, mode):
    """Return the keys of a daemon's decisions, status and metrics. In power mode they are JSON."""
    port = free_port()
    with daemon(
        folder,
        control={"mode": mode},
        decisions={"format": "msgpack" if mode == "csi" else "json"},
        metrics={"port": port},
        recording={"directory": "recordings"},
    ) as (config, publisher, listener):
        if mode == "csi":
            publisher.send(channel())
            decision = msgpack.unpackb(listener.recv_multipart()[1])
        else:
            run("risd", "ctl", "--config", config, "sound")
            decision = json.loads(listener.recv_multipart()[1])
        last = "risd_sum_rate" if mode == "csi" else "risd_probing"
        page = until(lambda: last in (text := _scrape(port)) and text)
        found = kinds({"decision": decision, "status": status(config)})
    found = {re.sub(r"ipc://.*", "ENDPOINT", key): kind for key, kind in found.items()}
    series = re.findall(r"^(risd_\w+(?:{.*})?) ", page, re.M)
    return found | {
        re.sub(r'le=".*"', "le", name): None for name in series if "_created" not in name
    }


def _scrape(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=START_PATIENCE) as reply:
        return reply.read().decode()


def http_api(folder):
    """Return each request of the HTTP API, and the fields of its body."""
    with daemon(folder) as (config, _, _), Web(config) as web:
        described = web.request("GET", "/openapi.json").json
    found = {}
    for path, methods in described["paths"].items():
        for method, request in methods.items():
            found[f"{method} {path}"] = None
            for name in re.findall(r"schemas/(\w+)", json.dumps(request.get("requestBody"))):
                schema = described["components"]["schemas"][name]
                for field in schema["properties"]:
                    is_optional = field not in schema.get("required", ())
                    found[f"{method} {path} {field}"] = is_optional or None
    return found


def describe(folder):
    configurations = [str(path.relative_to(STORED)) for path in STORED.rglob("config*.toml")]
    return {
        "names": {k: v for k, v in names().items() if k.rpartition(".")[2] in documented()},
        "commands": commands(),
        "sent": sent(),
        "http": http_api(folder),
        **{name: checked(name) for name in sorted(configurations)},
        **{f"{mode} mode": served(folder, mode) for mode in ("csi", "power")},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = [
            f" {json.dumps(part)}: {{\n"
            + ",\n".join(f"  {json.dumps(key)}: {json.dumps(v)}" for key, v in entries.items())
            + "\n }"
            for part, entries in describe(Path(scratch)).items()
        ]
    (STORED.parent / f"interface-{sys.argv[1]}.json").write_text(
        "{\n" + ",\n".join(parts) + "\n}\n"
    )
