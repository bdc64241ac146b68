"""The two encodings of a message, MessagePack and JSON, and complex arrays in each."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Generic, Literal, TypeVar

import msgspec
import numpy as np

from risd.common import InputError, printable
from risd.model import Complex, Real

VERSION = 1
Encoding = Literal["msgpack", "json"]
Payload = bytes | memoryview

# A number in a list becomes a Python object many times its size on the wire, so lists have a
# limit of their own, far below that of a message.
_MAX_JSON_VALUES = 1 << 21
_MAX_PACKED_LIST_BYTES = 4 << 20

_Body = TypeVar("_Body", bound=msgspec.Struct)
_Nested = float | list[float | list[float | list[float | list[float]]]]
_Gap = Literal["nan"] | None
_NestedWithGaps = (
    float | _Gap | list[float | _Gap | list[float | _Gap | list[float | _Gap | list[float]]]]
)
_Shape = Annotated[tuple[Annotated[int, msgspec.Meta(ge=1)], ...], msgspec.Meta(max_length=4)]

# JSON has no such numbers, but Python and MATLAB write them. Texts are matched to pass over them.
_TEXT_OR_NOT_FINITE = re.compile(rb'"(?:[^"\\]|\\.)*+"?|NaN|-?Inf(?:inity)?', re.DOTALL)
_AS_TEXT = {b"N": b'"nan"', b"I": b'"inf"', b"-": b'"-inf"'}
_KEY_AT_FAULT = re.compile(r"at `\$\.([\w.]+)[^`]*`$|missing required field `(\w+)`$")


class WireArray(msgspec.Struct, gc=False):
    """A complex array as it arrived: no number has been read or copied yet."""

    shape: _Shape | None = None
    dtype: Literal["<c8", "<c16"] | None = None
    data: memoryview | None = None
    re: msgspec.Raw = msgspec.Raw()
    im: msgspec.Raw = msgspec.Raw()


class _Versioned(msgspec.Struct):
    version: int


class Decoder(Generic[_Body]):
    """Reads one kind of message from either encoding, and skips keys that it does not know.

    `needs` says what each key must be, in words that follow "must be".
    """

    def __init__(self, body: type[_Body], needs: Mapping[str, str]) -> None:
        self._json = msgspec.json.Decoder(body)
        self._msgpack = msgspec.msgpack.Decoder(body)
        self._needs = needs

    def decode(self, payload: Payload) -> _Body:
        is_json = encoding_of(payload) == "json"
        try:
            body = self._read_json(bytes(payload)) if is_json else self._msgpack.decode(payload)
        except RecursionError:
            raise InputError("the message is nested too deeply") from None
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(self._diagnose(payload, error)) from None
        version = getattr(body, "version", None)
        if version != VERSION:
            raise InputError(_unknown_version(version))
        return body

    def _read_json(self, payload: bytes) -> _Body:
        if payload.count(b",") + payload.count(b"[") > _MAX_JSON_VALUES:
            raise InputError(f"over {_MAX_JSON_VALUES} JSON values; send arrays as bytes")
        try:
            return self._json.decode(payload)
        except msgspec.DecodeError:
            is_spelled = b"NaN" in payload or b"Inf" in payload
            # The substitution is slow, and a message of numbers has few texts.
            if not is_spelled or payload.count(b'"') > 10_000:
                raise
        return self._json.decode(_TEXT_OR_NOT_FINITE.sub(_as_text, payload))

    def _diagnose(self, payload: Payload, error: Exception) -> str:
        """Name the key and the cause. A later version may fail in any way, so that comes first."""
        is_json = encoding_of(payload) == "json"
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            codec = msgspec.json if is_json else msgspec.msgpack
            if (version := codec.decode(payload, type=_Versioned).version) != VERSION:
                return _unknown_version(version)
        if not isinstance(error, msgspec.ValidationError):
            return f"not a valid {encoding_of(payload)} message: {printable(str(error))}"
        if not (found := _KEY_AT_FAULT.search(str(error))):
            return "not a valid msgpack message: it must be a map, or JSON that starts with {"
        if found[2] == "version":
            return f"not a valid {encoding_of(payload)} message: it has no version"
        key = found[1] or found[2]
        need = self._needs.get(key.rpartition(".")[2], "as docs/messages.md describes it")
        return f"{key} must be {need}" if found[1] else f"{key} is missing; it must be {need}"


def encoding_of(payload: Payload) -> Encoding:
    return "json" if payload[:1] == b"{" else "msgpack"


def encode(body: dict[str, object], encoding: Encoding = "msgpack") -> bytes:
    """Encode a message. Values may be NumPy arrays. Of those that are None, only seq stays."""
    present = {"version": VERSION} | {
        key: v for key, v in body.items() if v is not None or key == "seq"
    }
    return _ENCODERS[encoding].encode(present)


def read_array(
    name: str, array: WireArray, encoding: Encoding, *, allow_nan: bool = False
) -> Complex:
    """Return an aligned complex128 copy of `array`: finite, but for NaN if that is allowed."""
    if array.data is not None:
        values = _from_bytes(name, array, array.data)
    elif array.re and array.im:
        real = _from_lists(f"{name}.re", array.re, encoding, allow_nan)
        imag = _from_lists(f"{name}.im", array.im, encoding, allow_nan)
        if real.shape != imag.shape:
            raise InputError(f"{name}.re has shape {real.shape} but {name}.im has {imag.shape}")
        values = real.astype(np.complex128)
        values.imag = imag
        if array.shape and _squeezed(array.shape) == _squeezed(values.shape):
            values = values.reshape(array.shape)
        elif array.shape:
            raise InputError(f"{name}.shape is {array.shape}, but its lists are {values.shape}")
    else:
        raise InputError(f"{name} needs either shape, dtype and data, or re and im")
    require_finite(name, values[~np.isnan(values)] if allow_nan else values)
    return values


def require_finite(name: str, values: Complex | Real) -> None:
    # The energy is one fast pass, and also catches values whose squares would overflow later.
    if not math.isfinite(np.vdot(values, values).real):
        raise InputError(f"{name} holds NaN, infinity or values too large to square")


def widen(values: np.ndarray) -> Complex:
    """Copy numbers from the wire to complex128, keeping NumPy quiet about signalling NaNs."""
    # Doubles are only copied, which cannot warn, so they are spared the cost of errstate.
    if values.itemsize == 16:
        return values.astype(np.complex128)
    with np.errstate(invalid="ignore"):
        return values.astype(np.complex128)


def _from_bytes(name: str, array: WireArray, data: memoryview) -> Complex:
    if not array.shape or array.dtype is None:
        raise InputError(f"{name} has data but lacks its shape or dtype")
    needed = math.prod(array.shape) * (8 if array.dtype == "<c8" else 16)
    if len(data) != needed:
        raise InputError(
            f"{name} has {len(data)} bytes of data, but shape {array.shape} "
            f"of {array.dtype} needs {needed}"
        )
    return widen(np.ndarray(array.shape, array.dtype, data))


def _from_lists(name: str, raw: msgspec.Raw, encoding: Encoding, allow_nan: bool) -> Real:
    if encoding == "msgpack" and len(raw) > _MAX_PACKED_LIST_BYTES:
        raise InputError(f"{name} is over {_MAX_PACKED_LIST_BYTES >> 20} MiB; send it as bytes")
    try:
        values = np.array(_LIST_DECODERS[encoding, allow_nan].decode(raw), dtype=np.float64)
    except msgspec.DecodeError:
        barred = "infinity" if allow_nan else "nil, NaN or infinity"
        need = f"lists of numbers, at most 4 deep, with no {barred}"
        raise InputError(f"{name} must be {need}") from None
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if values.size == 0:
        raise InputError(f"{name} is empty")
    return values


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]


def _as_text(found: re.Match[bytes]) -> bytes:
    return _AS_TEXT.get(found[0][:1], found[0])


def _unknown_version(version: object) -> str:
    return f"unknown version {printable(str(version), 20)}; this risd speaks version {VERSION}"


def _as_bytes(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        dtype = "<c8" if value.itemsize == 8 else "<c16"
        data = np.ascontiguousarray(value, dtype).reshape(-1).view(np.uint8).data
        return {"shape": value.shape, "dtype": dtype, "data": data}
    return _as_lists(value)


def _as_lists(value: object) -> object:
    if not isinstance(value, np.ndarray | np.generic):
        raise InputError(f"a message cannot carry a {type(value).__name__}")
    if value.dtype.kind == "c":
        return {"re": np.real(value).tolist(), "im": np.imag(value).tolist()}
    return value.tolist()


_ENCODERS: dict[Encoding, msgspec.msgpack.Encoder | msgspec.json.Encoder] = {
    "msgpack": msgspec.msgpack.Encoder(enc_hook=_as_bytes),
    "json": msgspec.json.Encoder(enc_hook=_as_lists),
}
_LIST_DECODERS: dict[
    tuple[Encoding, bool], msgspec.msgpack.Decoder[object] | msgspec.json.Decoder[object]
] = {
    ("msgpack", False): msgspec.msgpack.Decoder(_Nested),
    ("msgpack", True): msgspec.msgpack.Decoder(_NestedWithGaps),
    ("json", False): msgspec.json.Decoder(_Nested),
    ("json", True): msgspec.json.Decoder(_NestedWithGaps),
}
