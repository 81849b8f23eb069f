"""Queries a daemon's monitor over HTTP."""

import http.client
import os
from contextlib import closing
from urllib.parse import urlencode, urlsplit

import orjson

from daemon.errors import BadUsage, CheckFailed
from exchange.terms.events import Json

_TIMEOUT_S = 20


class Unreachable(CheckFailed):
    """No daemon answered."""


def as_query(params: dict[str, object]) -> dict[str, str]:
    def text(value: object) -> str:
        if isinstance(value, tuple):
            return ",".join(value)
        return str(value).lower() if isinstance(value, bool) else str(value)

    return {name: text(value) for name, value in params.items() if value not in (None, ())}


class Monitor:
    """Uses http.client, which imports quickly and never sends the token through a proxy or a redirect."""

    def __init__(
        self,
        address: str,
        timeout_s: float = _TIMEOUT_S,
        token: str | None = None,
        *,
        is_service: bool = False,
    ) -> None:
        """With `is_service`, errors advise an operator, and not someone at a terminal."""
        try:
            url = f"127.0.0.1:{address}" if address.isdigit() else address
            parts = urlsplit(url if "://" in url else f"http://{url}")
            kind = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}[parts.scheme]
            if not parts.hostname or parts.username:
                raise ValueError
            self._connection = kind(parts.hostname, parts.port, timeout=timeout_s)
        except (ValueError, KeyError, http.client.InvalidURL):
            raise BadUsage("--http: expected HOST:PORT or a URL, as in 127.0.0.1:8642") from None
        self.host = parts.hostname
        self._token = token
        self._to_start = "start it" if is_service else "start `paperpit demo` or `paperpit run`"
        self._token_place = "the credential http-token or PAPERPIT_TOKEN" if is_service else "PAPERPIT_TOKEN"
        self._prefix = parts.path.rstrip("/")
        self.url = f"{parts.scheme}://{parts.netloc}{self._prefix}"

    def ask(self, route: str, **params: object) -> Json:
        token = (self._token or os.environ.get("PAPERPIT_TOKEN", "")).strip()
        path = f"{self._prefix}/api/{route}?{urlencode(as_query(params), errors='replace')}"
        try:
            with closing(self._connection) as connection:
                connection.request("GET", path, headers={"Authorization": f"Bearer {token}".encode()})
                response = connection.getresponse()
                body = response.read()
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise Unreachable(
                f"no daemon answers at {self.url} ({cause}): "
                f"{self._to_start}, or give its address with --http"
            ) from None
        return self._parse_response(response.status, body)

    def _parse_response(self, status: int, body: bytes) -> Json:
        try:
            view: Json = dict(orjson.loads(body))
            cause = None if status == 200 else str(view["error"])
        except (ValueError, TypeError, KeyError):
            raise Unreachable(f"{self.url} is not a paperpit monitor: give its address with --http") from None
        if status == 401:
            why = f" ({cause})" if self._token or os.environ.get("PAPERPIT_TOKEN") else ""
            raise CheckFailed(f"{self.url} needs its token: put it in {self._token_place}{why}")
        if cause:
            raise BadUsage(cause) if status == 400 else CheckFailed(cause)
        return view
