"""The page in headless Chromium, against a real daemon."""

import json
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt import publish
from playwright.sync_api import expect

from tests.daemon.helpers import OTHER_CALL, order, quote
from tests.daemon.monitor.helpers import MARKUP, block, feed, fetch, get, post, stock, strike
from tests.processes import PAPERPIT, paperpit


def test_an_order_is_placed_repriced_explained_and_outlives_a_restart(page, daemon):
    feed(daemon, quote("1.00", "1.10"))
    page.goto(daemon.http_url)
    page.locator("#chain td.call.ask").click()
    expect(page.get_by_label("Price", exact=True)).to_have_value("1.10")  # Or it could arrive in mid-edit.
    page.get_by_label("Price", exact=True).fill("1.20")
    page.get_by_role("button", name="More").click()
    page.get_by_label("Route").uncheck()
    page.get_by_role("button", name="Buy 1 at 1.20").click()
    page.get_by_role("tab", name="Events").click()
    story = page.locator("#story-events")
    expect(story).to_contain_text("Booked 1 at 1.10, displayed at 1.09")

    feed(daemon, quote("1.00", "1.12"))
    expect(story).to_contain_text("Booked 1 at 1.12, displayed at 1.11")
    expect(page.locator("#chain td.call.bid.ours")).to_have_text("1.11")
    expect(page.locator("figcaption b:visible")).to_have_text(["1.11", "1.12", "1.13", "1.11", "1.12"])
    expect(page.locator("#chart > svg .book_price")).to_have_attribute("d", re.compile(r"^M.+L"))

    daemon.kill()
    expect(page.get_by_role("alert")).to_contain_text("The daemon is not answering")
    expect(page.get_by_role("alert")).to_contain_text(f"is from {page.locator('#now').inner_text()}.")
    daemon.start()
    expect(page.locator("#link")).to_have_text("Live")
    feed(daemon, quote("1.00", "1.16"))
    told = "Cancelled 1: it would have had to go to 1.16, above its protection limit 1.13"
    expect(story).to_contain_text(told)
    expect(page.locator("#tape tbody tr").first).to_contain_text(told)
    expect(page.locator("#tape tbody tr")).to_have_count(get(daemon, "status")["seq"])
    page.locator("#protections").get_by_text("Price protection").click()
    expect(page.locator("#tape tbody tr")).to_have_count(1)
    expect(page.locator("#tape-reason")).to_contain_text("instead of chasing it. MIAX Rule 515(c)(1).")
    story.get_by_text("Held at the market").click()
    expect(story.get_by_text("displayed one step behind")).to_be_visible()


def test_markup_in_an_id_stays_text(page, daemon):
    feed(daemon, quote())
    post(daemon, order(MARKUP, member="A"))
    page.goto(f"{daemon.http_url}/#tab=events")
    page.locator("#tape").get_by_text(MARKUP).first.click()
    expect(page.locator("#story-title")).to_have_text(f"A · {MARKUP}")
    page.reload()
    expect(page.locator("#story-status")).to_have_text("open")
    page.get_by_role("tab", name="Orders").click()
    expect(page.locator("#orders")).to_contain_text(MARKUP)
    page.locator("#chain td.call.delta").click()
    expect(page.locator("#depth-book")).to_contain_text(MARKUP)
    expect(page.locator("#depth-venues")).to_contain_text("C Cboe")
    assert (page.locator("main img").count(), page.title()) == (0, "paperpit")


def test_a_link_survives_the_status_arriving_before_the_page_has_loaded(page, daemon):
    feed(daemon, quote())
    post(daemon, order("tp", member="ann"))
    held = []
    page.route("**/api/glossary?*", lambda route: held.append(route))
    page.goto(f"{daemon.http_url}/#account=ann&member=ann&id=tp", wait_until="commit")
    expect(page.locator("#link")).to_have_text("Live")
    while not held:
        page.wait_for_timeout(10)
    held[0].continue_()
    expect(page.locator("#story-status")).to_have_text("open")
    expect(page.locator("#story-title")).to_have_text("ann · tp")
    expect(page.locator("#trader")).to_have_value("ann")


def test_a_closed_class_is_not_called_empty_while_its_last_prices_are_read(page, daemon):
    feed(daemon, quote())
    post(daemon, {"type": "session", "underlying": "XYZ", "state": "close"})
    unblock = block(page, "last_chain")
    page.goto(daemon.http_url)
    expect(page.locator("#hours")).to_contain_text("Reading the last prices")
    expect(page.get_by_text("No series yet")).to_be_hidden()
    unblock()
    expect(page.locator("#chain td.call.price")).to_have_text(["1.00", "1.20"])


def test_a_spread_a_cancel_and_a_halt_by_keyboard_and_ticket(page, daemon):
    feed(daemon, quote("2.70", "2.90"), quote("0.70", "0.90", OTHER_CALL))
    page.goto(daemon.http_url)
    expect(page.locator("#chain tbody tr")).to_have_count(2)
    for arrow, title, side in (("ArrowDown", "55C", "b"), ("ArrowUp", "50C", "s")):
        for key in ("1", arrow, "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#depth-title")).to_contain_text(title)
        page.keyboard.press(side)
    expect(page.locator("#quotes b")).to_have_text(["1.80", "2.00", "2.20"])
    for key in ("t", "Tab", "Tab"):
        page.keyboard.press(key)
    page.keyboard.type("2.005\n")
    expect(page.locator("#ticket-result")).to_contain_text("off the price grid, between 2.00 and 2.01")
    page.get_by_label("Price", exact=True).fill("2.09")
    page.keyboard.press("ArrowUp")
    page.keyboard.press("Enter")
    expect(page.locator("#story-events")).to_contain_text("Booked 1 at 2.10")
    page.get_by_role("tab", name="Strategies").click()
    expect(page.locator("#strategy-list tbody .price").first).to_have_text("1.80")
    page.get_by_role("button", name="Cancel order").click()
    expect(page.locator("#story-status")).to_have_text("cancelled")

    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("tab", name="Chain").click()
    page.get_by_role("button", name="Halt XYZ").click()
    expect(page.locator("#chain td.call.marks")).to_have_text(["halted"] * 2)
    page.get_by_role("button", name="Reopen XYZ").click()
    expect(page.locator("#session")).to_have_text("open")


def test_an_order_whose_answer_was_lost_is_not_placed_twice(page, daemon):
    feed(daemon, quote("1.00", "1.10"))
    page.goto(daemon.http_url)
    page.locator("#chain td.call.ask").click()

    def lose_the_answer(route):
        post(daemon, route.request.post_data_json)
        route.abort()

    page.route("**/api/inputs", lose_the_answer, times=1)
    page.get_by_role("button", name="Buy 1 at 1.10").click()
    expect(page.locator("#ticket-result")).to_contain_text("No answer")
    page.get_by_role("button", name="Buy 1 at 1.10").click()
    expect(page.locator("#story-status")).to_have_text("filled")
    held = ["Long call XYZ 18Dec99 50C", "+1", "1.10 db", "1.05 db", "-5.00"]
    expect(page.locator("#trades tbody td:nth-child(-n + 5)")).to_have_text(held)
    assert [found["id"] for found in get(daemon, "orders")["orders"]] == ["web-1"]


def test_a_class_of_ten_thousand_series_is_drawn_a_window_at_a_time(page, daemon):
    feed(daemon, stock("2500"), *(quote(symbol=strike(n, right)) for n in range(1, 5_001) for right in "CP"))
    page.goto(daemon.http_url)
    strikes = page.locator("#chain td.strike")
    expect(strikes.get_by_text("2500", exact=True)).to_be_in_viewport()
    page.locator("#chain").evaluate("chain => chain.scrollTop = chain.scrollHeight")
    expect(strikes.last).to_have_text("5000")
    expect(strikes.last).to_be_in_viewport()
    assert strikes.count() < 60
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)


@contextmanager
def viewing(db):
    command = [*PAPERPIT, "view", db, "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            yield re.findall(r"http://\S+", viewer.stdout.readline())[0]
        finally:
            viewer.terminate()
    assert viewer.returncode == 0


def test_view_shows_a_replay_and_takes_no_orders(page, tmp_path):
    db = tmp_path / "run.db"
    paperpit("replay", Path(__file__).parents[3] / "examples/collar.jsonl", "--db", db)
    before = db.read_bytes()
    with viewing(db) as url:
        page.goto(f"{url}/#board=strategies")
        page.locator("#auctions tbody tr").first.click()
        expect(page.locator("#story-events")).to_contain_text("Booked 15 at 5.10")
        expect(page.locator("#link")).to_have_text("Read-only")
        expect(page.locator("#ticket")).to_be_hidden()
        expect(page.locator("#story-actions")).to_be_hidden()
        halt = b'{"type": "session", "state": "halt"}'
        assert fetch(f"{url}/api/inputs", halt, Content_Type="application/json")[0] == 403
    assert (db.read_bytes() == before, list(tmp_path.iterdir())) == (True, [db])


def test_the_report_keeps_a_deposit_apart_from_profit(page, tmp_path):
    day = [
        {"type": "member", "member": "ann", "starting_cash": "1000"},
        quote("1.00", "1.10"),
        order("in", "1.10", member="ann"),
        {"type": "member", "member": "ann", "starting_cash": "1500"},
        quote("1.50", "1.60"),
    ]
    lines = (json.dumps(one | {"ts": f"2026-12-14T1{hour}:00:00"}) for hour, one in enumerate(day))
    (tmp_path / "day.jsonl").write_text("\n".join(lines))
    paperpit("replay", tmp_path / "day.jsonl", "--db", tmp_path / "run.db")
    with viewing(tmp_path / "run.db") as url:
        page.goto(url)
        expect(page.locator("#deposits td")).to_have_text(["Mon 14 Dec 2026 13:00", "+500.00"])
        expect(page.locator("#equity .reading")).to_contain_text("P&L +45.00, equity 1,545.00")


def test_view_opens_on_the_report_and_has_the_chain_at_the_bell(page, tmp_path):
    def at(time, message):
        return json.dumps(message | {"ts": f"2026-12-14T{time}"})

    day = [
        at("10:00:00", quote("1.00", "1.10")),
        at("10:00:01", order("in", "1.10", qty=2, member="ann", label=MARKUP)),
        at("11:00:00", quote("0.60", "0.70")),
        at("12:00:00", quote("1.50", "1.60")),
        at("12:00:01", order("out", "1.50", "sell", qty=2, member="ann")),
        at("17:00:00", {"type": "clock"}),
    ]
    (tmp_path / "day.jsonl").write_text("\n".join(day))
    paperpit("replay", tmp_path / "day.jsonl", "--db", tmp_path / "run.db")
    with viewing(tmp_path / "run.db") as url:
        page.goto(url)
        expect(page.locator("#report-figures dd:nth-child(2)").first).to_have_text("+80.00")
        expect(page.locator("#report-figures")).to_contain_text("Drawdown90.00")
        expect(page.locator("#equity .reading")).to_contain_text("Equity 80.00")
        expect(page.locator("#trips td.made")).to_have_text("+80.00")
        expect(page.locator("#trips .label")).to_have_text(MARKUP)
        expect(page.locator("#labels td:is(.what, .price)")).to_have_text([MARKUP, "+80.00"])
        page.locator("#trips td.closed").click()
        expect(page.locator("#story-title")).to_have_text("ann · out")
        page.get_by_role("tab", name="Chain").click()
        expect(page.locator("#hours")).to_contain_text(
            "last prices before the bell, Mon 14 Dec 2026 16:00:00"
        )
        expect(page.locator("#chain td.call.price")).to_have_text(["1.50", "1.60"])


def test_the_chain_offers_volume_once_the_feed_has_it(page, daemon):
    feed(daemon, first := quote("1.00", "1.10"))
    page.goto(daemon.http_url)
    expect(page.locator("#chain td.call.ask")).to_have_text("1.10")
    expect(page.locator("#sales-choice")).to_be_hidden()
    sale = {"type": "last_sale", "symbol": first["symbol"], "price": "1.05", "qty": 1_200}
    publish.single("paperpit/feed/XYZ", json.dumps(sale), hostname="127.0.0.1", port=daemon.broker_port)
    page.get_by_label("Volume").check()
    expect(page.locator("#chain td.call.traded:visible")).to_have_text(["1.05", "1,200", "–"])  # noqa: RUF001
