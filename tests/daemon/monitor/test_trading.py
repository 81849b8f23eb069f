"""A trader at the page, in headless Chromium."""

import pytest
from playwright.sync_api import expect

from tests.daemon.helpers import quote
from tests.daemon.monitor.helpers import block, declare, feed, figure, get, orders, stock, strike

HIGH, LOW = strike(50, "P"), strike(45, "P")


@pytest.fixture
def market(daemon):
    """The 50/45 put spread is 1.10 bid, offered at 1.30."""
    declare(daemon, "you", starting_cash="10000")
    feed(daemon, stock("51"), quote("2.00", "2.10", HIGH), quote("0.80", "0.90", LOW))
    return daemon


def sell_the_put_spread(page):
    page.locator("#chain td.put.bid").last.click()
    page.locator("#chain td.put.ask").first.click()
    expect(page.get_by_label("Price", exact=True)).to_have_value("1.10")


def test_a_spread_is_built_by_clicks_changed_filled_and_closed(page, market):
    page.goto(market.http_url)
    sell_the_put_spread(page)
    page.get_by_label("Qty").fill("2")
    expect(page.locator("#ticket-title")).to_have_text("Bull put spread")
    expect(page.locator("#legs :is(.side, .name)")).to_have_text(
        ["Sell", "XYZ 18Dec99 50P", "Buy", "XYZ 18Dec99 45P"]
    )
    expect(page.locator("#quotes b")).to_have_text(["1.10", "1.20", "1.30"])
    expect(page.locator("#outlook dd")).to_have_text(["220.00", "780.00", "48.90", "-780.00"])
    expect(page.locator("#payoff .reading")).to_have_text(
        "XYZ at 51.00 on 18 Dec 2099: +220.00, today -20.00"
    )

    page.get_by_role("button", name="Mid").click()
    page.get_by_role("button", name="Sell 2 at 1.20 credit").click()
    expect(page.locator("#working tbody .what")).to_have_text("XYZ 18Dec99 sell 50P, buy 45P")
    expect(page.locator("#working td.mid")).to_have_text("1.20 cr")
    expect(figure(page, "balances", "Buying power")).to_have_text("9,240.00")

    page.get_by_role("button", name="Change web-1").click()
    page.get_by_label("Price", exact=True).fill("1.05")
    expect(page.locator("#outlook-note")).to_contain_text("Leaves 9,210.00")
    page.get_by_role("button", name="Change to 2 at 1.05 credit").click()
    expect(page.locator("#recent td.paid")).to_have_text("1.10 cr")
    held = ["Bull put spread XYZ 18Dec99 −50P +45P", "2", "1.10 cr", "1.20 cr", "-20.00"]  # noqa: RUF001
    expect(page.locator("#trades tbody td:nth-child(-n + 5)")).to_have_text(held)
    expect(figure(page, "balances", "Equity")).to_have_text("9,980.00")
    expect(page.locator("#chain td.put.marks")).to_have_text(["+2", "-2"])

    page.locator("#holdings").get_by_role("button", name="Close").click()
    expect(page.locator("#ticket-title")).to_have_text("Close bull put spread")
    expect(figure(page, "outlook", "Trade's P&L")).to_have_text("-40.00")
    expect(figure(page, "outlook", "Buying power freed")).to_have_text("+740.00")
    page.get_by_role("button", name="Buy 2 at 1.30 debit").click()
    expect(page.locator("#trades").get_by_text("No positions")).to_be_visible()
    expect(figure(page, "balances", "Cash")).to_have_text("9,960.00")


def test_exits_outlive_the_tab_and_the_stop_cancels_the_take_profit(page, market):
    page.goto(market.http_url)
    sell_the_put_spread(page)
    page.get_by_role("button", name="Mid").click()
    page.get_by_label("Take profit").fill("2.40")
    page.get_by_label("Stop loss").fill("2.40")
    expect(page.locator("#exits b")).to_have_text(["-120.00", "-120.00"])
    page.locator("#send").click()
    expect(page.locator("#ticket-result")).to_have_text("The take-profit must be below the price.")
    page.get_by_label("Take profit").fill("0.60")
    expect(page.locator("#exits b")).to_have_text(["+60.00", "-120.00"])
    page.locator("#send").click()
    expect(page.locator("#working")).to_contain_text("with exits")

    page.goto("about:blank")
    feed(market, quote("2.10", "2.20", HIGH))
    page.goto(market.http_url)
    expect(page.locator("#working td.limit")).to_have_text(["stop 2.40 db", "0.60 db"])
    feed(market, quote("3.20", "3.30", HIGH))
    expect(page.locator("#working")).to_be_hidden()
    ended = {
        "web-1": ("filled", "1.20"),
        "web-1.stop": ("filled", "2.50"),
        "web-1.profit": ("cancelled", None),
    }
    assert orders(market) == ended


def test_on_a_phone_closing_a_position_takes_its_exits_with_it(page, market):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(market.http_url)
    sell_the_put_spread(page)
    page.get_by_role("button", name="Bull put spread · 1.10 cr").click()
    page.get_by_role("button", name="Sell 1 at 1.10 credit").click()
    expect(page.locator("#story-status")).to_have_text("filled")
    page.get_by_role("button", name="Close the detail").click()
    page.locator("#holdings").get_by_role("button", name="Exits").click()
    page.get_by_label("Take profit").fill("0.50")
    page.get_by_label("Stop loss").fill("2.00")
    page.get_by_role("button", name="Set exits").click()
    page.get_by_role("button", name="Close the detail").click()
    page.get_by_role("button", name="Cancel web-2.profit").click()
    expect(page.locator("#working tbody tr")).to_have_count(1)
    for part in ("#balances", "#working", "#holdings"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.locator("#holdings").get_by_role("button", name="Close").click()
    expect(page.locator("#result")).to_contain_text("Its exits end with it")
    page.get_by_role("button", name="Buy 1 at 1.30 debit").click()
    expect(page.locator("#story-status")).to_have_text("filled")
    assert get(market, "orders", status="live")["orders"] == []


def test_the_price_follows_the_market_until_it_is_typed(page, market):
    page.goto(market.http_url)
    sell_the_put_spread(page)
    price = page.get_by_label("Price", exact=True)
    feed(market, quote("2.10", "2.20", HIGH))
    expect(price).to_have_value("1.20")
    page.get_by_role("button", name="Mid").click()
    page.get_by_label("Presets for the stop").get_by_text("2x").click()
    feed(market, quote("2.20", "2.30", HIGH))
    expect(price).to_have_value("1.40")
    expect(page.get_by_label("Stop loss")).to_have_value("2.80")
    price.fill("1.45")
    price.blur()
    feed(market, quote("2.40", "2.50", HIGH))
    expect(page.locator("#quotes b")).to_have_text(["1.50", "1.60", "1.70"])
    expect(price).to_have_value("1.45")
    expect(page.locator("#quotes [aria-pressed=true]")).to_have_count(0)


def test_a_spread_never_takes_its_debit_or_credit_from_the_last_order(page, market):
    page.goto(market.http_url)
    sell_the_put_spread(page)
    unblock = block(page, "market")
    page.get_by_role("button", name="Reverse").click()
    page.get_by_label("Price", exact=True).fill("1.15")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Debit or credit?")).to_be_disabled()
    unblock()
    page.get_by_role("button", name="Buy 1 at 1.15 debit").click()
    expect(page.locator("#working td.limit")).to_have_text("1.15 db")
    assert list(orders(market)) == ["web-1"]


def test_no_select_on_the_ticket_is_clipped(page, market):
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto(market.http_url)
    sell_the_put_spread(page)
    page.locator("#ticket [name=kind]").select_option("stop_limit")
    shortfall = """select => {
        const width = select.offsetWidth;
        select.style.width = "max-content";
        return select.offsetWidth - width;
    }"""
    assert max(select.evaluate(shortfall) for select in page.locator("#main-terms select").all()) <= 1


def test_an_order_beyond_buying_power_is_warned_of_and_explained(page, market):
    page.goto(market.http_url)
    page.get_by_label("Add a symbol").fill("xyz 18dec99 50 put")
    page.keyboard.press("Enter")
    page.get_by_label("Qty").fill("48")
    expect(page.locator("#outlook-note")).to_contain_text("Not enough buying power: there is 10,000.00")
    page.get_by_role("button", name="Buy 48 at 2.10").click()
    page.locator("#ticket-result").get_by_text("Not enough buying power").click()
    expect(page.locator("#ticket-result details")).to_contain_text("paperpit's own rule")
    expect(page.locator("#legs .leg")).to_have_count(1)


NAMES = {
    "+1 50C, -1 55C": "Bull call spread",
    "+1 55P, -1 50P": "Bear put spread",
    "-1 50C, -1 50P": "Short straddle",
    "+1 55C, +1 45P": "Long strangle",
    "+1 45C, -2 50C, +1 55C": "Long call butterfly",
    "+1 40P, -2 50P, +1 55P": "Long put butterfly, broken wing",
    "-1 45P, +1 40P, -1 55C, +1 65C": "Iron condor",
    "-1 50P, +1 45P, -1 50C, +1 55C": "Iron butterfly",
    "+1 45C, -1 45P, -1 55C, +1 55P": "Long box",
    "+1 50C, -2 55C": "Short call ratio spread",
    "-1 50P, +2 45P": "Long put backspread",
    "-1 50C, +1 50C later": "Long call calendar",
    "+1 50P, -1 45P later": "Short put diagonal",
    "+1 XYZ, -1 55C": "Covered call",
    "+1 XYZ, -1 55C, +1 45P": "Collar",
    "+1 50C, -1 55C later, +1 60C": "Custom spread",
}


def test_strategies_have_the_trades_names(page, daemon):
    def leg(ratio, what, later=None):
        symbol = what if what == "XYZ" else strike(int(what[:-1]), what[-1])
        return {"symbol": symbol.replace("1218", "1231") if later else symbol, "ratio": int(ratio)}

    page.goto(daemon.http_url)
    strategies = [[leg(*part.split()) for part in written.split(", ")] for written in NAMES]
    name = "async (all) => all.map((await import('./static/instruments.js')).strategyName)"
    assert page.evaluate(name, strategies) == list(NAMES.values())
