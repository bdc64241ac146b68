from ._base_station import BaseStation as BaseStation, Service as Service
from ._demo import run_demo as run_demo
from ._run import CONFIG_NAME as CONFIG_NAME, Event as Event, emulate as emulate
from ._settings import EmulatorSettings as EmulatorSettings
