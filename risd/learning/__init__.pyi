from .model._directions import Direction as Direction
from .offline._fit import LogFit as LogFit, fit_readings as fit_readings
from .offline._validation import (
    Check as Check,
    Readings as Readings,
    Verdict as Verdict,
    judge as judge,
)
from .online._modes import (
    Learner as Learner,
    LearnerStatus as LearnerStatus,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
