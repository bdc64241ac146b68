"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq

from risd.common import InputError, decode_text

KeyFile = str | os.PathLike[str]

_MAX_FILE_BYTES = 1 << 16
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True)
class Keys:
    """One end's key pair, and the public keys of the peers that it accepts. All are Z85 text."""

    public: bytes
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    @classmethod
    def load(cls, secret_key: KeyFile | None, authorized_keys: Sequence[KeyFile]) -> Self | None:
        """Read the key files, or return None if there are none and the link is to be plain."""
        if secret_key is None and not authorized_keys:
            return None
        if secret_key is None or not authorized_keys:
            raise InputError(
                "secret_key and authorized_keys go together: "
                "encryption alone would let any peer connect"
            )
        secret = _read_key(Path(secret_key), "secret")
        peers = tuple(_read_key(Path(path), "public") for path in authorized_keys)
        return cls(zmq.curve_public(secret), secret, peers)


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Make the files `name`.key and `name`.key_secret, which must both be new."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already; choose another name, or remove it first")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'curve\n    public-key = "{public}"\n'
    # Not zmq.auth.create_certificates, which leaves the secret readable by everyone.
    _create(paths[1], f'{shared}    secret-key = "{secret}"\n', 0o600)
    _create(paths[0], shared, 0o644)
    return paths


def _create(path: Path, text: str, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)


def _read_key(path: Path, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            text = decode_text(file.read(_MAX_FILE_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except InputError:
        text = ""
    found = re.search(rf"""^\s*{kind}-key\s*=\s*(["'])({_Z85_KEY})\1""", text, re.MULTILINE)
    if found is None:
        raise InputError(f"{path} holds no {kind} key; `risd keygen` makes key files")
    return found[2].encode()
