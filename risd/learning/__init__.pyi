from .baselines import BASELINES as BASELINES, find_learner as find_learner
from .model._directions import Direction as Direction
from .offline._calibration import Calibration as Calibration, calibrate as calibrate
from .offline._choice import Choice as Choice, choose_pattern as choose_pattern
from .offline._fit import LogFit as LogFit, fit_readings as fit_readings
from .offline._goals import Goals as Goals, ReceiverLog as ReceiverLog, gather as gather
from .offline._ranking import Ranking as Ranking, rank_patterns as rank_patterns
from .offline._readings import Readings as Readings
from .offline._validation import (
    Check as Check,
    Verdict as Verdict,
    judge as judge,
)
from .online._modes import (
    Learner as Learner,
    LearnerStatus as LearnerStatus,
    OnlineLearner as OnlineLearner,
    SoundingSettings as SoundingSettings,
    make_learner as make_learner,
)
