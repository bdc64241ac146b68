"""The `csi`, `measurement` and `decision` messages: bytes in, checked events out, and back."""

import math
import sys
from typing import Annotated, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from risd.common import MAX_USERS, InputError
from risd.messages._links import read_links
from risd.messages._wire import (
    Decoder,
    Encoding,
    Payload,
    WireArray,
    encode,
    encoding_of,
    read_array,
    require_finite,
)
from risd.model import Complex, Decision, Measurement, Real, Report, Schedule, UserId

CSI = b"csi"
MEASUREMENT = b"measurement"
DECISION = b"decision"

_T = TypeVar("_T")

# MATLAB writes 1720787 as 1.720787E+6, and a list of one as its entry. The types allow for both.
_PER_USER = Meta(min_length=1, max_length=MAX_USERS)
_Integer = (
    Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
    | Annotated[float, Meta(ge=-(2**53), le=2**53, multiple_of=1)]
)
_UserId = _Integer | Annotated[str, Meta(max_length=128)]
_Weight = Annotated[float, Meta(ge=0)]
_Decibels = Annotated[float, Meta(ge=-300, le=300)]
_Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
_Users = Annotated[list[_UserId], _PER_USER] | _UserId | None
_UnixTime = Annotated[float, Meta(ge=0, le=1e18)]
_Power = float | Literal["nan", "-inf"] | None

_EACH = f"one for each of at most {MAX_USERS} users"
_NEEDS = {
    "version": "1",
    "seq": "a whole number of at most 64 bits",
    "pattern": "the whole number that the decision gave",
    "users": f"a list of whole numbers or texts of up to 128 characters, {_EACH}",
    "weights": f"a list of numbers that are not negative, {_EACH}",
    "tx_power_dbm": "a number from -300 to 300",
    "noise_dbm": "a number from -300 to 300",
    "time": "a Unix time in seconds",
    "sampled_at": "a finite number of seconds",
    "power_db": f"a list of numbers from -300 to 300, or nil, NaN or -inf, {_EACH}",
    "shape": "a list of up to 4 positive integers",
    "dtype": '"<c8" or "<c16"',
    "data": "bytes, which JSON spells in base64",
} | dict.fromkeys(
    ("G", "h_r", "cascade", "h_d", "E"), "a map with re and im, or with shape, dtype and data"
)


class _ReportBody(msgspec.Struct, gc=False):
    version: _Integer
    seq: _Integer
    G: WireArray | None = None
    h_r: WireArray | None = None
    cascade: WireArray | None = None
    h_d: WireArray | None = None
    users: _Users = None
    weights: Annotated[list[_Weight], _PER_USER] | _Weight | None = None
    tx_power_dbm: _Decibels | None = None
    noise_dbm: _Decibels | None = None
    time: _UnixTime | None = None
    sampled_at: _Finite | None = None


class _MeasurementBody(msgspec.Struct, gc=False):
    version: _Integer
    pattern: _Integer | None = None
    E: WireArray | None = None
    power_db: Annotated[list[_Power], _PER_USER] | _Power | UnsetType = UNSET
    users: _Users = None
    sampled_at: _Finite | None = None
    time: _UnixTime | None = None


class _ScheduleBody(msgspec.Struct, gc=False):
    at: list[float]
    W: WireArray
    rates: list[list[float]]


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
    users: tuple[UserId, ...] | None = None
    rates: list[float] | None = None
    sum_rate: float | None = None
    schedule: _ScheduleBody | None = None


_REPORTS = Decoder(_ReportBody, _NEEDS)
_MEASUREMENTS = Decoder(_MeasurementBody, _NEEDS)
_DECISIONS = Decoder(_DecisionBody, _NEEDS)


def decode_report(payload: Payload, elements: int | None = None) -> Report:
    """Read a report. The surfaces' number of `elements` helps to restore lost axes."""
    body = _REPORTS.decode(payload)
    if (body.h_r is None) == (body.cascade is None):
        raise InputError("a report needs h_r or cascade, and not both")
    users, weights = _user_ids(body.users), None
    expected = {} if elements is None else {"N": elements}
    if body.weights is not None:
        weights = np.array(_listed(body.weights))
        require_finite("weights", weights)
        expected["K"] = len(weights)
    if users is not None:
        expected["K"] = len(users)
    arrays = {"G": body.G, "h_r": body.h_r, "cascade": body.cascade, "h_d": body.h_d}
    links, sizes = read_links(arrays, encoding_of(payload), expected)
    K = sizes["K"]
    for name, values in (("users", users), ("weights", weights)):
        if values is not None and len(values) != K:
            raise InputError(f"{name} has {len(values)} entries, but the channel has {K} users")
    G, h_r, cascade, h_d = map(links.get, arrays)
    radio, times = (body.tx_power_dbm, body.noise_dbm), (body.time, body.sampled_at)
    return Report(int(body.seq), G, h_r, cascade, h_d, users, weights, *radio, *times)


def decode_measurement(payload: Payload) -> Measurement:
    body = _MEASUREMENTS.decode(payload)
    if body.pattern is None and body.time is None:
        raise InputError(f"pattern is missing; it must be {_NEEDS['pattern']}, or else give time")
    users = _user_ids(body.users)
    value: Complex | Real
    if body.E is not None and body.power_db in (None, UNSET):
        expected = {} if users is None else {"K": len(users)}
        links, sizes = read_links({"E": body.E}, encoding_of(payload), expected)
        value, K = links["E"], sizes["K"]
        _require_whole_users(links["E"])
    elif body.E is None and body.power_db is not UNSET:
        value = _powers(_listed(body.power_db))
        K = len(value)
    else:
        raise InputError("a measurement needs E or power_db, and not both")
    if users is not None and len(users) != K:
        raise InputError(f"users has {len(users)} entries, but the measurement has {K} users")
    pattern = None if body.pattern is None else int(body.pattern)
    return Measurement(pattern, value, users, body.sampled_at, body.time)


def decode_decision(payload: bytes) -> Decision:
    body, encoding = _DECISIONS.decode(payload), encoding_of(payload)
    fields = msgspec.structs.asdict(body)
    del fields["version"]
    fields["states"] = {name: np.array(s, dtype=np.int16) for name, s in body.states.items()}
    if body.W is not None:
        fields["W"] = read_array("W", body.W, encoding)
    if body.rates is not None:
        fields["rates"] = np.array(body.rates)
    if (schedule := body.schedule) is not None:
        W = read_array("schedule.W", schedule.W, encoding)
        fields["schedule"] = Schedule(np.array(schedule.at), W, np.array(schedule.rates))
    return Decision(**fields)


def encode_event(event: Report | Decision, encoding: Encoding = "msgpack") -> bytes:
    """Encode a report or a decision, whose attributes are the keys of its message."""
    return encode({key: getattr(event, key) for key in event.__slots__}, encoding)


def encode_measurement(measurement: Measurement) -> bytes:
    key = "E" if np.iscomplexobj(measurement.value) else "power_db"
    body = {name: getattr(measurement, name) for name in ("pattern", "users", "sampled_at", "time")}
    return encode(body | {key: measurement.value})


def _user_ids(users: _Users) -> tuple[UserId, ...] | None:
    if users is None:
        return None
    listed = users if isinstance(users, list) else [users]
    ids = tuple(int(user) if isinstance(user, float) else user for user in listed)
    if len(set(ids)) != len(ids):
        raise InputError("users names the same user twice")
    return ids


def _require_whole_users(E: Complex) -> None:
    missing = np.isnan(E).reshape(-1, *E.shape[-2:])
    if missing.any() and (missing != missing[:1, :, :1]).any():
        raise InputError("E holds NaN for part of a user; one who was not heard is NaN throughout")


def _powers(given: list[_Power]) -> Real:
    powers = [math.nan if power is None else float(power) for power in given]
    for power in powers:
        if abs(power) > 300 and power != -math.inf:
            raise InputError(f"power_db holds {power:g}, but must be {_NEEDS['power_db']}")
    return np.array(powers)


def _listed(value: list[_T] | _T) -> list[_T]:
    return value if isinstance(value, list) else [value]
