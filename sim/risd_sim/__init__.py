"""Simulated rooms, cells and boards. docs/api.md lists what is promised to programs."""

import os as _os
import sys as _sys
from importlib.util import find_spec as _find_spec

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# `gymnasium.make("risd_sim:risd/Room-v0")` expects this import to register the environments. But
# Gymnasium imports NumPy, before which our own command must limit the BLAS threads.
_is_command = _os.path.basename(_sys.argv[0] if _sys.argv else "") in ("risd-sim", "-m")
if "gymnasium" in _sys.modules or (not _is_command and _find_spec("gymnasium")):
    from gymnasium import register as _register

    _register("risd/Room-v0", "risd_sim.lab:RoomEnv", max_episode_steps=256)
    _register(
        "risd/Bench-v0", "risd_sim.lab:BenchEnv", max_episode_steps=256, nondeterministic=True
    )
