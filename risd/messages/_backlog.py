"""Pass over the waiting reports that a newer one replaces, without reading their numbers."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import msgspec

from risd.messages._wire import Payload, encoding_of


class _Scope(msgspec.Struct, gc=False):
    users: msgspec.Raw = msgspec.Raw()
    G: msgspec.Raw = msgspec.Raw()


_DECODERS: dict[str, msgspec.json.Decoder[_Scope] | msgspec.msgpack.Decoder[_Scope]] = {
    "json": msgspec.json.Decoder(_Scope),
    "msgpack": msgspec.msgpack.Decoder(_Scope),
}


def scope_of(payload: Payload) -> Hashable:
    """Return what a report updates: its users, and whether G. None if it cannot be read."""
    try:
        scope = _DECODERS[encoding_of(payload)].decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return bytes(scope.users), len(scope.G) > len("null")


def serve_newest(scopes: Sequence[Hashable], take: Callable[[int], bool]) -> int:
    """Take the newest good message of each scope, and return how many were passed over.

    Args:
        scopes: of each waiting message, oldest first. None if no other can replace it.
        take: is given a message's index, and says whether that message was accepted.
    """
    older: dict[Hashable, list[int]] = defaultdict(list)
    for index, scope in enumerate(scopes):
        if scope is not None:
            older[scope].append(index)
    newest = {indices.pop() for indices in older.values()}
    tried: list[int] = []
    for index, scope in enumerate(scopes):
        if scope is None:
            take(index)
        elif index in newest:
            candidate = index
            while not (is_good := take(candidate)) and older[scope]:
                candidate = older[scope].pop()
            if is_good:
                # A report that stands in for a bad one must not override newer ones.
                for later in sorted(each for each in tried if each > candidate):
                    take(later)
            tried.append(candidate)
    return sum(map(len, older.values()))
