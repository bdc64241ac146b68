"""The secret that lets its holder steer."""

import os
import re
import secrets
from pathlib import Path

from risd.common import InputError, decode_text

_FORM = re.compile(r"[A-Za-z0-9_-]{16,256}")


def new_token() -> str:
    return secrets.token_hex(16)


def stored_token(path: Path) -> str:
    """Return the token in `path`. If there is none, make a file that only its owner may read."""
    try:
        if not path.exists():
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                print(new_token(), file=file)
        with path.open("rb") as stored:
            token = decode_text(stored.read(4096)).strip()
    except (OSError, InputError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if not _FORM.fullmatch(token):
        raise InputError(
            f"{path} must hold one token of 16 to 256 letters, digits, - or _; "
            "name a file that does not exist, and it is made"
        )
    return token
