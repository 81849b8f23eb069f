"""Checks access. The monitor can place orders, so no other web site may reach it through a browser.

Without a token it serves loopback only, and takes only loopback names in Host: that defeats DNS
rebinding. With a token, every route needs it, except that a member's secret reads that member's own account,
and the alerts and metrics, so that a monitoring system need not hold the token. Either way a request from
another origin is refused.
"""

import base64
import hmac
from collections.abc import Callable
from urllib.parse import urlsplit

from aiohttp import web

from daemon.mqtt.embedded import is_loopback

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

_MEMBERS_ROUTES = {f"/api/{name}" for name in ("account", "holdings", "trades", "orders", "events", "story")}
_MONITORING_ROUTES = ("/alerts", "/metrics")  # They name no member, order or position.

OwnerOf = Callable[[bytes], str | None]


class Refusal(Exception):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


def check(request: web.Request, token: str | None, owner_of: OwnerOf) -> str | None:
    """Raises Refusal, or returns the member whose secret was given, or None for the operator."""
    check_site(request, loopback_only=not token)
    if not token or hmac.compare_digest(offered := _offered(request), token.encode()):
        return None
    if (member := owner_of(offered)) is None:
        raise Refusal(401, "the monitor's token is needed, as a bearer token or as the password")
    is_own = request.path in _MEMBERS_ROUTES and request.query.getall("member", []) == [member]
    if not (request.method == "GET" and (is_own or request.path in _MONITORING_ROUTES)):
        raise Refusal(
            401,
            f"this secret is {member}'s, and reads only that member's positions, orders and events, "
            f"as in `paperpit positions --member {member}`: the rest needs the monitor's token",
        )
    return member


def check_site(request: web.Request, *, loopback_only: bool) -> None:
    host = request.headers.get("Host", "")
    try:
        name, origin = urlsplit(f"//{host}").hostname, urlsplit(request.headers.get("Origin", f"//{host}"))
    except ValueError:
        raise Refusal(400, "the Host or Origin header is malformed") from None
    if loopback_only and not is_loopback(name or ""):
        raise Refusal(403, "without a token, the monitor answers only to localhost or a loopback address")
    follows_link = request.method == "GET" and request.path == "/"
    from_elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if origin.netloc.lower() != host.lower() or (from_elsewhere and not follows_link):
        raise Refusal(403, "requests from other web sites are refused")


def basic_credentials(request: web.Request) -> tuple[bytes, bytes] | None:
    """Returns the user name and password of HTTP basic authentication, if there are any."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    try:
        return base64.b64decode(credentials).partition(b":")[::2] if scheme.lower() == "basic" else None
    except ValueError:
        return None


def _offered(request: web.Request) -> bytes:
    """Returns the token offered: a program's bearer token, or a browser's password under any user name."""
    if basic := basic_credentials(request):
        return basic[1]
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return credentials.encode(errors="surrogateescape") if scheme.lower() == "bearer" else b""
