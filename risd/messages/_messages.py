"""The `csi`, `measurement` and `decision` messages: bytes in, checked events out, and back."""

from typing import Annotated

import msgspec
import numpy as np

from risd.common import MAX_ANTENNAS, MAX_ELEMENTS, MAX_SUBCARRIERS, MAX_USERS, InputError
from risd.messages._wire import (
    Decoder,
    Encoding,
    WireArray,
    encode,
    encoding_of,
    read_array,
    require_finite,
)
from risd.model import Complex, Decision, Measurement, Real, Report

CSI = b"csi"
MEASUREMENT = b"measurement"
DECISION = b"decision"

#: The axes of each link. In a wideband report, each has the axis S before them.
LINK_AXES = {"G": "NM", "h_r": "NK", "cascade": "KNM", "h_d": "MK", "E": "KM"}
_AXES = {
    "N": ("elements", MAX_ELEMENTS),
    "M": ("antennas", MAX_ANTENNAS),
    "K": ("users", MAX_USERS),
    "S": ("subcarriers", MAX_SUBCARRIERS),
}

_PER_USER = msgspec.Meta(min_length=1, max_length=MAX_USERS)
_Integer = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_UserId = _Integer | Annotated[str, msgspec.Meta(max_length=128)]
_Decibels = Annotated[float, msgspec.Meta(ge=-300, le=300)]


class _ReportBody(msgspec.Struct, gc=False):
    version: int
    seq: _Integer
    G: WireArray | None = None
    h_r: WireArray | None = None
    cascade: WireArray | None = None
    h_d: WireArray | None = None
    users: Annotated[tuple[_UserId, ...], _PER_USER] | None = None
    weights: Annotated[list[Annotated[float, msgspec.Meta(ge=0)]], _PER_USER] | None = None
    tx_power_dbm: _Decibels | None = None
    noise_dbm: _Decibels | None = None
    time: Annotated[float, msgspec.Meta(ge=0, le=1e18)] | None = None


class _MeasurementBody(msgspec.Struct, gc=False):
    version: int
    pattern: _Integer
    E: WireArray | None = None
    power_db: Annotated[list[_Decibels], _PER_USER] | None = None


class _DecisionBody(msgspec.Struct, gc=False):
    version: int
    pattern: int
    states: dict[str, list[Annotated[int, msgspec.Meta(ge=0, le=2**15 - 1)]]]
    applied: dict[str, bool]
    held: list[str]
    phase: str
    source: str
    solver: str
    solve_us: int
    latency_us: int
    seq: int | None = None
    W: WireArray | None = None
    users: tuple[_UserId, ...] | None = None
    rates: list[float] | None = None
    sum_rate: float | None = None


_REPORTS = Decoder(_ReportBody)
_MEASUREMENTS = Decoder(_MeasurementBody)
_DECISIONS = Decoder(_DecisionBody)


def decode_report(payload: bytes) -> Report:
    body = _REPORTS.decode(payload)
    if (body.h_r is None) == (body.cascade is None):
        raise InputError("a report needs h_r or cascade, and not both")
    links = _Links(encoding_of(payload))
    report = Report(
        body.seq,
        links.read("G", body.G),
        links.read("h_r", body.h_r),
        links.read("cascade", body.cascade),
        links.read("h_d", body.h_d),
        body.users,
        None if body.weights is None else _real("weights", body.weights),
        body.tx_power_dbm,
        body.noise_dbm,
        body.time,
    )
    K = links.sizes["K"]
    for name, values in (("users", body.users), ("weights", body.weights)):
        if values is not None and len(values) != K:
            raise InputError(f"{name} has {len(values)} entries, but the channel has {K} users")
    if body.users is not None and len(set(body.users)) != K:
        raise InputError("users names the same user twice")
    return report


def decode_measurement(payload: bytes) -> Measurement:
    body = _MEASUREMENTS.decode(payload)
    E = _Links(encoding_of(payload)).read("E", body.E)
    if E is not None and body.power_db is None:
        return Measurement(body.pattern, E)
    if E is None and body.power_db is not None:
        return Measurement(body.pattern, _real("power_db", body.power_db))
    raise InputError("a measurement needs E or power_db, and not both")


def decode_decision(payload: bytes) -> Decision:
    body = _DECISIONS.decode(payload)
    fields = msgspec.structs.asdict(body)
    del fields["version"]
    fields["states"] = {name: np.array(s, dtype=np.int16) for name, s in body.states.items()}
    if body.W is not None:
        fields["W"] = read_array("W", body.W, encoding_of(payload))
    if body.rates is not None:
        fields["rates"] = np.array(body.rates)
    return Decision(**fields)


def encode_event(event: Report | Decision, encoding: Encoding = "msgpack") -> bytes:
    """Encode a report or a decision, whose attributes are the keys of its message."""
    return encode({key: getattr(event, key) for key in event.__slots__}, encoding)


def encode_measurement(measurement: Measurement) -> bytes:
    key = "E" if np.iscomplexobj(measurement.value) else "power_db"
    return encode({"pattern": measurement.pattern, key: measurement.value})


class _Links:
    """Reads the arrays of one message, holding them to the limits and to each other's sizes."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self._wideband: bool | None = None
        self.sizes: dict[str, int] = {}

    def read(self, name: str, array: WireArray | None) -> Complex | None:
        if array is None:
            return None
        # Bytes declare their shape, so they can be refused before any memory is spent.
        if array.shape:
            self._check(name, array.shape)
        values = read_array(name, array, self._encoding)
        if values.shape != array.shape:
            self._check(name, values.shape)
        return values

    def _check(self, name: str, shape: tuple[int, ...]) -> None:
        axes = LINK_AXES[name]
        if self._wideband is None:
            self._wideband = len(shape) == len(axes) + 1 and name != "E"
        if self._wideband:
            axes = "S" + axes
        if len(shape) != len(axes):
            raise InputError(f"{name} must have shape ({', '.join(axes)}), not {shape}")
        for axis, size in zip(axes, shape, strict=True):
            meaning, limit = _AXES[axis]
            if size > limit:
                raise InputError(f"{name} has {size} {meaning}, over the limit of {limit}")
            if self.sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"{name} has shape {shape}, read as ({', '.join(axes)}), "
                    f"but the other links have {self.sizes[axis]} {meaning}"
                )


def _real(name: str, numbers: list[float]) -> Real:
    values = np.array(numbers, dtype=np.float64)
    require_finite(name, values)
    return values
