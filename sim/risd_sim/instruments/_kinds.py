"""Choose an emulated instrument, and run it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from risd.common import InputError, printable
from risd_sim.boards import Pty, TcpServer
from risd_sim.instruments import _outputs as outputs
from risd_sim.instruments._analyser import Analyser, Span
from risd_sim.instruments._instrument import Flaws, Gain, Instrument, Response
from risd_sim.instruments._scpi_commands import MODELS
from risd_sim.instruments._senders import Logger, Sdr, Srsran
from risd_sim.instruments._t_tracer import GENERATIONS, TTracer

_PRESETS = ("esp32", "esp32-csi", "oai", "pyoranris", "pyoranris-srs")
#: Each kind's models. The first is the default.
_MODELS = {
    "scpi": tuple(MODELS),
    "iq": ("gnuradio",),
    "lines": ("tcp", "file", "serial", *_PRESETS),
    "srsran": ("ue", "udp", "websocket"),
    "oai": GENERATIONS,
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
    span: Span | None = None,
    response: Response | None = None,
    suffix: str = "",
) -> Iterator[Instrument]:
    """Run an instrument until the block ends, on a loopback port or as a file in `folder`.

    `gain` is called from the instrument's own thread. Port 0 is any free one. An analyser that
    is given a `response` measures that over its `span` instead. `suffix` goes on the names of the
    table and of any file, to keep several instruments apart.
    """
    check_name("kind", kind, _MODELS)
    check_name(f"{kind} model", model := model or _MODELS[kind][0], _MODELS[kind])
    view = gain, flaws or Flaws(), seed
    instrument: Instrument
    if kind == "scpi":
        instrument = Analyser(*view, model, port, span or Span(), response)
    elif kind == "oai":
        instrument = TTracer(*view, model, port)
    elif kind == "iq":
        instrument = Sdr(*view, port)
    else:
        preset = {"model": model} if model in _PRESETS else {}
        sender = Logger if kind == "lines" else Srsran
        output = _output(model, folder.absolute(), port, suffix)
        instrument = sender(*view, output, {"kind": kind, **preset})
    with instrument:
        instrument.table["name"] += suffix
        yield instrument


def check_name(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no {what} '{printable(name)}'; there are {', '.join(known)}")


def _output(model: str, folder: Path, port: int, suffix: str) -> outputs.Output:
    match model:
        case "serial" | "esp32" | "esp32-csi":
            return Pty(folder / f"receiver{suffix}", baud=0)
        case "file":
            return outputs.File(folder / f"power{suffix}.log")
        case "oai":
            return outputs.File(folder / f"nrMAC_stats{suffix}.log", rewrite=True)
        case "ue":
            return outputs.File(folder / f"ue_metrics{suffix}.json")
        case "udp":
            return outputs.Udp(port)
        case "websocket":
            return outputs.WebSocket(port)
    return TcpServer(port)
