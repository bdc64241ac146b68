"""Register the environments with Gymnasium, without importing it.

`gymnasium.make("risd_sim:risd/Room-v0")` expects importing `risd_sim` to do that, whichever of the
two a script imports first. But Gymnasium imports NumPy, which a simulated board does not need, and
before which our commands must limit the BLAS threads.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


def register_environments() -> None:
    """Do so now if Gymnasium has been imported, and else as soon as it is."""
    if gymnasium := sys.modules.get("gymnasium"):
        _register(gymnasium)
    else:
        sys.meta_path.insert(0, _AfterImport())


def _register(gymnasium: Any) -> None:
    gymnasium.register("risd/Room-v0", "risd_sim.lab:RoomEnv", max_episode_steps=256)
    gymnasium.register(
        "risd/Bench-v0", "risd_sim.lab:BenchEnv", max_episode_steps=256, nondeterministic=True
    )


class _AfterImport:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "gymnasium" else None
        if spec is not None and spec.loader is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                _register(module)

            loader.exec_module = execute_and_register
        return spec
