"""The far end of a `python` board. A table names it as `call = CALL`."""

import threading

CALL = f"{__name__}:show"


class FunctionBoard:
    """Keeps what it was called with. A call waits for `is_free`, and raises `error` if any."""

    current = None
    port = "bench"

    def __init__(self):
        self.calls, self.threads, self.error = [], set(), None
        self.is_free = threading.Event()
        self.is_free.set()

    def __enter__(self):
        FunctionBoard.current = self
        return self

    def __exit__(self, *_):
        self.is_free.set()

    @property
    def states(self):
        return self.calls[-1].ravel().tolist()

    def unplug(self):
        self.error = OSError("no such device")

    def plug(self):
        self.error = None


def show(states):
    board = FunctionBoard.current
    board.threads.add(threading.get_ident())
    board.is_free.wait()
    if board.error is not None:
        raise board.error
    board.calls.append(states)
