"""One scenario, four ways: as written or mirrored, with the legs as written or the other way round.

A test is written for a buyer. Mirrored, every price is reflected (a leg's about 5.00) and buyers become
sellers. Reversed, the legs are negated and listed backwards. Events are translated back, so one list of
them must hold every time.
"""

from decimal import Decimal

from tests.exchange.harness import Venue, brief, legs, option

A, B = option(45, expiry="270416"), option(50)
C, D = option(55, "P"), option(60, "P", expiry="270416")
STOCK = "XYZ"
DIAGONAL = ((A, 1), (B, -1))  # It has no band.
FOUR_LEGS = ((A, 1), (B, -1), (C, 1), (D, -1))

_NAMES = {A: "A", B: "B", C: "C", D: "D"}
_OTHER = {"buy": "sell", "sell": "buy", "bid": "ask", "ask": "bid"}
_PRICES = ("price", "book_price", "display_price", "protection_limit", "clearing_price")
_MIRROR = Decimal(10)


def shifted(price, by):
    return str(Decimal(price) + Decimal(by))


class Desk:
    def __init__(self, mirrored, reverse, strategy=DIAGONAL, **settings):
        self.venue = Venue(**settings)
        self.mirrored, self.sign = mirrored, -1 if reverse else 1
        self.swapped = mirrored != reverse
        self.legs = legs(*((symbol, self.sign * ratio) for symbol, ratio in strategy[:: self.sign]))
        self.strategy = strategy
        self.owners = {}
        self.last = []

    # Translation

    def _leg_price(self, price):
        return str(_MIRROR - Decimal(price)) if self.mirrored and price not in (None, "market") else price

    def _reflect(self, net):
        return _MIRROR * sum(ratio for _, ratio in self.strategy) - net if self.mirrored else net

    def _net_out(self, price):
        return price if price in (None, "market") else str(self.sign * self._reflect(Decimal(price)) + 0)

    def _net_in(self, price):
        return None if price is None else str(self._reflect(self.sign * Decimal(price)) + 0)

    def _side(self, side):
        return _OTHER[side] if self.swapped else side

    def _leg_sides(self, bid, ask):
        return (self._leg_price(ask), self._leg_price(bid)) if self.mirrored else (bid, ask)

    def _read(self, event):
        event = dict(event)
        simple = bool(event.get("symbol"))
        for name in event.keys() & _PRICES:
            event[name] = (self._leg_price if simple else self._net_in)(event[name])
        name, _, side = event.get("id", "").partition(".")
        if side:
            swapped = self.mirrored if simple else self.swapped
            event["id"] = f"{name.partition('#')[0]}.{_OTHER[side] if swapped else side}"
        return event

    def _lines(self, events):
        self.last = [self._read(event) for event in events]
        return brief(event for event in self.last if event["type"] not in ("accepted", "trade", "session"))

    # The legs' markets

    def away(self, symbol, bid, ask, size=10, venue="C"):
        return self._lines(self.venue.away(*self._leg_sides(bid, ask), size, venue, symbol))

    def local(self, symbol, bid, ask, size=10, member="MM1"):
        """A maker's quote in one leg. Its sides are reported as A.bid, A.ask and so on."""
        quote_id = f"{_NAMES.get(symbol, 'leg')}#{len(self.venue.events)}"
        lines = self._lines(self.venue.quote(quote_id, *self._leg_sides(bid, ask), size, member, symbol))
        routine = tuple(f"{kind} {quote_id.partition('#')[0]}." for kind in ("booked", "cancelled"))
        return [line for line in lines if not line.startswith(routine)]

    def simple(self, order_id, side, qty, price, symbol, **fields):
        self.owners[order_id] = "SIMPLE"
        side = _OTHER[side] if self.mirrored else side
        return self._lines(
            self.venue.order(order_id, side, qty, self._leg_price(price), "SIMPLE", symbol, **fields)
        )

    def quoted_away(self):
        """The cNBBO is 0.90 x 1.10. A buyer's collar is 1.35, and its protected price 3.60."""
        self.away(A, "2.20", "2.30")
        self.away(B, "1.20", "1.30")
        return self

    def quoted_here(self):
        """The same market, on our own books."""
        self.local(A, "2.20", "2.30")
        self.local(B, "1.20", "1.30")
        return self

    # The strategy

    def order(self, order_id, side, qty, price, member=None, **fields):
        member = self.owners[order_id] = member or f"{side.upper()}ER"
        sent = self.venue.order(
            order_id, self._side(side), qty, self._net_out(price), member, self.legs, **fields
        )
        return self._lines(sent)

    def buy(self, order_id, qty, price, **fields):
        return self.order(order_id, "buy", qty, price, **fields)

    def sell(self, order_id, qty, price, **fields):
        return self.order(order_id, "sell", qty, price, **fields)

    def quote(self, quote_id, bid, ask, size=10, member="MM2", **fields):
        """Returns the lines sorted, since which side comes first depends on the direction."""
        self.owners[quote_id] = member
        sides = (self._net_out(bid), self._net_out(ask))[:: -1 if self.swapped else 1]
        return sorted(self._lines(self.venue.quote(quote_id, *sides, size, member, self.legs, **fields)))

    def cancel(self, order_id):
        return self.send("cancel", member=self.owners[order_id], id=order_id)

    def replace(self, order_id, new_id, qty, price):
        member = self.owners[new_id] = self.owners[order_id]
        terms = {"new_id": new_id, "qty": qty, "price": self._net_out(price)}
        return self.send("replace", member=member, id=order_id, **terms)

    def reset(self, side, member="MM2"):
        return self.send("reset_protection", member=member, legs=self.legs, side=self._side(side))

    def send(self, message_type, /, **fields):
        return self._lines(self.venue.send(message_type, **fields))

    def session(self, state):
        return self.send("session", state=state)

    def wait(self, ms=200):
        return self._lines(self.venue.wait(ms))

    # Answers

    def status(self, order_id, *names):
        answer = self._read(self.venue.status(order_id, self.owners[order_id]))
        return answer[names[0]] if len(names) == 1 else tuple(answer[name] for name in names)

    def market(self, name):
        """As "0.90 (10) x 1.10 (10)"."""
        bbo = self.venue.market(self.legs)[name]
        sides = (self._side("bid"), self._side("ask"))
        return " x ".join(f"{self._net_in(bbo[side])} ({bbo[f'{side}_size']})" for side in sides)

    def event(self, kind):
        """The first of that type among those that the last message caused."""
        return next(event for event in self.last if event["type"] == kind)

    def leg_prices(self):
        """Of the first complex fill that the last message caused, in the order that the test wrote them."""
        fill = next(event for event in self.last if event["type"] == "fill" and "legs" in event)
        prices = {leg["symbol"]: self._leg_price(leg["price"]) for leg in fill["legs"]}
        return [prices[symbol] for symbol, _ in self.strategy]
