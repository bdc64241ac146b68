from ._modes import (
    Learner as Learner,
    LearnerStatus as LearnerStatus,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
