from ._modes import (
    Learner as Learner,
    LearnerStatus as LearnerStatus,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
from .prediction._predictor import (
    Accuracy as Accuracy,
    Predictor as Predictor,
    load_prediction as load_prediction,
)
