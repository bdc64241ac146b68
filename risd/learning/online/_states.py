"""The states of an online learner, and the events that lead from one to the next.

Each state runs one stage of measurements, which ends with an event. Without `follow` the learner
alternates between a round of probes and holding the pattern that the round found. With `follow` it
first searches for each receiver's line of sight, which works while the receiver moves. Whole rounds
need a static channel, so they come only if there is no such path, and short ones (REFINING) once
the receivers stand still.
"""

from enum import Enum, auto


class State(Enum):
    PROBING = auto()
    HOLDING = auto()
    SEARCHING = auto()
    FOLLOWING = auto()
    REFINING = auto()


class Event(Enum):
    #: The operator asked for a round, the receivers changed, or a stage raised an error.
    RESTART = auto()
    #: A round gave a pattern to serve, or it did not.
    LEARNED = auto()
    FAILED = auto()
    #: The measurements of the pattern being served stopped matching. If its paths are known, the
    #: receiver is taken to have moved.
    MISMATCH = auto()
    MOVED = auto()
    #: A search found a line of sight, or it did not.
    LOCKED = auto()
    NO_PATH = auto()
    #: A followed beam was lost, or all beams stopped moving.
    LOST = auto()
    STILL = auto()


Transitions = dict[tuple[State, Event], State]

STATIC: Transitions = {
    **{(state, Event.RESTART): State.PROBING for state in State},
    (State.PROBING, Event.LEARNED): State.HOLDING,
    (State.PROBING, Event.FAILED): State.PROBING,
    (State.HOLDING, Event.MISMATCH): State.PROBING,
}

#: With `follow`, a baseline or a plug-in goes on asking after its round, and tracks by itself.
CONTINUOUS: Transitions = {**STATIC, (State.PROBING, Event.LEARNED): State.FOLLOWING}

MOBILE: Transitions = {
    **{(state, Event.RESTART): State.SEARCHING for state in State},
    (State.SEARCHING, Event.LOCKED): State.FOLLOWING,
    (State.SEARCHING, Event.NO_PATH): State.PROBING,
    (State.FOLLOWING, Event.LOST): State.SEARCHING,
    (State.FOLLOWING, Event.STILL): State.REFINING,
    (State.REFINING, Event.LEARNED): State.HOLDING,
    (State.REFINING, Event.FAILED): State.FOLLOWING,
    (State.PROBING, Event.LEARNED): State.HOLDING,
    (State.PROBING, Event.FAILED): State.SEARCHING,
    (State.HOLDING, Event.MOVED): State.FOLLOWING,
    (State.HOLDING, Event.MISMATCH): State.SEARCHING,
}
