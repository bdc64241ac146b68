"""Messages built from the documented keys with another MessagePack library, not with risd's."""

import json

import msgpack
import numpy as np

from tests.support.daemon import random_channel


def as_bytes(values, dtype="<c16"):
    values = np.asarray(values)
    return {"shape": list(values.shape), "dtype": dtype, "data": values.astype(dtype).tobytes()}


def as_lists(values):
    return {"re": np.real(values).tolist(), "im": np.imag(values).tolist()}


def from_bytes(array):
    return np.frombuffer(array["data"], array["dtype"]).reshape(array["shape"])


def report(channel=None, array=as_bytes, **changes):
    """The map of a good report, with some keys changed. None removes a key."""
    channel = channel or random_channel()
    links = {name: array(getattr(channel, name)) for name in ("G", "h_r", "h_d")}
    body = {"version": 1, "seq": 0} | links | changes
    return {key: value for key, value in body.items() if value is not None}


def packed(channel=None, **changes):
    return msgpack.packb(report(channel, **changes))


def as_json(channel=None, **changes):
    return json.dumps(report(channel, as_lists, **changes)).encode()


def rates_by_formula(channel, phi, W, noise_dbm=-80):
    E = channel.h_r.conj().T @ np.diag(phi) @ channel.G + channel.h_d.conj().T
    power = np.abs(E @ W) ** 2
    signal = np.diag(power)
    return np.log2(1 + signal / (power.sum(axis=1) - signal + 10 ** (noise_dbm / 10 - 3)))


def reflections(states):
    """The coefficients of 2-bit states, of which 4 is off."""
    return np.array([1, 1j, -1, -1j, 0])[np.asarray(states)]


#: What is wrong → (the payload, words that the refusal must contain).
MALFORMED = {
    "empty": (b"", "not a valid msgpack"),
    "truncated": (packed()[:-9], "truncated"),
    "not a map": (msgpack.packb([1, 2]), "must be a map"),
    "later version": (packed(version=2, G="new"), "unknown version 2"),
    "no version": (packed(version=None), "version"),
    "no seq": (packed(seq=None), "seq is missing"),
    "text for seq": (packed(seq="1"), "seq must be a whole number"),
    "no link to the users": (packed(h_r=None), "h_r or cascade"),
    "both forms": (packed(cascade=as_bytes(np.ones((2, 16, 2)))), "not both"),
    "transposed": (packed(h_r=as_bytes(np.ones((2, 16)))), "other links have 16 elements"),
    "one axis": (packed(G=as_bytes(np.ones(16))), "must have shape (N, M)"),
    "real dtype": (packed(G=as_bytes(np.ones((16, 2)), "<f8")), 'G.dtype must be "<c8"'),
    "short data": (packed(G=as_bytes(np.ones((16, 2))) | {"data": b"1234"}), "has 4 bytes"),
    "NaN": (packed(h_d=as_bytes(np.full((2, 2), np.nan))), "h_d holds NaN"),
    "NaN in JSON": (as_json(h_d=as_lists(np.full((2, 2), np.nan))), "h_d.re must be"),
    "overflow": (packed(G=as_bytes(np.full((16, 2), 1e200))), "too large"),
    "ragged": (as_json(h_d={"re": [[1, 2], [3]], "im": [[1, 2], [3]]}), "different lengths"),
    "text in a list": (as_json(h_d={"re": [["1"]], "im": [[1]]}), "lists of numbers"),
    "no users": (packed(h_r=as_bytes(np.ones((16, 0)))), "h_r.shape must be"),
    "too few ids": (packed(users=["a"]), "users has 1 entries"),
    "an id twice": (packed(users=["a", "a"]), "twice"),
    "negative weight": (packed(weights=[1, -1]), "weights must be"),
    "infinite weight": (packed(weights=[1, np.inf]), "weights holds NaN"),
    "NaN power": (packed(tx_power_dbm=np.nan), "tx_power_dbm must be a number from"),
    "NaN power in JSON": (as_json(noise_dbm=np.nan), "noise_dbm must be a number from"),
    "NaN for sampled_at": (packed(sampled_at=np.nan), "sampled_at must be a finite"),
    "infinite sampled_at": (as_json(sampled_at=-np.inf), "sampled_at must be a finite"),
    "half a seq": (as_json(seq=1.5), "seq must be a whole number"),
    "bare lists": (as_json(h_d=[[1, 2], [3, 4]]), "h_d must be a map with re and im"),
    "transposed lists": (as_json(h_r=as_lists(np.ones((2, 16)))), "other links have 16 elements"),
    "lists against their shape": (
        as_json(h_d=as_lists(np.ones(4)) | {"shape": [2, 2]}),
        "h_d.shape is (2, 2), but",
    ),
    "too many elements": (
        packed(G={"shape": [2**40, 2], "dtype": "<c8", "data": b""}),
        "over the limit of 16384",
    ),
    "deep JSON": (b'{"x":' + b"[" * 100_000, "nested too deeply"),
    "deep MessagePack": (b"\x81\xa1x" + b"\x91" * 100_000, "nested too deeply"),
    "a pickle": (b"\x80\x04\x95\x05\0\0\0\0\0\0\0K\x01.", "not a valid msgpack"),
}
