"""The Alpaca bridge, with the real client, against a local server that can refuse as Alpaca's is said to."""

import time
from datetime import timedelta

import msgpack
import pytest
from aiohttp import web
from click.testing import CliRunner

from daemon.errors import BadUsage
from exchange.terms.symbols import parse_contract
from paperpit.bridges import alpaca, alpaca_clients
from paperpit.bridges.alpaca_clients import Access
from paperpit.bridges.running import Interrupted, read_key, today
from paperpit.bridges.selection import Wanted, choose, nearest_first
from paperpit.cli.commands.bridge import command
from tests.paperpit.bridges.helpers import bridging, series, until
from tests.processes import free_port

KEY, SECRET = "PKTESTKEYID", "s3cr3t-of-the-test"


class Server:
    def __init__(self):
        self.url = f"http://127.0.0.1:{free_port()}"
        self.listed = [series(strike, right) for strike in range(40, 61) for right in "CP"]
        self.status, self.login_errors, self.limit = 200, [], 4
        self.sockets, self.subscribed = {}, {}

    async def snapshots(self, _request):
        body = {"XYZ": {"latestTrade": {"p": 50.2}}} if self.status == 200 else {"message": "forbidden."}
        return web.json_response(body, status=self.status)

    async def contracts(self, request):
        start = int(request.query.get("page_token", 0))
        end = start + int(request.query["limit"])
        page = [{"symbol": symbol, "open_interest": "77"} for symbol in self.listed[start:end]]
        token = str(end) if end < len(self.listed) else None
        return web.json_response({"option_contracts": page, "next_page_token": token})

    async def stream(self, request):
        name, socket = request.match_info["feed"], web.WebSocketResponse()
        await socket.prepare(request)
        self.sockets[name], self.subscribed[name] = socket, (symbols := set())
        await self.send(name, T="success", msg="connected")
        async for frame in socket:
            asked = msgpack.unpackb(frame.data)
            if asked["action"] == "auth" and self.login_errors:
                await self.send(name, T="error", **self.login_errors.pop())
            elif asked["action"] == "auth":
                await self.send(name, T="success", msg="authenticated")
            elif asked["action"] == "unsubscribe":
                symbols -= set(asked.get("quotes", ()))
            elif len(symbols | set(asked["quotes"])) > self.limit:
                await self.send(name, T="error", code=405, msg="symbol limit exceeded")
            else:
                symbols |= set(asked["quotes"])
        return socket

    async def send(self, name, age_s=0, **message):
        stamp = msgpack.Timestamp.from_unix(time.time() - age_s)
        await self.sockets[name].send_bytes(msgpack.packb([message | {"t": stamp}]))

    async def quote(self, symbol, bid, ask, **more):
        name = "iex" if symbol == "XYZ" else "indicative"
        await self.send(name, T="q", S=symbol, bp=bid, ap=ask, **{"bs": 3, "as": 4}, **more)

    async def follows(self, *symbols):
        await until(lambda: self.subscribed.get("indicative") == set(symbols))

    def bridge(self, held=set):
        access = Access(KEY, SECRET, "indicative", "iex", True, self.url)
        return alpaca.Alpaca(access, ["XYZ"], Wanted(0, 45, 10, 4), held)


@pytest.fixture
async def server(monkeypatch):
    monkeypatch.setattr(alpaca, "ROUND_S", 0.01)
    monkeypatch.setattr(alpaca_clients, "CONTRACTS_PAGE", 15)
    made, app = Server(), web.Application()
    app.router.add_get("/v2/stocks/snapshots", made.snapshots)
    app.router.add_get("/v2/options/contracts", made.contracts)
    app.router.add_get("/{version}/{feed}", made.stream)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", int(made.url.rpartition(":")[2])).start()
    yield made
    await runner.cleanup()


def straddles(*strikes, days=20):
    return [series(strike, right, days) for strike in strikes for right in "CP"]


async def test_it_follows_the_stock_the_members_and_the_day_within_the_limit(server, listener, monkeypatch):
    held = set()
    async with bridging(server.bridge(held.copy), listener):
        await server.follows(*straddles(50, 51))
        await server.quote(series(50), 1.0, 1.1)
        await until(lambda: listener.standing() == {series(50): (1.0, 1.1)})
        await server.quote("XYZ", 58.29, 58.31)
        await server.follows(*straddles(58, 59))
        await until(lambda: listener.standing() == {"XYZ": (58.29, 58.31)})

        held |= {series(40, "P"), series(41, days=-1), "XYZ", "ABC991218C00050000"}
        await server.follows(series(40, "P"), *straddles(58), series(59))
        held.clear()
        server.listed += straddles(58, days=27)
        monkeypatch.setattr(alpaca, "today", lambda: today() + timedelta(1))
        await server.follows(*straddles(58), *straddles(58, days=27))
    assert [(row["symbol"], row["qty"]) for row in listener.rows("open_interest")] == [(series(50), 77)]


async def test_what_is_late_unreadable_or_not_firm_never_stands(server, listener):
    symbols = straddles(50, 51)
    async with bridging(server.bridge(), listener):
        await server.follows(*symbols)
        for symbol in symbols:
            await server.quote(symbol, 1.0, 1.1)
        await server.quote(symbols[0], 2.0, 2.1, age_s=60)
        await server.quote(symbols[1], "x", 2.1)
        await server.quote(symbols[2], 2.0, 2.1, c="T")
        await server.send("indicative", T="t", S=symbols[3], p=1.05, s=2, c="f")
        await server.send("indicative", T="t", S=symbols[3], p=1.06, s=3, c="I", age_s=900)
        await until(lambda: len(listener.rows("last_sale")) == 2)
        assert listener.standing() == {symbols[3]: (1.0, 1.1)}
    sales = [(row["price"], row["qty"], row["condition"]) for row in listener.rows("last_sale")]
    assert sales == [(1.05, 2, "spread"), (1.06, 3, "late")]


async def test_a_lost_or_mute_stream_is_a_gap(server, listener, monkeypatch):
    async with bridging(server.bridge(), listener):
        await server.follows(*straddles(50, 51))
        await server.quote(series(50), 1.0, 1.1)
        await until(listener.standing)
        del server.subscribed["indicative"]
        await server.sockets["iex"].close()
        await until(lambda: listener.gaps() == 1 and not listener.standing())
        await server.follows(*straddles(50, 51))
        await server.quote(series(50), 1.2, 1.3)
        await until(listener.standing)
        monkeypatch.setattr(alpaca, "MUTE_S", 0)
        await until(lambda: listener.gaps() == 2 and not listener.standing())


async def test_a_second_connection_is_named_and_waited_out(server, listener, caplog):
    server.login_errors = [{"code": 406, "msg": "connection limit exceeded"}] * 3
    async with bridging(server.bridge(), listener):
        await server.follows(*straddles(50, 51))
    waits = [record.args[2] for record in caplog.records if "another connection" in record.getMessage()]
    assert len(waits) == 3 and waits == sorted(waits)


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("status", 403, r"refused the key \(HTTP 403\): check APCA_API_KEY_ID"),
        ("login_errors", [{"code": 402, "msg": f"auth failed: {SECRET}"}], r"key \(auth failed: \*\*\*\)"),
        ("login_errors", [{"code": 409, "msg": "insufficient subscription"}], "plan does not include"),
        ("limit", 3, "plan allows fewer symbols .* lower --max-series"),
    ],
)
async def test_a_refusal_names_its_cause(server, listener, setting, value, cause):
    setattr(server, setting, value)
    with pytest.raises(BadUsage, match=cause):
        async with bridging(server.bridge(), listener):
            await until(lambda: False)


def test_a_server_that_is_away_is_named_in_a_few_words():
    access = Access("id", "secret", "indicative", "iex", True, f"http://127.0.0.1:{free_port()}")
    with pytest.raises(Interrupted, match=r"^a request got no answer \(Connection refused\)$"):
        alpaca_clients.Requests(access).snapshots(["XYZ"])


def test_classes_share_the_limit_after_what_is_held():
    contracts = map(parse_contract, straddles(40, 49, 50) + straddles(45, days=30))
    ranked = nearest_first(contracts, 49.9, 10)
    assert ranked == [*straddles(50), *straddles(45, days=30), *straddles(49)]
    assert choose({"z", "a1"}, [["a1", "a2", "a3", "a4"], ["b1"]], 5) == {"z", "a1", "b1", "a2", "a3"}


def test_a_credential_comes_before_the_environment_and_is_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("SOME_KEY", "two\nlines")
    with pytest.raises(BadUsage, match=r"^SOME_KEY, or the credential some-key, is not one word of ASCII$"):
        read_key("some-key", "SOME_KEY")
    (tmp_path / "some-key").write_text(SECRET + "\n")
    assert read_key("some-key", "SOME_KEY") == SECRET


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("alpaca --underlyings SPY", "set APCA_API_KEY_ID"),
        ("databento --underlyings SPY", "set DATABENTO_API_KEY"),
        ("alpaca --underlyings SPX", "SPX is an index"),
        ("alpaca --underlyings SPY --dte 9-3", "not a range of days"),
        ("alpaca --underlyings SPY --url http://host.invalid", "use https"),
        ("databento --underlyings SPY --gateway nowhere", "HOST:PORT"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_contacted(words, cause):
    no_keys = dict.fromkeys(("APCA_API_KEY_ID", "DATABENTO_API_KEY", "CREDENTIALS_DIRECTORY"))
    result = CliRunner().invoke(command, words.split(), env=no_keys)
    assert result.exit_code == 2 and cause in result.output
