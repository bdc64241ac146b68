"""The codec for risd's serial frames, as PROTOCOL.md defines them. It does no I/O.

>>> geometry = Geometry(rows=2, columns=3, bits=2, off=True)
>>> wire = encode(Set(seq=7, pattern=geometry.pack([0, 1, 2, 3, 4, 1])))
>>> [frame] = Decoder().feed(wire)
>>> geometry.unpack(frame.pattern)
[0, 1, 2, 3, 4, 1]
"""

# The names that `__all__` leaves out serve risd's conformance checks and its simulated board.
from risd_protocol._codec import (
    KINDS as KINDS,
    MIN_FRAME_LIMIT as MIN_FRAME_LIMIT,
    OVERHEAD as OVERHEAD,
    REPLY_BIT as REPLY_BIT,
    TYPES as TYPES,
    VERSION,
    Decoder,
    encode,
    is_identity as is_identity,
)
from risd_protocol._frames import (
    Ack,
    Commit,
    Frame,
    Garbage,
    Get,
    Hello,
    Info,
    Pattern,
    Ping,
    Reason,
    Refusal,
    Reply,
    Set,
    Stage,
    Unknown,
)
from risd_protocol._geometry import Geometry

__all__ = [
    "VERSION",
    "Ack",
    "Commit",
    "Decoder",
    "Frame",
    "Garbage",
    "Geometry",
    "Get",
    "Hello",
    "Info",
    "Pattern",
    "Ping",
    "Reason",
    "Refusal",
    "Reply",
    "Set",
    "Stage",
    "Unknown",
    "encode",
]
