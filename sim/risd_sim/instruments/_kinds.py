"""Choose an emulated instrument, and run it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from risd.common import InputError, printable
from risd_sim.instruments import _outputs as outputs
from risd_sim.instruments._analyser import MODELS, Analyser
from risd_sim.instruments._instrument import Flaws, Gain, Instrument
from risd_sim.instruments._senders import Logger, Sdr, Srsran

#: Each kind's models. The first is the default.
_MODELS = {
    "scpi": tuple(MODELS),
    "iq": ("gnuradio",),
    "lines": ("tcp", "file", "serial", "esp32", "oai", "pyoranris"),
    "srsran": ("ue", "udp", "websocket"),
}


@contextmanager
def serve(
    kind: str,
    gain: Gain,
    folder: Path,
    flaws: Flaws | None = None,
    seed: int = 0,
    *,
    model: str | None = None,
    port: int = 0,
) -> Iterator[Instrument]:
    """Run an instrument until the block ends, on a loopback port or as a file in `folder`.

    `gain` is called from the instrument's own thread. Port 0 is any free one.
    """
    _check("kind", kind, _MODELS)
    _check(f"{kind} model", model := model or _MODELS[kind][0], _MODELS[kind])
    view = gain, flaws or Flaws(), seed
    instrument: Instrument
    if kind == "scpi":
        instrument = Analyser(*view, model, port)
    elif kind == "iq":
        instrument = Sdr(*view, port)
    else:
        preset = {"model": model} if model in ("esp32", "oai", "pyoranris") else {}
        sender = Logger if kind == "lines" else Srsran
        instrument = sender(
            *view, _output(model, folder.absolute(), port), {"kind": kind, **preset}
        )
    instrument.plug()
    try:
        yield instrument
    finally:
        instrument.unplug()


def _check(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no {what} '{printable(name)}'; there are {', '.join(known)}")


def _output(model: str, folder: Path, port: int) -> outputs.Output:
    match model:
        case "serial" | "esp32":
            return outputs.Pty(folder / "receiver")
        case "file":
            return outputs.File(folder / "power.log")
        case "oai":
            return outputs.File(folder / "nrMAC_stats.log", rewrite=True)
        case "ue":
            return outputs.File(folder / "ue_metrics.json")
        case "udp":
            return outputs.Udp(port)
        case "websocket":
            return outputs.WebSocket(port)
    return outputs.Tcp(port)
