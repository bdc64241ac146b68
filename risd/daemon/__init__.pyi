from ._commands import steer as steer
from ._signals import Signals as Signals
from ._start import run_daemon as run_daemon
from ._supervisor import Supervisor as Supervisor
