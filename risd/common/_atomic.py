"""Replace a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` on success.

    An OSError, such as that of a full disk, then names `path`.
    """
    given, path = path, path.resolve()
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        if error.filename is None or str(error.filename) == str(scratch):
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise OSError(error.errno, cause, str(given)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)
