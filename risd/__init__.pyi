from .bench import Bench as Bench
from .common import InputError as InputError, RisdError as RisdError, SolverError as SolverError
from .files import load_channels as load_channels
from .learning import Learner as Learner
from .messages import Publisher as Publisher, Subscriber as Subscriber
from .model import (
    Alphabet as Alphabet,
    Aperture as Aperture,
    Channel as Channel,
    Decision as Decision,
)
from .prediction import Predictor as Predictor
from .solvers import Solution as Solution, precode as precode, solve as solve
from .tracking import Tracker as Tracker
