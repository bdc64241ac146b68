from ._dispatch import dispatch as dispatch
from ._main import main as main
from ._status_view import SurfaceDrawings as SurfaceDrawings, duration as duration
