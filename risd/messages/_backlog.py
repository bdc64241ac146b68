"""Tell, without reading their numbers, which waiting reports a newer one makes pointless."""

from collections.abc import Hashable

import msgspec

from risd.messages._wire import encoding_of


class _Scope(msgspec.Struct, gc=False):
    users: msgspec.Raw = msgspec.Raw()
    G: msgspec.Raw = msgspec.Raw()


_DECODERS: dict[str, msgspec.json.Decoder[_Scope] | msgspec.msgpack.Decoder[_Scope]] = {
    "json": msgspec.json.Decoder(_Scope),
    "msgpack": msgspec.msgpack.Decoder(_Scope),
}


def scope_of(payload: bytes) -> Hashable:
    """Return what a report updates: its users, and whether G. None if it cannot be read."""
    try:
        scope = _DECODERS[encoding_of(payload)].decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return bytes(scope.users), len(scope.G) > len("null")
