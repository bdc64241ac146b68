"""The learner for each mode that measures."""

from collections.abc import Mapping

from risd.common import InputError
from risd.learning.model._groups import Groups
from risd.learning.online._external import ExternalLearner, Guard, unguarded
from risd.learning.online._learner import OnlineLearner
from risd.learning.online._public import Learner
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._status import LearnerStatus
from risd.learning.online.power._learner import PowerLearner
from risd.learning.online.sounding._learner import SoundingLearner
from risd.model import Aperture

__all__ = ["Learner", "LearnerStatus", "OnlineLearner", "SoundingSettings", "make_learner"]


def make_learner(
    mode: str,
    settings: SoundingSettings,
    aperture: Aperture,
    shapes: Mapping[str, tuple[int, int]],
    seed: int = 0,
    guard: Guard = unguarded,
) -> OnlineLearner:
    """Build the learner for `mode`, given each surface's (rows, columns) in the aperture's order.

    This is quick, and raises InputError for settings that cannot work with these surfaces. A
    plug-in is loaded only when the first pattern is asked for, and always called through `guard`.
    """
    if mode not in ("sounding", "power"):
        raise InputError(f'only the modes "sounding" and "power" learn, not {mode!r}')
    if mode == "sounding" and settings.goal != "raise":
        raise InputError('a goal is for control.mode = "power" only')
    groups = Groups(aperture, shapes, settings.group)
    if settings.learner == "risd":
        return (SoundingLearner if mode == "sounding" else PowerLearner)(settings, groups, seed)
    if settings.group != (1, 1):
        raise InputError('only learner = "risd" ties elements into groups; leave `group` out')
    return ExternalLearner(settings, aperture, groups, guard, is_coherent=mode == "sounding")
