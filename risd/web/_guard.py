"""What a request must satisfy before the application sees it, and what every answer says."""

import ipaddress
import secrets
import socket
from collections.abc import Collection, Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from risd.common import printable

MAX_REQUEST_BYTES = 8 << 20

_PROXY = "A proxy must pass the Host header on; in nginx, proxy_set_header Host $http_host"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Turns away other sites' pages, those who lack the token, and requests that are too large.

    Args:
        address: that the server listens on.
        names: by which it may be called, besides the usual ones.
        public: the paths of the page's own files. They hold no data, and the page must load before
            it can send its token.
    """

    def __init__(
        self, app: ASGIApp, token: str, address: str, names: Sequence[str], public: Collection[str]
    ) -> None:
        self._app, self._token, self._public = app, token.encode(), public
        #: Whether only this computer can reach the server. Another name means a proxy before it.
        self.is_local = _is_loopback(address) and not names
        self._names = {"localhost", *(name.lower().rstrip(".") for name in names)}
        if not self.is_local:
            own = socket.gethostname().lower()
            self._names |= {own, short := own.partition(".")[0], f"{short}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            code, cause = refusal
            challenge = {"WWW-Authenticate": "Bearer"} if code == 401 else None
            app = JSONResponse({"error": cause}, code, challenge)
        await app(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers, is_reading = Headers(scope=scope), scope["method"] in ("GET", "HEAD")
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            return 403, f"this server is not called '{printable(host)}'; if it is, add --host NAME"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return 403, f"a page from {printable(origin)} may not use this server. {_PROXY}"
        is_public = is_reading and scope["path"] in self._public
        if headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_public:
            return 403, "a page from another site may not use this server"
        if not (is_public or (is_reading and self.is_local)):
            scheme, _, token = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer":
                return 401, "send the token that risd web printed, as Authorization: Bearer TOKEN"
            if not secrets.compare_digest(token.strip().encode(), self._token):
                return 401, "that is not the token; without --token-file, each start has a new one"
        if "transfer-encoding" in headers:
            return 411, "give the request a Content-Length"
        if int(headers.get("content-length", 0)) > MAX_REQUEST_BYTES:
            return 413, f"a request may have {MAX_REQUEST_BYTES >> 20} MiB at most"
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at us, but not an address. A tunnel has any port."""
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            return name in self._names or _is_loopback(name) or not self.is_local
        except ValueError:
            return False


def _is_loopback(address: str) -> bool:
    """Raise ValueError if it is no address at all."""
    return ipaddress.ip_address(address).is_loopback
