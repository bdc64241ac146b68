"""The topic `scalars`: plain numbers in JSON with a schema, which plotting tools can read."""

import msgspec

from risd.model import Decision, Measurement

_NUMBER = {"type": "number"}
_PER_USER = {"type": "array", "items": _NUMBER}
SCHEMA = msgspec.json.encode(
    {
        "type": "object",
        "properties": {
            "pattern": _NUMBER,
            "confirmed": _NUMBER | {"description": "1 if every board confirmed the pattern"},
            "probing": _NUMBER,
            "solve_us": _NUMBER,
            "latency_us": _NUMBER,
            "sum_rate": _NUMBER | {"description": "bit/s/Hz"},
            "worst_rate": _NUMBER,
            "rates": _PER_USER,
            "power_db": _PER_USER | {"description": "null where there is no reading"},
        },
    }
)


def scalars_of(event: Decision | Measurement) -> bytes:
    values: dict[str, object]
    if isinstance(event, Measurement):
        values = {"power_db": event.power_db().round(2).tolist()}
    else:
        values = {
            "pattern": event.pattern,
            "confirmed": int(all(event.applied.values())),
            "probing": int(event.phase == "probing"),
            "solve_us": event.solve_us,
            "latency_us": event.latency_us,
        }
        if (rates := event.rates) is not None:
            values["sum_rate"], values["worst_rate"] = event.sum_rate, float(rates.min())
            values["rates"] = rates.round(4).tolist()
    return msgspec.json.encode(values)
