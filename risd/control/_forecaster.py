"""Prediction in the control loop: which reports are forecast, and when that work is done."""

from collections.abc import Callable

from risd.control._settings import ControlSettings
from risd.model import Channel, Real, Snapshot, UserId
from risd.prediction import Horizon, PredictionStatus, Stamp, TimedSnapshot, TimedUsers


class Forecaster:
    """Gives reports to the predictors, and says what each decision is to be solved for.

    While no forecast beats the last report, a predictor gets a report only once its pattern is out.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self.settings = settings
        #: Whether `learn` has work to do.
        self.is_behind = False
        self._users = TimedUsers()
        self._is_deferring = False
        #: Gives the newest report to its predictor, if that has been put off.
        self._deferred: Callable[[], None] | None = None

    def has_use_for(self, sampled_at: float | None) -> bool:
        """Whether a report with this stamp can change anything."""
        return sampled_at is not None or self.settings.predict is True or len(self._users) > 0

    def add(
        self, channel: Channel, users: tuple[UserId, ...], sampled_at: float | None, now: float
    ) -> None:
        """Take in a report that the table of users has accepted."""
        self._catch_up()
        settings = self.settings
        if sampled_at is None and settings.predict is not True:
            self._users.drop(users)
            return
        stamp = Stamp(now if sampled_at is None else sampled_at, now)
        update = self._users.add(
            channel, users, stamp, predict=bool(settings.predict), lockstep=settings.lockstep
        )
        if update is not None:
            self.is_behind = True
            if self._is_deferring:
                self._deferred = update
            else:
                update()

    def learn(self) -> None:
        """Do the work that can wait until a decision is out."""
        self.is_behind = False
        self._catch_up()
        self._users.learn()
        self._is_deferring = self._users.are_all_stale()

    def horizon(
        self, snapshot: Snapshot, gains: Real | None, now: float
    ) -> tuple[Snapshot, Horizon | None]:
        """Return the snapshot with its times, and what to decide for instead, if anything."""
        snapshot, settings = self._users.timed(snapshot), self.settings
        if not (settings.predict and isinstance(snapshot, TimedSnapshot)):
            return snapshot, None
        lead, interval = settings.lead_ms / 1e3, settings.interval_ms / 1e3
        horizon = self._users.horizon(
            snapshot, gains, now, lead=lead, interval=interval, slots=settings.slots
        )
        if horizon is not None and self._deferred is not None:
            horizon.catch_up = self._catch_up
        return snapshot, horizon

    def status(self) -> PredictionStatus | None:
        """Return None unless some user is being forecast."""
        self._catch_up()
        return self._users.status() if self.settings.predict else None

    def _catch_up(self) -> None:
        update, self._deferred = self._deferred, None
        if update is not None:
            update()
            self._is_deferring = self._users.are_all_stale()
