"""Which of a network analyser's traces a table reads."""

import re
from typing import TYPE_CHECKING, NamedTuple

from risd.common import printable
from risd.receivers._receiver import ReceiverError
from risd.receivers.kinds._scpi_settings import ScpiSettings

if TYPE_CHECKING:
    from risd.receivers.kinds._visa import Instrument

_REFLECTION = re.compile(r"S(\d+)_?\1")
_SELECTING = re.compile(r"(?i)PAR\w*:(SEL|MNUM)")
_FIELDFOX_TRACES = 4


class TraceChoice(NamedTuple):
    """The trace's S-parameter if it is known, the command that selects it if any, and its query."""

    parameter: str
    selection: str
    query: str


def choose_trace(settings: ScpiSettings, instrument: "Instrument") -> TraceChoice:
    """Find the trace of `settings.parameter`. Raises ReceiverError if the instrument has none.

    Without that key the instrument's own selection stands. A PNA may have none, and its preset
    measures S11, so there the selected transmission is taken, or else the first.
    """
    wanted, query = settings.parameter, settings.query
    if settings.family == "librevna" and wanted:
        return TraceChoice(wanted, "", query.replace("S21", wanted))
    selects_itself = _SELECTING.search(";".join([*settings.setup, settings.trigger or "", query]))
    if not wanted and (settings.family != "pna" or selects_itself):
        return TraceChoice("", "", query)
    traces = _list_traces(settings.family, instrument)
    usable = {
        selection: parameter
        for selection, parameter in traces.items()
        if (parameter == wanted if wanted else not _REFLECTION.fullmatch(parameter))
    }
    if not usable:
        raise ReceiverError(
            f"the instrument measures {printable(', '.join(traces.values())) or 'nothing'}; add a "
            f"trace of {wanted or 'S21'} on it, or set parameter to one that it has",
            "failing",
        )
    selection = next(iter(usable))
    if len(usable) > 1 and settings.family == "pna":
        selected = _select(_names(instrument.ask("CALC1:PAR:SEL?"))[0])
        selection = selected if selected in usable else selection
    return TraceChoice(usable[selection], selection, query)


def _list_traces(family: str, instrument: "Instrument") -> dict[str, str]:
    """Return the S-parameter of each trace, by the command that selects it."""
    if family == "fieldfox":
        count = instrument.ask("CALC:PAR:COUN?").strip().lstrip(b"+")
        numbers = range(1, 1 + min(int(count), _FIELDFOX_TRACES)) if count.isdigit() else ()
        return {f"CALC:PAR{n}:SEL": _names(instrument.ask(f"CALC:PAR{n}:DEF?"))[0] for n in numbers}
    names = _names(instrument.ask("CALC1:PAR:CAT:EXT?" if family == "pna" else "CALC1:PAR:CAT?"))
    pairs = zip(names[::2], names[1::2], strict=False)
    return {_select(name): parameter.upper() for name, parameter in pairs}


def _names(reply: bytes) -> list[str]:
    return [name.strip() for name in reply.decode(errors="replace").strip("\"'\r\n ").split(",")]


def _select(name: str) -> str:
    return "CALC1:PAR:SEL '{}'".format(name.replace("'", "''"))
