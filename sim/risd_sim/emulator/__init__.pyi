from ._base_station import BaseStation as BaseStation, Service as Service
from ._demo import plan_demo as plan_demo, run_demo as run_demo
from ._measuring import BEAM_AZIMUTHS as BEAM_AZIMUTHS
from ._run import Event as Event, emulate as emulate
from ._settings import CONFIG_NAME as CONFIG_NAME, EmulatorSettings as EmulatorSettings, Run as Run
from ._stop import StopRequest as StopRequest
