from ._server import WebServer as WebServer
from ._token import new_token as new_token, stored_token as stored_token
