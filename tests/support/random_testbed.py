"""A random testbed on the closed loop, and everything that can happen to it."""

import copy
from collections import Counter, defaultdict

import numpy as np

from risd import Channel
from risd.model import Measurement
from risd_sim.loop import ClosedLoop, Costs, MeasuringReceiver, ReportingRadio, SoundingGnb

MODES = ("csi", "sounding", "power", "end-to-end")
#: One watt, and noise that leaves a random pattern an SNR near 10 dB.
RADIO = {"tx_power_dbm": 30, "noise_dbm": 30}
ANTENNAS = 2
USERS = ("near", "far")
_BRIEF_OR_LONG_S = (0.002, 0.03, 0.13, 0.4, 1.5, 3.0, 13.0)


class RandomTestbed:
    """Everything follows from the seed. `story` lists what has happened, for whoever debugs it."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.story = []
        # Rows of elements, and of groups. Small surfaces are quick, but two makes have 16 rows.
        self.side, self.grid = (16, 2) if self.chance(0.06) else (3, 3)
        self.tables = self._tables(MODES[seed % len(MODES)])
        # A hold time that runs out between a board's last word and publishing cannot be known.
        holds = any(table.get("hold_ms") for table in self.tables["surface"])
        precode = 0 if holds else self.pick(5e-5, 2e-3)
        costs = Costs(self.pick(2e-4, 2e-3, 3e-2), precode, schedule=4 * precode)
        timing = {"usb_latency": self.pick(0, 0, 0.016)}
        self.loop = loop = ClosedLoop(self.tables, seed, costs, timing)
        self.note(f"start {self.tables} {costs} {timing}")
        #: (from, to) for each time that the host stood still.
        self.stalls = []
        #: Who or what is in trouble → in how many ways.
        self.troubles = Counter()
        self.calm_at = 0.0
        #: Who or what → when its last trouble or change ended.
        self.disturbed_at = defaultdict(float)
        #: What the operator has asked for.
        self.paused, self.pinned = False, set()
        #: Every channel that there has been, as (cascade, h_d).
        self.channels = []
        self.radios = {user: self._radio(user) for user in USERS}
        # Following never rests, so a quick receiver would make a long sequence of it.
        follows = self.tables["sounding"]["follow"]
        delay_ms = 300 if follows else self.pick(0, 20, 300)
        self.receiver = MeasuringReceiver(
            loop, None, seed, delay_ms=delay_ms, loss=self.pick(0, 0.05), snr_db=40
        )
        self.gnb = SoundingGnb(
            loop,
            None,
            USERS,
            seed,
            delay=self.pick(0, 0.02),
            sends_time=self.chance(0.7),
            period_ms=self.pick(70, 190),
            staggered=self.chance(0.5),
            noise_db=-30,
        )
        self.move()
        self._set_silence()

    @property
    def mode(self):
        return self.tables["control"]["mode"]

    @property
    def has_rounds(self):
        return self.mode in ("sounding", "power")

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def note(self, what):
        self.noted_at = self.loop.now
        self.story.append(f"{self.loop.now:9.4f} {what}")

    def happen(self):
        """Let one random event happen now."""
        self.pick(
            *2
            * (self.reboot, self.unplug, self.stall, self.silence, self.bad_message, self.reload),
            *(self.freeze, self.noise, self.move, self.pin, self.pause, self.sound),
        )()

    # The channel and the radios

    def move(self):
        self.note("the users move")
        count, repeat = len(self.tables["surface"]), self.side // self.grid
        coarse = self._gaussian(len(USERS), count, self.grid, self.grid, ANTENNAS)
        cascade = coarse.repeat(repeat, 2).repeat(repeat, 3).reshape(len(USERS), -1, ANTENNAS)
        self.channels.append((cascade / repeat**2, self._gaussian(ANTENNAS, len(USERS))))
        for user, radio in self.radios.items():
            radio.channel = self.channel_of(user)
        self.receiver.channel = self.channel_of(USERS[0], antennas=1)
        self.gnb.channel = Channel.from_cascade(*self.channels[-1])
        self.disturbed_at["users"] = self.loop.now

    def channel_of(self, user, antennas=ANTENNAS, epoch=-1):
        (cascade, h_d), k = self.channels[epoch], USERS.index(user)
        return Channel.from_cascade(cascade[k : k + 1, :, :antennas], h_d[:antennas, k : k + 1])

    def silence(self):
        who = ("receiver",) if self.has_rounds else self.pick(USERS, USERS, USERS[:1], USERS[1:])
        seconds = self.pick(*_BRIEF_OR_LONG_S[3:], 13.0)
        self.note(f"{who} fall silent for {seconds} s")
        for each in who:
            self._trouble(each, seconds, self._set_silence)
        self._set_silence()

    def bad_message(self):
        N, loop = len(self.channels[-1][0][0]), self.loop
        shape, scale, fields = self.pick(
            ((1, N + 1, ANTENNAS), 1, {}),
            ((1, N, ANTENNAS + 1), 1, {}),
            ((1, N, ANTENNAS), 1e40, {}),
            ((1, N, ANTENNAS), 0, {}),
            ((1, N, ANTENNAS), 1, {"sampled_at": 1e9}),
            ((1, N, ANTENNAS), 1, {"noise_dbm": 100}),
            ((1, N, ANTENNAS), 1, {"tx_power_dbm": 250}),
        )
        if self.chance(0.7 if self.mode == "csi" else 0.1):
            self.note(f"a stranger reports {shape} × {scale} {fields}")
            channel = Channel.from_cascade(scale * self._gaussian(*shape))
            loop.report(channel, users=("stranger",), **fields)
        else:
            newest = loop.decision().pattern if loop.decisions else 0
            pattern, value = self.pick(
                (newest - 1, np.array([[1e6j]])), (newest + 10**6, np.array([90.0]))
            )
            time = None
            if self.mode == "end-to-end" and self.chance(0.7):
                value, age = self.pick(
                    (np.ones((1, ANTENNAS), complex), 5),
                    (np.ones((1, ANTENNAS), complex), -5),
                    (np.full((1, ANTENNAS), 1e40j), 0),
                    (np.full((1, ANTENNAS), np.nan * 1j), 0),
                )
                time = loop.now - age
            self.note(f"a stranger measures {value} for pattern {pattern} at {time}")
            loop.send(Measurement(pattern, value, time=time))

    # The boards and the host

    def reboot(self):
        self._surface("reboots").reboot()

    def unplug(self):
        seconds = self.pick(*_BRIEF_OR_LONG_S)
        surface = self._surface(f"is unplugged for {seconds} s")
        surface.unplug(seconds)
        self._trouble(surface, seconds)

    def freeze(self):
        seconds = self.pick(*_BRIEF_OR_LONG_S)
        surface = self._surface(f"freezes for {seconds} s")
        surface.freeze(seconds)
        self._trouble(surface, seconds)

    def noise(self):
        seconds = self.pick(*_BRIEF_OR_LONG_S[2:])
        faults = self.pick({"losses": 1}, {"bit_errors": 1e-3}, {"late_replies": 0.3})
        surface = self._surface(f"has {faults} for {seconds} s")
        # Only a checksum keeps a damaged pattern from being confirmed.
        if surface.settings.driver == "risd":
            surface.fault(direction=self.pick("in", "out", "both"), **faults)
            self._trouble(surface, seconds, lambda: surface.fault(**dict.fromkeys(faults, 0)))

    def stall(self):
        seconds = self.pick(*_BRIEF_OR_LONG_S[:-1])
        self.note(f"the host stalls for {seconds} s")
        self.loop.stall(seconds)
        self.stalls.append((self.loop.now, self.loop.now + seconds))
        self._trouble("host", seconds)

    # The operator

    def pin(self):
        name, states = self.pick(*self.loop.surfaces), self.pick(None, 0, 1)
        seconds = self.pick(*_BRIEF_OR_LONG_S[2:])
        self.note(f"{name} is pinned at {states} for {seconds} s")
        self.loop.pin(name, states)
        self.pinned.add(name)

        def unpin():
            self.loop.unpin(name)
            self.pinned.discard(name)

        self._trouble(("pin", name), seconds, unpin)

    def pause(self):
        seconds = self.pick(*_BRIEF_OR_LONG_S[2:])
        self.note(f"a pause of {seconds} s")
        self.loop.pause()
        self.paused = True

        def resume():
            self.loop.resume()
            self.paused = False

        self._trouble("pause", seconds, resume)

    def sound(self):
        self.note("sound")
        self.loop.sound()
        self.disturbed_at["users"] = self.loop.now

    def reload(self):
        self.tables = tables = copy.deepcopy(self.tables)
        surface, control = self.pick(*tables["surface"]), tables["control"]
        table, key, value = self.pick(
            (control, "stale_s", control["stale_s"]),
            (control, "mode", self.pick(*MODES)),
            (control, "solver", self._solver()),
            (control, "synchronise", not control["synchronise"]),
            (surface, "rotation", self.pick(0, 90, 180)),
            (surface, "mirror", not surface.get("mirror")),
            (surface, "port", f"port{len(self.story)}"),
            (surface, "timeout_ms", 700),
        )
        table[key] = value
        self.note(f"a reload with {key} = {value} in {table.get('name', 'control')}")
        self.loop.reload(tables)
        self.disturbed_at["configuration"] = self.loop.now
        self._set_silence()

    def _tables(self, mode):
        control = {
            "mode": mode,
            "solver": self._solver(),
            "interval_ms": self.pick(2, 10, 50),
            "synchronise": self.chance(0.3),
            "stale_s": 1,
            "holdover_s": self.pick(2, 30),
            "fallback": self.pick("off", "keep"),
        }
        group = self.side // self.grid
        return {
            "surface": [self._table(name) for name in self.pick(["east"], ["east", "west"])],
            "control": control,
            "radio": RADIO,
            "sounding": {"group": [group, group], "patterns": 40, "follow": self.chance(0.2)},
        }

    def _table(self, name):
        table = {"name": name, "port": name}
        if self.side == 16 and self.chance(0.8):
            return table | self.pick({"driver": "opensourceris"}, {"driver": "openris"})
        table |= {"rows": self.side, "columns": self.side, "baud": self.pick(921_600, 19_200)}
        table |= self.pick({}, {}, {"bits": 1, "off": False}, {"stuck": [{"row": 0, "state": 1}]})
        return table | ({"hold_ms": 400} if self.chance(0.15) else {})

    def _radio(self, user):
        period, delay = self.pick(0.3, 0.7), self.pick(0, 0.02)
        clock_offset = self.pick(0.0, 1e6) if self.chance(0.25) else None
        self.note(f"{user} reports every {period} s, {delay} s late, its clock at {clock_offset}")
        return ReportingRadio(self.loop, None, period, delay, clock_offset, users=(user,))

    def _solver(self):
        return self.pick("lo-risma", "lo-risma", "sum-rate", "fair")

    def _surface(self, what):
        name = self.pick(*self.loop.surfaces)
        self.note(f"{name} {what}")
        self.disturbed_at[self.loop.surfaces[name]] = self.loop.now
        return self.loop.surfaces[name]

    def _trouble(self, subject, seconds, then=lambda: None):
        def end():
            self.troubles -= Counter([subject])
            self.disturbed_at[subject] = self.loop.now
            then()

        self.troubles[subject] += 1
        self.calm_at = max(self.calm_at, self.loop.now + seconds)
        self.loop.after(seconds, end)

    def _set_silence(self):
        for user, radio in self.radios.items():
            radio.silent = self.mode != "csi" or user in self.troubles
        self.receiver.silent = not self.has_rounds or "receiver" in self.troubles
        self.gnb.silent = {u for u in USERS if self.mode != "end-to-end" or u in self.troubles}

    def _gaussian(self, *shape):
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
