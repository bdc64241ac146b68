"""A whole sweep in a drawn scene, scored on the simulator's truth."""

from risd.bench import Backend, Bench, Sweep
from risd.files import CodebookEntry
from risd.receivers import ReceiverSettings


class SceneBackend(Backend):
    def __init__(self, scene, readings):
        self.surfaces, self.meter = [scene.settings], scene.meter(readings)
        self.receivers = [ReceiverSettings(name=f"rx{k}", kind="room") for k in range(scene.users)]

    def show(self, states):
        self._states = states

    def read(self):
        reading = self.meter.measure(self._states)
        return (reading.E[:, 0] if self.meter.scene.has_phase else reading.power_db).tolist()


def sweep_outcome(scene, log, repeats=1):
    codebook = [CodebookEntry(str(n), "", states) for n, states in enumerate(scene.patterns())]
    backend = SceneBackend(scene, repeats * len(codebook))
    with Bench(backend) as bench, Sweep(bench, codebook, log, repeats) as sweep:
        assert all(sweep.run())
        best = sweep.best()
    causes = ("moved",) if scene.speed_mps else ("noise",) * (not scene.fault)
    return backend.meter.score(best.entry.states, best.power_db, best.warnings, causes=causes)
