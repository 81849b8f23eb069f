"""Seeded random sessions: small markets where everything collides with everything else."""

import random

from tests.exchange.harness import legs, option

START_NS = 1_797_260_400 * 10**9  # Monday 2026-12-14, 10:00 in New York.
MS = 10**6
HOUR = 3_600_000 * MS

LOW, MID, HIGH = (option(strike) for strike in (48, 49, 50))
SOON = option(49, expiry="261216")
PUT = option(1, "P")
FAR = option(60)
FAIR_CENTS = {LOW: 300, MID: 205, HIGH: 120, SOON: 150, PUT: 100, FAR: 8, "XYZ": 5_100}
STRATEGIES = [
    [(LOW, 1), (MID, -1)],
    [(MID, 1), (SOON, -1)],
    [(LOW, 1), (MID, -2), (HIGH, 1)],
    [(HIGH, 2), (FAR, -3)],
    [(LOW, 1), (MID, -1), (HIGH, -1), (FAR, 1)],
    [("XYZ", 1), (MID, -1)],
    [(PUT, 1), (HIGH, 1)],
]
MAKERS = ["MM1", "MM2"]
TRADERS = ["A", "B", "C"]


def cents(amount):
    return f"{amount / 100:.2f}"


class Walk:
    def __init__(self, seed, spreads):
        self.random = random.Random(seed)
        self.spreads = spreads
        self.ts = START_NS
        self.fair = dict(FAIR_CENTS)
        self.sent = []
        self.tick = self.random.choice(["penny_all", "penny", "standard"])
        self.schedule = self.random.choice(["calendar", "manual"])
        self.venues = self.random.choice(["CIX", "O", "CO"])
        options = [symbol for symbol in FAIR_CENTS if symbol != "XYZ"]
        self.options = options if spreads else self.random.sample(options, 2)
        self.strategies = self.random.sample(STRATEGIES, 2)

    def messages(self, count):
        pick = self.random.choice
        yield {
            "type": "settings",
            "ts": self.ts,
            "schedule": self.schedule,
            "paper_fills": pick([True, False]),
            "route_delay_ms": pick([0, 0, 120]),
            "stale_after_ms": pick([0, 0, 400]),
            "collar": pick(["0.03", "0.25"]),
            "strategy_variance": pick(["0.12", "2.50"]),
            "auction_reference": pick(["cnbbo", "dcmbbo"]),
        }
        yield {"type": "class", "underlying": "XYZ", "tick": self.tick, "max_width": pick(["0.40", "5.00"])}
        for maker in MAKERS:
            yield {
                "type": "member",
                "member": maker,
                "market_maker": True,
                "single_side_protection": maker == "MM2",
            }
        yield {
            "type": "member",
            "member": "B",
            "managed_protection_override": True,
            "zero_bid_threshold": "0.25",
        }
        yield {"type": "session", "state": "open"}
        actions = [self.quote, self.order, self.maker_quote, self.amend, self.session, self.leap]
        for _ in range(count):
            self.ts += pick([0, 0, 10, 60, 150]) * MS
            action = self.random.choices(actions, [40, 32, 14, 11, 2, 0.7])[0]
            for message in action():
                yield {"ts": self.ts, **message}

    def on_grid(self, amount):
        low, high = {"penny_all": (1, 1), "penny": (1, 5), "standard": (5, 10)}[self.tick]
        return max(low, amount - amount % (low if amount < 300 else high))

    def quote(self):
        chance = self.random
        symbol = chance.choice([*self.options, "XYZ"] if chance.random() < 0.3 else self.options)
        self.fair[symbol] = max(2, self.fair[symbol] + chance.choice([-4, -1, 0, 0, 1, 4]))
        bid = max(
            0, self.fair[symbol] - chance.choice([-2, 1, 3, 6, 12, 9999 if chance.random() < 0.3 else 5])
        )
        ask = (
            0
            if chance.random() < 0.04
            else max(bid + 1, self.fair[symbol] + chance.choice([-2, 1, 3, 6, 12]))
        )
        lot = 100 if symbol == "XYZ" else 1
        yield {
            "type": "quote",
            "symbol": symbol,
            "venue": chance.choice(self.venues),
            "bid": cents(bid),
            "bid_size": lot * chance.randint(1, 15) if bid else 0,
            "ask": cents(ask),
            "ask_size": lot * chance.randint(1, 15) if ask else 0,
            "condition": chance.choice("ABXYFT") if chance.random() < 0.08 else "",
        }

    def instrument(self):
        """The fields that name one, and a function from cents off its fair value to a valid price."""
        if self.spreads and self.random.random() < 0.6:
            pairs = self.random.choice(self.strategies)
            fair = sum(ratio * self.fair[symbol] for symbol, ratio in pairs)
            return {"legs": legs(*pairs)}, lambda off: cents(fair + off)
        symbol = self.random.choice(self.options)
        return {"symbol": symbol}, lambda off: cents(self.on_grid(self.fair[symbol] + off))

    def name(self, member, price):
        self.sent.append((member, f"n{len(self.sent)}", price))
        return {"member": member, "id": self.sent[-1][1]}

    def order(self):
        chance = self.random
        subject, price = self.instrument()
        side, member = chance.choice([1, -1]), chance.choice([*TRADERS, "MM1"])
        yield {
            "type": "order",
            **self.name(member, price),
            **subject,
            "side": "buy" if side > 0 else "sell",
            "qty": chance.randint(1, 25),
            "price": "market" if chance.random() < 0.15 else price(side * chance.randint(-14, 22)),
            "tif": chance.choices(["day", "gtc", "ioc", "opg", "aoc"], [10, 10, 3, 1, 2])[0],
            "origin": "market_maker" if member == "MM1" else "professional" if member == "C" else "customer",
            "route": chance.random() < 0.5,
            "protection_mpvs": chance.choice([0, 1, 3, 20]),
            "auction": chance.random() < 0.4,
            "ixabbo": chance.random() < 0.15,
        }

    def maker_quote(self):
        chance = self.random
        subject, price = self.instrument()
        middle = chance.randint(-8, 8)
        yield {
            "type": "maker_quote",
            **self.name(chance.choice(MAKERS), price),
            **subject,
            "bid": price(middle - chance.randint(3, 20)),
            "bid_size": chance.randint(0, 15),
            "ask": price(middle + chance.randint(3, 20)),
            "ask_size": chance.randint(0, 15),
            "kind": chance.choices(["standard", "ioc", "aoc", "opg"], [12, 2, 3, 1])[0],
        }

    def amend(self):
        chance = self.random
        if not self.sent:
            return
        member, order_id, price = chance.choice(self.sent[-8:])
        roll = chance.random()
        if roll < 0.3:
            yield {"type": "cancel", "member": member, "id": order_id}
        elif roll < 0.9:
            terms = {"qty": chance.randint(1, 25), "price": price(chance.choice([0, 0, -9, 9]))}
            yield {
                "type": "replace",
                "member": member,
                "id": order_id,
                "new_id": self.name(member, price)["id"],
                **terms,
            }
        elif roll < 0.93:
            yield {"type": "mass_cancel", "member": member}
        elif roll < 0.96:
            yield {"type": "feed_loss", "underlying": "XYZ"}
        else:
            strategy = legs(*chance.choice(self.strategies))
            yield {
                "type": "reset_protection",
                "member": "MM2",
                "legs": strategy,
                "side": chance.choice(["buy", "sell"]),
            }

    def session(self):
        yield {"type": "session", "state": "halt", "underlying": "XYZ"}
        yield from self.reopen()

    def leap(self):
        """Through the close to the next morning."""
        if self.schedule == "manual":
            yield {"type": "session", "state": "close"}
        self.ts += 23 * HOUR - (self.ts - START_NS) % (24 * HOUR)
        yield {"type": "clock"}
        yield from self.reopen(after_ns=HOUR)

    def reopen(self, after_ns=0):
        for _ in range(self.random.randint(0, 14)):
            yield from self.random.choice([self.quote, self.order, self.maker_quote])()
        self.ts += after_ns
        yield {"type": "session", "state": "open"}


def mirrored(message):
    """The same message with every strategy written the other way round."""
    if "legs" not in message:
        return message
    other = {**message, "legs": [{**leg, "ratio": -leg["ratio"]} for leg in reversed(message["legs"])]}
    if "side" in message:
        other["side"] = "sell" if message["side"] == "buy" else "buy"
    if message.get("price", "market") != "market":
        other["price"] = negated(message["price"])
    return other


def negated(price):
    return price if price is None or not float(price) else price[1:] if price[0] == "-" else f"-{price}"
