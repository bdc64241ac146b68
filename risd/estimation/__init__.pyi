from ._modes import (
    Learner as Learner,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
