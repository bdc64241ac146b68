"""Steer surfaces and precode, from nothing but end-to-end channels."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from risd.common import InputError
from risd.jit import load_kernels
from risd.model import (
    FREE,
    Alphabet,
    Aperture,
    Channel,
    Complex,
    EffectiveForecast,
    Forecast,
    UserId,
)
from risd.prediction import load_prediction
from risd.solvers import Precoding, Solution, find_solver, precode, precode_schedule, solve
from risd.tracking._arguments import (
    checked_aperture,
    checked_number,
    checked_reports,
    checked_shapes,
    checked_states,
    checked_times,
    state_counts,
)
from risd.tracking._policy import Policy
from risd.tracking._status import TrackerStatus

#: Reports of each user from one look at the rate to the next.
_RATE_REPORTS = 4
_LEVEL_WARNING = (
    "the reports keep their level whatever the pattern, and show no path. If uplink power control "
    "is the cause, turn it off for SRS (alpha = 0), or steer by the phones' RSRP. Otherwise check "
    "that the surfaces are in the link"
)


class Tracker:
    """Learns the cascade from end-to-end channels while it serves, as the users move.

    `ask` for a pattern, show it, `tell` what was measured, and `precode` for it. All times are
    seconds on one steady clock. With a continuous alphabet, coefficients stand for the states.
    A method that raises InputError has changed nothing.

    Args:
        shapes: (rows, columns) of each surface.
        alphabet, tx_power, solver: as for `risd.solve`.
        noise: as for `risd.solve`, or None if the reports' scale is uncalibrated. Then
            noise / tx_power is taken to be the power of the reports' own noise.
        timeout: `tell` forgets users who have been silent for this many seconds.
        seed: for the probes. The same seed and calls give the same results.

    Attributes:
        tx_power, noise, solver: may be changed at any time.
        weights: how much each user's rate counts, by its id. By default, 1.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        alphabet: Alphabet | Aperture,
        tx_power: float,
        noise: float | None,
        solver: str | Callable[..., object] = "sum-rate",
        *,
        timeout: float = 2.0,
        seed: int = 0,
    ) -> None:
        # Imported here, because that compiles or loads the kernels.
        from risd.tracking._probing import Prober
        from risd.tracking._surfaces import Surfaces
        from risd.tracking._users import Users

        shapes = checked_shapes(shapes)
        self._aperture = checked_aperture(alphabet, sum(map(math.prod, shapes)))
        self._counts = state_counts(self._aperture)
        self.tx_power = checked_number("tx_power", tx_power, 0)
        self.noise = None if noise is None else checked_number("noise", noise, 0)
        find_solver(solver)
        self.solver = solver
        self.weights: Mapping[UserId, float] = {}
        if not (isinstance(timeout, int | float) and timeout > 0):
            raise InputError(f"timeout must be above 0 seconds, not {timeout!r}")
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")

        rng = np.random.default_rng([seed, 0x400])
        self._surfaces = Surfaces(shapes, float(np.abs(self._aperture.tables).max()))
        self._users = Users(self._surfaces, timeout, rng)
        self._prober, self._policy = Prober(self._surfaces, rng), Policy()
        self._best = self._shown = self._prober.random(self._aperture)
        self._solution: Solution | None = None
        self._checked: tuple[object, Complex] = (None, np.zeros(0, np.complex128))
        #: Reports of each user that the policy has yet to count.
        self._reports = 0.0

    @property
    def users(self) -> tuple[UserId, ...]:
        """The ids of the known users, in the order of a precoder's columns."""
        return tuple(self._users)

    @property
    def best(self) -> NDArray[Any]:
        """The pattern of the last `ask`, without its probing."""
        return self._best.copy()

    def ask(
        self,
        time: float,
        *,
        fixed: Mapping[int, ArrayLike] | None = None,
        budget: float | None = None,
    ) -> NDArray[Any]:
        """Return the states (N,) to show around `time`, their probing included.

        Args:
            fixed: the states of the surfaces that must stay as they are, by their index.
            budget: seconds for the solver.

        Raises:
            SolverError: a reference solver or a plug-in failed.
        """
        time, aperture = checked_number("time", time), self._holding(fixed or {})
        is_free = aperture is self._aperture or (aperture.held == FREE).any()
        if self._users and is_free and self._reports > _RATE_REPORTS - 1e-6:
            self._note_rate(time, budget)
        if self._users and is_free and self._policy.is_steering:
            self._steer(time, aperture, budget)
        else:
            self._shown = self._best
        if fixed:
            self._best = np.where(aperture.held == FREE, self._best, aperture.held)
            self._shown = np.where(aperture.held == FREE, self._shown, aperture.held)
        return self._shown.copy()

    def tell(
        self, states: ArrayLike, E: ArrayLike, time: float, users: Sequence[UserId] | None = None
    ) -> None:
        """Take in E, (K, M) or (S, K, M), which was measured at `time` under any `states`.

        A row that is all NaN or all 0 is a user who was not heard. Users go by their ids in
        `users`, or else by their index. A report that is repeated or overtaken is passed over.
        """
        phi, time = self._phi(states), checked_number("time", time)
        shape, reports = checked_reports(E, users)
        if not reports:
            return
        known = set(self._users)
        # Serving in turn needs no forecast of each report's phase, and so not every report.
        thins = self._policy.is_steering and find_solver(self.solver).in_turn
        self._reports += self._users.add(phi, shape, reports, time, thins) / len(self._users)
        if known.isdisjoint(self._users) and self._policy.rates[False] is not None:
            self._policy, self._solution = Policy(), None
        elif not known.issuperset(reports):
            self._policy.note_newcomer()

    def precode(self, states: ArrayLike, time: float, *, budget: float | None = None) -> Solution:
        """Return the precoder for the known `users` under `states` at `time`, and its rates."""
        phi = self._phi(states)
        forecast = self._effective(phi, checked_number("time", time), self._users.band.expand)
        found = precode(forecast, [0], *self._terms(), budget=budget, users=self.users)
        found.phi = phi.copy()
        found.states = None if self._aperture.is_continuous else np.array(states, np.int16)
        return found

    def schedule(
        self,
        states: ArrayLike,
        times: ArrayLike,
        *,
        until: float | None = None,
        budget: float | None = None,
    ) -> Precoding:
        """Like `precode`, for each slot between the `times`, and for all of them up to `until`."""
        phi, times, band = self._phi(states), checked_times(times), self._users.band
        self._need_users()
        means, errors = self._users.effective(phi, times)
        E = band.expand(means).swapaxes(1, 2)
        E = E if band.is_wideband else E[:, 0]
        predicted = EffectiveForecast(times, E, 0 * errors, errors, np.zeros(1, complex), None)
        return precode_schedule(
            predicted, *self._terms(), until=until, budget=budget, users=self.users
        )

    def forecast(self, time: float) -> Forecast:
        """Return the cascade and direct link as learnt, on at most 8 evenly spread subcarriers."""
        self._need_users()
        return self._users.cascade(checked_number("time", time))

    def forget(self, users: Iterable[UserId]) -> None:
        """Drop users who have left."""
        self._users.forget(list(users))

    def restart(self) -> None:
        """Steer from now on, even if holding has been better."""
        self._policy.switch(is_steering=True)

    def status(self) -> TrackerStatus:
        """Return each user's paths and forecast error, and whether and why the pattern is held."""
        policy, users = self._policy, self._users.values()
        errors = [user.error for user in users if user.error is not None]
        is_hidden = bool(users) and all(user.hides_the_surfaces for user in users)
        return TrackerStatus(
            policy.is_steering,
            policy.reason(any(user.model.is_found for user in users))
            if users
            else "no user has been heard",
            policy.rates[True],
            policy.rates[False],
            10 * math.log10(sum(errors) / len(errors)) if errors else None,
            _LEVEL_WARNING if is_hidden else None,
            tuple(user.status(name) for name, user in self._users.items()),
        )

    def _steer(self, time: float, aperture: Aperture, budget: float | None) -> None:
        spec, channel = find_solver(self.solver), self._users.cascade(time)
        if channel.is_wideband and not spec.wideband:
            middle = len(channel.h_d) // 2
            narrow = Channel.unchecked(None, None, channel.cascaded()[middle], channel.h_d[middle])
            channel = Forecast.with_errors(narrow, channel.reflected_error, channel.direct_error)
        terms = self._terms()
        self._solution = found = solve(channel, aperture, *terms, budget=budget, users=self.users)
        if spec.output == "off":
            self._best = self._shown = self._best if found.states is None else found.states
            return
        self._best = found.phi if found.states is None else found.states
        models = [user.model for user in self._users.values()]
        self._shown = self._prober.perturb(aperture, channel, found, terms[1], spec.in_turn, models)

    def _note_rate(self, time: float, budget: float | None) -> None:
        forecast = self._effective(self._phi(self._shown), time, self._users.band.sample)
        terms, spec = self._terms(), find_solver(self.solver)
        weights = np.array(terms[3] or [1.0] * len(self._users))
        weights, with_beams = weights / (weights.mean() or 1), None
        if not self._policy.is_steering:
            quieter = terms[0], terms[1] / self._surfaces.elements, *terms[2:]
            found = precode(forecast, [0], *quieter, budget=budget, users=self.users)
            with_beams = float(weights @ found.expected_rates)
        if self._policy.is_steering or spec.is_plugin or not spec.in_loop:
            found = precode(forecast, [0], *terms, budget=budget, users=self.users)
        else:
            # Only a solve advances the mean rates that `fair` weights by.
            found = solve(forecast, Alphabet((0j,)), *terms, budget=budget, users=self.users)
            self._solution = replace(found, phi=self._phi(self._best))
        self._policy.note(self._reports, float(weights @ found.expected_rates), with_beams)
        self._reports = 0.0

    def _effective(
        self, phi: Complex, time: float, to_subcarriers: Callable[[Complex], Complex]
    ) -> Forecast:
        """Return E under `phi`, as the direct link of a channel with no surface."""
        from risd.tracking._users import direct_channel

        self._need_users()
        means, errors = self._users.effective(phi, np.array([time]))
        h_d = to_subcarriers(means[0]).conj().transpose(1, 2, 0)
        channel = direct_channel(h_d if self._users.band.is_wideband else h_d[0])
        return Forecast.with_errors(channel, np.zeros(len(self._users)), errors[0])

    def _terms(self) -> tuple[float, float, Any, list[float] | None, Solution | None]:
        """Return the power, noise, solver, weights and start that the solvers' functions take."""
        noise = self.noise
        if noise is None:
            noise = self.tx_power * min(user.noise for user in self._users.values())
        weights = [self.weights.get(name, 1.0) for name in self._users] if self.weights else None
        return self.tx_power, noise, self.solver, weights, self._solution

    def _phi(self, states: ArrayLike) -> Complex:
        # A pattern is told and precoded for several times, and checking it takes a while.
        key = isinstance(states, np.ndarray) and (states.dtype, states.shape, states.tobytes())
        if not key or key != self._checked[0]:
            aperture = self._aperture
            given: Any = checked_states(states, self._counts, aperture.is_continuous)
            phi = given * (aperture.held == FREE) if aperture.is_continuous else aperture.phi(given)
            self._checked = key, phi
        return self._checked[1]

    def _holding(self, fixed: Mapping[int, ArrayLike]) -> Aperture:
        aperture, slices = self._aperture, self._surfaces.slices
        if fixed and aperture.is_continuous:
            raise InputError("a continuous surface has no states in which it could be fixed")
        for index, states in fixed.items():
            if index not in range(len(slices)):
                raise InputError(f"there is no surface {index!r} among {len(slices)} to fix")
            given: Any = checked_states(states, self._counts[slices[index]], False)
            aperture = aperture.holding(slices[index], given)
        return aperture

    def _need_users(self) -> None:
        if not self._users:
            raise InputError("no user has been heard: tell the tracker a report first")


def load_tracking(on_compile: Callable[[], None] | None = None) -> None:
    """Compile or load the tracker's and the predictor's kernels, so that no later call has to."""
    load_prediction(on_compile)
    load_kernels(f"{__package__}.kernels", on_compile)
    tracker = Tracker([(2, 2)], Alphabet.uniform(), 1, 1, "mrt")
    for time in range(4):
        tracker.tell(np.full(4, time), np.ones((1, 1)), time)
