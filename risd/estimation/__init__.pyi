from ._directions import Direction as Direction
from ._modes import (
    Learner as Learner,
    LearnerStatus as LearnerStatus,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
from ._offline import LogFit as LogFit, fit_readings as fit_readings
from .prediction._predictor import (
    Accuracy as Accuracy,
    Predictor as Predictor,
    load_prediction as load_prediction,
)
