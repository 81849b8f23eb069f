import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import urlsplit

import click

from daemon.errors import BadUsage
from daemon.logs import RateLimitedLog
from exchange.terms.products import PRODUCTS
from feeds import values
from paperpit.cli.flags.common import POSITIVE, Parsed
from paperpit.cli.flags.connection import DEFAULT_HTTP

_MONITOR_S = 3

log = logging.getLogger(__name__)


def _tickers(text: str) -> tuple[str, ...]:
    """Checks tickers and keeps their spelling, since vendors want the dot in BRK.B."""
    names = [name.strip().upper() for name in text.strip(", ").split(",")]
    return tuple({values.underlying(name): name for name in names}.values())


def _url(text: str) -> str:
    from daemon.mqtt.embedded import is_loopback

    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc or parts.port == 0:
        raise ValueError("expected http://HOST:PORT or https://HOST, with no user or password")
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise ValueError("the key would cross the network unencrypted: use https")
    return f"{parts.scheme}://{parts.netloc}{parts.path}".rstrip("/")


def _gateway(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"([\w.-]+):([0-9]{1,5})", text)
    if not found or not 0 < int(found[2]) < 65_536:
        raise ValueError("expected HOST:PORT")
    return found[1], int(found[2])


def _days(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(?:([0-9]{1,4})-)?([0-9]{1,4})", text)
    if not found or int(found[1] or 0) > int(found[2]):
        raise ValueError(f"{values.shown(text)} is not a range of days, such as 0-45")
    return int(found[1] or 0), int(found[2])


@contextmanager
def _needs_extra(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f"in paperpit's folder, run `pip install '.[{name}]'`"
        raise BadUsage(f"this bridge needs the package {error.name}: {advice}") from None


class _Held:
    """Asks the daemons what members need. One that does not answer is taken to need what it last did."""

    def __init__(self, addresses: Sequence[str]) -> None:
        from daemon.mqtt.broker import read_secret
        from paperpit.cli.remote.monitor import Monitor

        token = read_secret(None, "http-token", "PAPERPIT_TOKEN")
        self._known = {Monitor(one, _MONITOR_S, token, is_service=True): list[str]() for one in addresses}
        self._failing: dict[Monitor, RateLimitedLog] = {}

    def __call__(self) -> set[str]:
        for monitor in self._known:
            try:
                self._known[monitor] = monitor.ask("held")["symbols"]
            except click.ClickException as error:
                warnings = self._failing.setdefault(monitor, RateLimitedLog(log))
                warnings.warning("Cannot learn what members hold, to keep it quoted: %s.", error.message)
            else:
                if self._failing.pop(monitor, None):
                    log.warning("The daemon at %s answers again, with what members hold.", monitor.url)
        return {symbol for symbols in self._known.values() for symbol in symbols}


_underlyings = click.option("--underlyings", type=Parsed("A,B", _tickers), required=True, help="The classes.")
_broker = click.option(
    "--broker", metavar="URL", envvar="PAPERPIT_BROKER", help="[default: mqtt://127.0.0.1:1883]"
)


@click.group(context_settings={"show_default": True})
def command() -> None:
    """Publish a vendor's live quotes and sales to the daemon, until Ctrl-C.

    Keys come from the environment or from systemd credentials, and never from a flag.
    """


@command.command()
@_underlyings
@_broker
@click.option("--dte", type=Parsed("FROM-TO", _days), default="0-45", help="Days to expiry.")
@click.option("--within", type=POSITIVE, default="10", help="Strikes within this percentage of the stock.")
@click.option("--max-series", type=click.IntRange(1, 10_000), default=200, help="What your plan allows.")
@click.option("--feed", type=click.Choice(["indicative", "opra"]), default="indicative", help="For options.")
@click.option("--stock-feed", type=click.Choice(["iex", "sip"]), default="iex", help="For stocks.")
@click.option("--live-account", is_flag=True, help="The key is not a paper account's. No order is ever sent.")
@click.option(
    "--http",
    metavar="HOST:PORT",
    envvar="PAPERPIT_HTTP",
    multiple=True,
    default=[DEFAULT_HTTP],
    help="The daemon's monitor, which says what members hold. Give it once for each shard.",
)
@click.option(
    "--url", type=Parsed("URL", _url), help="Use this server for Alpaca's, such as another paperpit."
)
def alpaca(
    underlyings: tuple[str, ...],
    broker: str | None,
    dte: tuple[int, int],
    within: float,
    max_series: int,
    feed: str,
    stock_feed: str,
    live_account: bool,
    http: tuple[str, ...],
    url: str | None,
) -> None:
    """The series nearest the money, and all that members hold or have orders in.

    It reads APCA_API_KEY_ID and APCA_API_SECRET_KEY. The free feed is indicative, and is not OPRA's quotes.
    """
    from paperpit.bridges.running import read_key, run
    from paperpit.bridges.selection import Wanted

    for name in map(values.underlying, underlyings):
        if name in PRODUCTS and PRODUCTS[name].kind == "index":
            raise BadUsage(
                f"--underlyings: {name} is an index, and Alpaca's stock feeds have no level for it"
            )
    keys = read_key("alpaca-key", "APCA_API_KEY_ID"), read_key("alpaca-secret", "APCA_API_SECRET_KEY")
    with _needs_extra("alpaca"):
        from paperpit.bridges.alpaca import Alpaca
        from paperpit.bridges.alpaca_clients import Access
    if feed == "indicative":
        click.echo(
            "Alpaca's indicative feed is not OPRA's quotes, so fills on it are only a guide.", err=True
        )
    access = Access(*keys, feed, stock_feed, not live_account, url)
    run(Alpaca(access, underlyings, Wanted(*dte, within, max_series), _Held(http)), broker)


@command.command()
@_underlyings
@_broker
@click.option(
    "--schema",
    type=click.Choice(["cmbp-1", "cbbo-1s"]),
    default="cmbp-1",
    help="Every change in the NBBO, or one a second.",
)
@click.option("--stocks", metavar="DATASET", help="Take the stocks' quotes from this one, such as EQUS.MINI.")
@click.option("--gateway", type=Parsed("HOST:PORT", _gateway), help="Use this gateway for Databento's.")
def databento(
    underlyings: tuple[str, ...],
    broker: str | None,
    schema: str,
    stocks: str | None,
    gateway: tuple[str, int] | None,
) -> None:
    """Every series of the classes, from OPRA. It reads DATABENTO_API_KEY."""
    from paperpit.bridges.running import read_key, run

    if stocks is not None and not re.fullmatch(r"[A-Za-z0-9]+\.[A-Za-z0-9]+", stocks):
        raise BadUsage(f"--stocks: {values.shown(stocks)} is not a dataset's name, such as EQUS.MINI")
    key = read_key("databento-key", "DATABENTO_API_KEY")
    with _needs_extra("databento"):
        from paperpit.bridges.databento import Databento
    if not stocks:
        click.echo(
            "OPRA has no stock prices, which expiry needs: give --stocks, or settle by hand.", err=True
        )
    run(Databento(key, underlyings, schema, stocks and stocks.upper(), gateway), broker)
