"""Load the compiled kernels that a mode and a solver need, and no others."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from risd import prediction, solvers, tracking
from risd.control import ControlSettings


class Needs(NamedTuple):
    solvers: tuple[str, ...]
    forecasts: bool
    tracker: bool


def needs_of(settings: ControlSettings, solver: str | None = None) -> Needs:
    """Return what these settings need, with their own solver or with another."""
    info, solver = settings.mode_info, solver or settings.solver
    if "solver" not in info.offers:
        return Needs((), forecasts=False, tracker=False)
    tracker = "paths" in info.offers
    # The daemon tries `sum-rate` beside `lo-risma`, to advise on the choice.
    names = (solver, "sum-rate") if solver == "lo-risma" and not tracker else (solver,)
    return Needs(names, tracker or (not info.reading and settings.predict is not False), tracker)


class Kernels:
    """Loads them at the start, and later on a thread, so that control goes on meanwhile."""

    def __init__(self, on_compile: Callable[[], None]) -> None:
        self.on_compile = on_compile
        self._loaded: set[Needs] = set()
        self._thread: threading.Thread | None = None

    def load(self, needs: Needs) -> None:
        try:
            if needs.solvers:
                solvers.warm_up(self.on_compile, needs.solvers, forecasts=needs.forecasts)
            if needs.tracker:
                tracking.load_tracking(self.on_compile)
            elif needs.forecasts:
                prediction.load_prediction(self.on_compile)
            # This reaches only the libraries that are loaded by now.
            threadpool_limits(1)
        finally:
            # After an error, the first solve meets it again and reports it.
            self._loaded.add(needs)

    def are_ready(self, needs: Needs) -> bool:
        """Return whether they are loaded, and if not, begin to load them."""
        if needs in self._loaded:
            return True
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(
                target=self.load, args=(needs,), name="risd-kernels", daemon=True
            )
            self._thread.start()
        return False
