"""Hold the daemon's stated activity against what a random testbed is really doing."""

import math

import numpy as np

PERIOD_S = 0.23
#: The daemon has this long to notice that a board has gone or come back.
BOARD_S = 5.0
#: The longest that a command or a message waits for a solve.
TURN_S = 0.1
STALE_S = 1.0
#: The longest that a probe waits for its answer.
PROBE_S = 8.0
SERVING = {"steering", "holding", "following", "searching", "probing"}


class ActivityReferee:
    """Checks both ways: what is stated is so, and what is so is stated."""

    def __init__(self, testbed, checks):
        self.testbed, self.loop, self.checks = testbed, testbed.loop, checks
        #: When the last message of any kind came, and the last from the testbed's own radios.
        self.any_at = self.good_at = -math.inf
        self._state, self._since = None, 0.0
        send = self.loop.send

        def spy(message):
            self.any_at = self.loop.now
            if getattr(message, "users", None) != ("stranger",) and self._is_ours(message):
                self.good_at = self.loop.now
            send(message)

        self.loop.send = spy
        self.loop.every(PERIOD_S, self._check)

    def _is_ours(self, message):
        if self.testbed.has_rounds:
            return getattr(message, "pattern", None) == self.testbed.receiver.answered
        return message.users is not None

    def _calm_for(self, *subjects):
        """Seconds since any of these was in trouble or changed."""
        testbed = self.testbed
        if testbed.troubles.keys() & set(subjects):
            return 0
        return self.loop.now - max(testbed.disturbed_at[subject] for subject in subjects)

    def _check(self):
        loop, testbed = self.loop, self.testbed
        # A stalled daemon states nothing, and a command takes a turn to arrive.
        commands = "pause", *(("pin", name) for name in loop.surfaces)
        commanded_at = max(testbed.noted_at, *(testbed.disturbed_at[each] for each in commands))
        if self._calm_for("host") < TURN_S or loop.now - commanded_at < TURN_S:
            self._state = None
            return
        stated = loop.activity
        if stated.state != self._state or commanded_at > self._since:
            self._state, self._since = stated.state, loop.now
        self.checks[f"says {stated.state}"] += 1
        for claim, holds in self._claims(stated):
            assert holds, f"it says {stated.state}, but {claim}\n{stated.text}"

    def _claims(self, stated):
        loop, testbed, state = self.loop, self.testbed, stated.state
        surfaces = loop.surfaces
        calm = {n: self._calm_for(s, "host", "configuration") for n, s in surfaces.items()}
        well = {name for name in surfaces if calm[name] > BOARD_S or self._never_troubled(name)}
        gone = {name for name, surface in surfaces.items() if self._is_long_gone(surface)}
        names_a_board = state == "no-boards" or "not ready" in stated.text
        yield "every board is well", not names_a_board or well != surfaces.keys()
        yield "a board is gone", not gone or (names_a_board and stated.level == "bad")
        yield "all boards are gone", gone != surfaces.keys() or state == "no-boards"
        if state == "no-boards":
            yield "a board is well", not well
            return
        yield "the pause is another", (state == "paused") == testbed.paused
        if state == "pinned":
            yield "a surface is free", well <= testbed.pinned and testbed.pinned
        elif state != "paused":
            yield "all are pinned", not surfaces.keys() - gone <= testbed.pinned
        yield "nothing is pinned", state != "round-blocked" or testbed.pinned
        yield "nothing is wrong with the solver", state not in ("failing", "surfaces-off")
        yield from self._claims_on_messages(state, well == surfaces.keys())
        if loop.now - self._since > 1:
            yield from self._claims_on_patterns(state, well)

    def _claims_on_messages(self, state, are_boards_well):
        loop, testbed = self.loop, self.testbed
        silence, good_silence = loop.now - self.any_at, loop.now - self.good_at
        settled = self._calm_for("host", "configuration")
        if state == "rejecting":
            yield "nothing has come", min(silence, settled) < 2 + TURN_S
        if testbed.has_rounds:
            yield "a receiver may rest", state not in ("holdover", "fallback", "steering")
            if state in ("probing", "searching", "following") and are_boards_well:
                # A round starts afresh after a board's return.
                boards_calm = self._calm_for(*loop.surfaces.values())
                waited = min(silence, loop.now - self._since, boards_calm)
                yield "nobody measures", waited < PROBE_S
            if state in ("waiting", "unanswered") and are_boards_well:
                answering = not testbed.receiver.silent and good_silence < 0.5
                yield "the receiver answers", not (answering and loop.now - self._since > 2)
            return
        if state in SERVING:
            yield "the radios are silent", min(silence, settled) < STALE_S + TURN_S
        if state in ("waiting", "holdover", "fallback", "rejecting") and are_boards_well:
            # One measurement may be lost to a switch, or be the first after a silence.
            yield "the radios are heard", not self._is_flowing()
        limit = STALE_S + loop.config.control.holdover_s
        # In the end-to-end mode, a board's fault makes good measurements useless.
        if state == "fallback" and testbed.mode == "csi" and self._calm_for("host") > TURN_S:
            yield "it is too soon", good_silence > limit - TURN_S
        if state == "holdover":
            yield "the fallback is due", min(silence, settled) < limit + TURN_S
        if testbed.mode == "csi":
            yield "each report is solved for", state not in SERVING - {"steering"}

    def _claims_on_patterns(self, state, well):
        loop, testbed = self.loop, self.testbed
        for name in well:
            surface = loop.surfaces[name]
            is_still = np.array_equal(surface.states(loop.now - 0.5), surface.states())
            if state in ("paused", "pinned", "holdover", "fallback", "round-blocked"):
                yield "a surface switches", is_still
            if state == "holding" and testbed.has_rounds:
                yield "a surface switches", is_still or self._since_probe() < 1
            if testbed.mode == "end-to-end" and name not in testbed.pinned and self._is_flowing():
                latched = np.array([latch.time for latch in surface.latches[-3:]])
                switches = np.count_nonzero(latched > loop.now - 0.7)
                yield "a surface switches", state != "holding" or switches < 3
                yield "no surface switches", state != "steering" or switches
            if state == "fallback" and name not in testbed.pinned:
                is_off = loop.config.control.fallback == "keep" or np.ptp(surface.states()) == 0
                yield "a surface is on", is_off

    def _is_flowing(self):
        return self._calm_for("near", "far", "host", "configuration") > 1

    def _since_probe(self):
        """A short round may begin and end between two looks."""
        probes = (at for at, d in reversed(self.loop.decisions) if d.phase == "probing")
        return self.loop.now - next(probes, -math.inf)

    def _never_troubled(self, name):
        testbed, surface = self.testbed, self.loop.surfaces[name]
        subjects = surface, "host", "configuration"
        is_untouched = not any(testbed.disturbed_at[s] or s in testbed.troubles for s in subjects)
        return is_untouched and self.loop.now > 1

    def _is_long_gone(self, surface):
        since = self.loop.now - self.testbed.disturbed_at[surface]
        return not surface.plugged and since > 0.5
