"""What every request passes through: the token, the size limit, and defensive headers."""

import hashlib
import hmac
import time

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sweep.service.quotas import Quotas

COOKIE = "qnsweep_session"
SESSION_SECONDS = 12 * 3600
# Only a script of the page's own origin can send this, so another site cannot borrow the cookie.
PAGE_HEADER = "x-qnsweep-page"

# The sign-in page holds no data, and a browser cannot send a token for it.
_PUBLIC = ("/health", "/", "/page.js", "/page.css")
_HEADERS = {
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def session(token: str, expiry: int) -> str:
    """A cookie's value, which lets the page's links work without giving away the token."""
    return f"{expiry}.{hmac.new(token.encode(), str(expiry).encode(), hashlib.sha256).hexdigest()}"


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode("latin-1", "replace"), wanted.encode())


class Guards:
    def __init__(self, app: ASGIApp, token: str, quotas: Quotas) -> None:
        self.app, self.token, self.quotas = app, token, quotas

    def _is_signed_in(self, request: Request) -> bool:
        if "authorization" in request.headers:
            scheme, _, given = request.headers["authorization"].partition(" ")
            return scheme.lower() == "bearer" and _same(given.strip(), self.token)
        cookie = request.cookies.get(COOKIE, "")
        expiry = cookie.partition(".")[0][:12]
        if not expiry.isdecimal() or int(expiry) < time.time():
            return False
        from_page = request.method in ("GET", "HEAD") or PAGE_HEADER in request.headers
        return from_page and _same(cookie, session(self.token, int(expiry)))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, received = Request(scope), 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            self.quotas.require("max_body_bytes", received, 413)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        refusal: Response | None = None
        length = int(request.headers.get("content-length", 0))
        if not (
            scope["path"] in _PUBLIC and request.method in ("GET", "HEAD")
        ) and not self._is_signed_in(request):
            detail = "send the service's token, as Authorization: Bearer TOKEN"
            refusal = JSONResponse({"detail": detail}, 401, {"www-authenticate": "Bearer"})
        elif length > self.quotas.max_body_bytes:
            refusal = JSONResponse(
                {"detail": self.quotas.refusal("max_body_bytes", length).message}, 413
            )
        return await (refusal or self.app)(scope, counted, with_headers)
