"""Who may ask, how often, and what becomes of a socket that does not keep up."""

import asyncio
import os
import socket
from contextlib import AsyncExitStack

import aiohttp
import msgspec
import pytest
from alpaca.data.historical import OptionHistoricalDataClient
from alpaca.trading.requests import GetOrdersRequest, ReplaceOrderRequest

from daemon.alpaca import data_stream, limits, sockets, trade_stream
from daemon.alpaca.access import read_keys
from daemon.app import running
from daemon.config import Config, DaemonSettings
from daemon.errors import BadUsage
from exchange.terms.inputs import SetSettings
from feeds import wire
from tests.daemon.alpaca.helpers import Bot, limit, refused
from tests.daemon.helpers import CALL, order, writer_blocked
from tests.daemon.monitor.helpers import fetch, post
from tests.processes import ALWAYS_OPEN, PATIENCE_S, Daemon, paperpit

TOKEN, ANN, BOB = "the-monitors-own-token", "anns-secret-0123456789", "bobs:secret-0123456789"
CARL, DORA = "carls-secret-0123456789", "doras-secret-0123456789"


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    config = ALWAYS_OPEN + '[daemon]\nmember_secrets_file = "secrets"\nmax_order_rate = 1\n'
    daemon = Daemon(tmp_path_factory.mktemp("locked") / "daemon", http=True, config=config)
    daemon.config.with_name("secrets").write_text(
        f"# Ours\nann:{ANN}\r\n\nbob: {BOB}\nflood:{'f' * 16}\ncarl:{CARL}\ndora:{DORA}"
    )
    yield daemon.start(env={"PAPERPIT_TOKEN": TOKEN})
    assert daemon.stop() == 0
    kept = daemon.log.encode() + b"".join(path.read_bytes() for path in daemon.db.parent.glob("*.db*"))
    assert not any(text.encode() in kept for text in (ANN, BOB, TOKEN, "Traceback"))


async def ask(socket, message):
    await socket.send_json(message)
    return msgspec.json.decode((await socket.receive()).data)


def hello(member, secret="anything"):
    return {"action": "auth", "key": member, "secret": secret}


def test_a_member_reads_its_own_positions_and_stories_with_its_secret(locked):
    def run(secret, *words):
        environment = os.environ | {"PAPERPIT_TOKEN": secret}
        return paperpit(*words, "--http", locked.http_url, env=environment)

    def status(secret, path):
        return fetch(locked.http_url + path, Authorization=f"Bearer {secret}")[:2]

    Bot(locked, "carl", CARL).trading.submit_order(limit(CALL, "buy", 1, 0.50, client_order_id="mine"))
    assert "carl" in run(CARL, "positions", "--member", "carl", "--greeks").stdout
    assert "Accepted an order to buy 1" in run(CARL, "explain", "carl", "mine").stdout
    assert "--member carl" in run(CARL, "positions").stderr
    for path in (
        "/api/account?member=ann",
        "/api/orders",
        "/api/orders?member=carl,ann",
        "/api/orders?member=ann&member=carl",
        "/api/members?member=carl",
        "/api/held?member=carl",
    ):
        assert status(CARL, path)[0] == 401, path
    assert "warnings" in status(DORA, "/alerts")[1] and status(DORA[:-1], "/alerts")[0] == 401
    code, metrics = status(DORA, "/metrics")
    assert code == 200 and "carl" not in metrics
    assert status(CARL[:-1], "/api/account?member=carl")[0] == 401
    assert "carl" in status(TOKEN, "/api/story?member=dora&id=1")[1]["error"]
    assert status(DORA, "/api/story?member=dora&id=1") == (404, {"error": "dora has no order '1'"})
    assert "short enough to guess" not in locked.log


def test_a_secret_reaches_its_own_account_and_nothing_else(locked):
    ann, bob = Bot(locked, "ann", ANN), Bot(locked, "bob", BOB)
    with bob.trade_updates() as heard:
        hers = ann.trading.submit_order(limit(CALL, "buy", 1, 0.50, client_order_id="1"))
        for reach in (
            lambda: bob.trading.get_order_by_id(hers.id),
            lambda: bob.trading.get_order_by_client_id("1"),
            lambda: bob.trading.cancel_order_by_id(hers.id),
            lambda: bob.trading.replace_order_by_id(hers.id, ReplaceOrderRequest(qty=2)),
        ):
            with refused(404, 40410000):
                reach()
        assert bob.trading.cancel_orders() == bob.trading.get_orders(GetOrdersRequest(status="all")) == []
        body = {"member": "ann", "symbol": CALL, "qty": 1, "side": "buy", "type": "limit", "limit_price": 0.4}
        his = bob.trading.post("/orders", body | {"client_order_id": "1"})
        assert str(heard.first(1)[0].order.id) == his["id"]
    assert ann.trading.get_orders() == [hers]
    halt = {"type": "session", "state": "halt"}
    assert post(locked, halt, **ann.headers)[0] == post(locked, halt, Authorization=f"Bearer {ANN}")[0] == 401
    assert fetch(f"{locked.http_url}/api/status", **ann.headers)[0] == 401
    assert fetch(f"{locked.http_url}/v2/../api/status", **ann.headers)[0] in (401, 404)
    assert fetch(f"{locked.http_url}/v2/account", Host="desk.test", **ann.headers)[0] == 200
    basic = OptionHistoricalDataClient("bob", BOB, use_basic_auth=True, url_override=locked.http_url)
    assert basic.get("/options/quotes/latest", {"symbols": "NONE"}) == {"quotes": {}}


@pytest.mark.parametrize(
    ("member", "secret"), [("ann", BOB), ("ann", TOKEN), ("cat", ANN), (ANN, "ann"), ("ann", "é")]
)
async def test_a_wrong_secret_opens_no_route_and_no_stream(locked, member, secret):
    bot = Bot(locked, member, secret)
    for route in (bot.trading.get_account, bot.trading.get_clock, bot.trading.get_watchlists):
        with refused(401, 40110000, "the key id or its secret is wrong"):
            route()
    async with aiohttp.ClientSession(locked.http_url) as session:
        async with session.ws_connect("/stream") as trades:
            assert (await ask(trades, hello(member, secret)))["data"]["status"] == "unauthorized"
            assert (await trades.receive()).type == aiohttp.WSMsgType.CLOSE
        async with session.ws_connect("/v1beta1/indicative") as quotes:
            await quotes.send_bytes(msgspec.msgpack.encode(hello(member, secret)))
            said = [msgspec.msgpack.decode(message.data)[0] async for message in quotes]
            assert [each.get("code") for each in said] == [None, 402]


def test_the_order_rate_holds_and_still_lets_a_member_out(locked):
    bot, placed = Bot(locked, "flood", "f" * 16), []
    with refused(429, 42910000, "over the limit of 1 inputs a second"):
        for _ in range(200):
            placed.append(bot.trading.submit_order(limit(CALL, "buy", 1, 0.50)))
    assert len(bot.trading.cancel_orders()) == len(placed) >= 9


def test_a_token_alone_admits_no_member():
    with pytest.raises(Exception, match="no members' secrets"):
        read_keys(None, TOKEN).member("ann", TOKEN)


@pytest.mark.parametrize(
    ("text", "token", "cause"),
    [
        (f"ann:{ANN}", None, "the monitor needs a token"),
        ("# ann", None, "the monitor needs a token"),
        (f"\n{ANN}", TOKEN, "line 2 of the members' secrets: expected MEMBER:SECRET"),
        ("ann:short", TOKEN, "at least 16 characters"),
        (f"ann:{ANN}é", TOKEN, "printable ASCII"),
        (f"ann:{ANN}\nann:{BOB}", TOKEN, "has a secret already"),
        (f"ann:{ANN}\nbob:{ANN}", TOKEN, "another member's"),
        (f"ann:{TOKEN}", TOKEN, "the monitor's token"),
    ],
)
def test_unsafe_secrets_stop_the_start_without_being_shown(text, token, cause):
    with pytest.raises(BadUsage, match=cause) as caught:
        read_keys(text, token)
    assert ANN not in caught.value.message and TOKEN not in caught.value.message


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://example.test"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.test"},
    ],
)
async def test_another_site_reaches_no_route_and_no_stream(bot, headers):
    async with aiohttp.ClientSession(bot.daemon.http_url, headers=headers | bot.headers) as session:
        for method, path in (("GET", "/v2/account"), ("POST", "/v2/orders"), ("OPTIONS", "/v2/orders")):
            async with session.request(method, path) as response:
                assert (response.status, (await response.json())["code"]) == (403, 40310000)
        for path in ("/stream", "/v1beta1/opra"):
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect(path)


def test_a_key_id_must_be_a_members_name(open_daemon):
    with refused(401, 40110000, "must be a member's name"):
        Bot(open_daemon, "venue:C").trading.get_account()
    assert fetch(f"{open_daemon.http_url}/v2/account")[0] == 401


async def test_the_quote_stream_says_what_it_will_not_send(bot):
    async with (
        aiohttp.ClientSession(bot.daemon.http_url) as session,
        session.ws_connect("/v1beta1/opra") as quotes,
    ):

        async def answers(message, count):
            await quotes.send_bytes(msgspec.msgpack.encode(message))
            return [msgspec.msgpack.decode(await quotes.receive_bytes())[0] for _ in range(count)]

        await answers(hello(bot.member), 2)
        too_many = [bot.option(strike + 1) for strike in range(data_stream.MAX_SYMBOLS + 1)]
        for asked, code in (({"lulds": ["*"]}, 410), ({"quotes": ["*"]}, 400), ({"quotes": too_many}, 405)):
            error, subscription = await answers({"action": "subscribe", **asked}, 2)
            assert (error["code"], subscription["quotes"]) == (code, [])
        assert (await answers({"action": "subscribe", "quotes": too_many[:2]}, 1))[0]["quotes"] == too_many[
            :2
        ]
        assert (await answers({"action": "unsubscribe", "quotes": too_many[:1]}, 1))[0]["quotes"] == too_many[
            1:2
        ]
        await quotes.send_bytes(b"\x81\xa1a" * 100_000)
        assert (await quotes.receive()).type == aiohttp.WSMsgType.CLOSE


@pytest.fixture
async def inside(tmp_path):
    """A daemon in this process, so that its limits can be lowered. Gives its host and a session."""
    settings = DaemonSettings(db=tmp_path / "db", listen=("127.0.0.1", 0), http=("127.0.0.1", 0))
    ready, done = asyncio.Future(), asyncio.Event()

    async def run():
        async with running(Config([SetSettings(changes={"schedule": "always_open"})], settings)) as app:
            ready.set_result(app)
            await done.wait()

    def small_buffer(address):
        made = socket.socket(*address[:3])
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        return made

    task = asyncio.create_task(run())
    app = await asyncio.wait_for(ready, PATIENCE_S)
    connector = aiohttp.TCPConnector(socket_factory=small_buffer)
    async with aiohttp.ClientSession(app.monitor_url, connector=connector) as session:
        yield app.service, session
    done.set()
    await task


@pytest.mark.parametrize(
    "bound", [(trade_stream, "MAX_BACKLOG", 500), (sockets, "SEND_S", 0.2)], ids=["backlog", "time"]
)
async def test_a_socket_that_stops_reading_is_closed_while_trading_goes_on(inside, monkeypatch, bound):
    host, session = inside
    monkeypatch.setattr(*bound)
    monkeypatch.setattr(limits, "MAX_SOCKETS_A_MEMBER", 1)

    async def has_room():
        async with session.ws_connect("/stream") as another:
            return (await ask(another, hello("ann")))["data"]["status"] == "authorized"

    async with session.ws_connect("/stream") as stuck, asyncio.timeout(PATIENCE_S):
        await ask(stuck, hello("ann"))
        await ask(stuck, {"action": "listen", "data": {"streams": ["trade_updates"]}})
        stuck._conn.transport.pause_reading()
        assert not await has_room()
        sent = 0
        while not await has_room():
            batch = [order(f"{sent + n:0128}", member="ann", tif="ioc") for n in range(100)]
            answers = await asyncio.gather(*(host.submit(wire.decode(each)) for each in batch))
            assert all(events[-1]["type"] == "cancelled" for events in answers)
            sent += len(batch)
        stuck._conn.transport.abort()
    assert host.health().sockets_dropped == 1


@pytest.mark.parametrize("path", ["/stream", "/v2/iex"])
async def test_a_quiet_socket_that_answers_no_ping_is_counted_as_dropped(inside, monkeypatch, path):
    host, session = inside
    monkeypatch.setattr(sockets, "_PING_S", 0.05)
    async with session.ws_connect(path, autoping=False) as stuck, asyncio.timeout(PATIENCE_S):
        await stuck.send_json(hello("ann"))
        async for _ in stuck:
            pass
        while not host.health().sockets_dropped:
            await asyncio.sleep(0.005)
    assert host.health().sockets_dropped == 1


async def test_a_silent_socket_is_closed_and_a_crowd_is_turned_away(inside, monkeypatch):
    _, session = inside
    monkeypatch.setattr(limits, "MAX_SOCKETS", 1)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(session.ws_connect("/stream"))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
            await session.ws_connect("/stream")
        monkeypatch.setattr(limits, "MAX_SOCKETS", 2)
        monkeypatch.setattr(sockets, "AUTH_S", 0.05)
        silent = await stack.enter_async_context(session.ws_connect("/stream"))
        assert (await silent.receive()).extra == "auth timeout"


async def test_nothing_is_told_before_its_commit_and_one_member_cannot_crowd_the_rest(inside, monkeypatch):
    host, session = inside
    monkeypatch.setattr(limits, "MAX_REQUESTS_A_MEMBER", 2)
    body = {"symbol": CALL, "qty": 1, "side": "buy", "type": "limit", "limit_price": 0.5}

    def send(method, path, member="ann"):
        return asyncio.ensure_future(
            session.request(method, path, json=body, headers={"APCA-API-KEY-ID": member})
        )

    async with session.ws_connect("/stream") as updates, asyncio.timeout(PATIENCE_S):
        await ask(updates, hello("ann"))
        await ask(updates, {"action": "listen", "data": {"streams": ["trade_updates"]}})
        with writer_blocked(host.db_path):
            placed, heard = send("POST", "/v2/orders"), asyncio.ensure_future(updates.receive_json())
            while not host.exchange.floor.orders.live:
                await asyncio.sleep(0.005)
            asked = [send("GET", "/v2/account"), send("GET", "/v2/account"), send("GET", "/v2/clock", "bob")]
            await asyncio.wait(asked, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([placed, heard], timeout=0.1)
            assert [each.result().status for each in (placed, heard, *asked) if each.done()] == [429]
        answers = await asyncio.gather(placed, *asked)
        assert sorted(each.status for each in answers) == [200, 200, 200, 429]
        assert (await heard)["data"]["order"]["id"] == (await answers[0].json())["id"]
