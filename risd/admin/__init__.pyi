from ._client import RefusedError as RefusedError, ask as ask, default_socket as default_socket
from ._requests import (
    GetAlphabets as GetAlphabets,
    GetChannel as GetChannel,
    GetStatus as GetStatus,
    Pause as Pause,
    Pin as Pin,
    Request as Request,
    Resume as Resume,
    SetSolver as SetSolver,
    Sound as Sound,
    Unpin as Unpin,
)
from ._server import AdminServer as AdminServer, NotYet as NotYet
