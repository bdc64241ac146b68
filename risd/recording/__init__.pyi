from ._format import Header as Header
from ._measurements import recorded_measurements as recorded_measurements
from ._replay import Comparison as Comparison, recordings_at as recordings_at, replay as replay
from ._settings import RecordingSettings as RecordingSettings
from ._writer import Recorder as Recorder
