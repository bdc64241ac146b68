"""Real boards and receivers, for a caller that waits for them."""

from risd.bench._bench import Bench
from risd.receivers import ReceiverSet


class Hardware(Bench):
    @property
    def receiver_set(self) -> ReceiverSet:
        return self.receivers

    def open(self) -> None:
        self.await_boards()
