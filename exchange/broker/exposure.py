"""Works out the buying power that one member's positions and open orders tie up in one class.

Any of the orders may fill without the rest. So each is charged the worse of filling alone and filling after
those before it, and no order's proceeds pay for another. An `oco` group is charged for its costliest one.
Once it is taken from the floor, an `Exposure` is plain data.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from exchange.broker import margin
from exchange.broker.margin import Group, Holding

# Orders past this many are charged as if nothing offset them, which is quick and never too little.
_MOST_WEIGHED = 16
_HOLDINGS_WEIGHED = 400

Changes = Mapping[str, int]  # Contracts or shares, by symbol.
PriceAt = tuple[str, int]


class Intent(NamedTuple):
    """Describes what an order would do if it filled."""

    legs: Changes
    debit: int  # With fees. Negative for a credit.
    oco: str | None = None
    fills_at: PriceAt | None = None  # The mark that a fill implies, if that needs more margin.
    reduce_only: bool = False


@dataclass(slots=True)
class Exposure:
    holdings: dict[str, Holding]  # A series that is only in an order has a quantity of 0.
    intents: list[Intent]  # By arrival.
    underlying_price: int | None
    broad_index: bool
    _margins: dict[tuple[frozenset[tuple[str, int]], PriceAt | None], int] = field(default_factory=dict)

    def groups(self) -> list[Group]:
        return margin.group(list(self.holdings.values()), self.underlying_price, self.broad_index)

    def margin_after(self, changes: Changes, at: PriceAt | None = None) -> int:
        if (key := (frozenset(changes.items()), at)) not in self._margins:
            held = [
                one._replace(qty=one.qty + changes[symbol]) if symbol in changes else one
                for symbol, one in self.holdings.items()
                if one.qty or symbol in changes
            ]
            self._margins[key] = self._requirement(held, at)
        return self._margins[key]

    def _requirement(self, held: list[Holding], at: PriceAt | None) -> int:
        if at:
            held = [one._replace(mark=at[1]) if one.symbol == at[0] else one for one in held]
        return margin.requirement(held, self.underlying_price, self.broad_index).amount

    def tied_up(self, *more: Intent) -> int:
        return self.margin_after({}) + self.on_hold(*more)

    def tied_up_by(self, intent: Intent) -> int:
        """Returns what is tied up with one more order, whether it rests or fills, whichever is more."""
        if not self.intents:
            return self.tied_up(intent)
        return max(self.tied_up(intent), intent.debit + self._filled(intent).tied_up())

    def _filled(self, intent: Intent) -> "Exposure":
        held = {s: one._replace(qty=one.qty + intent.legs.get(s, 0)) for s, one in self.holdings.items()}
        others = [one for one in self.intents if one.oco is None or one.oco != intent.oco]
        return Exposure(held, others, self.underlying_price, self.broad_index)

    def on_hold(self, *more: Intent) -> int:
        """Returns the buying power that the open orders, and any `more`, would need."""
        intents = [*self.intents, *more]
        steps = sorted(_alternatives(one for one in intents if not one.reduce_only), key=self._turn)
        held = [one for one in self.holdings.values() if one.qty]
        weighed = max(2, min(_MOST_WEIGHED, _HOLDINGS_WEIGHED // (len(held) or 1)))
        if not any(one.qty < 0 for one in held):  # Then buying an option offsets nothing.
            weighed = min(weighed, sum(not self._only_buys_options(step) for step in steps))
        total, before = self._for_exits([one for one in intents if one.reduce_only]), Counter[str]()
        for step in steps[:weighed]:
            need, place = max((self._need(intent, before), -place) for place, intent in enumerate(step))
            total += need
            before.update(step[-place].legs)
        return total + self._unweighed(steps[weighed:], before)

    def _for_exits(self, exits: list[Intent]) -> int:
        """Returns what `reduce_only` orders need. They can open nothing, but may uncover a short."""
        needs: dict[frozenset[str], int] = {}  # Those with the same legs share one position.
        for intent in exits if any(one.qty < 0 for one in self.holdings.values()) else ():
            if self._closes(intent, Counter()) and self.raises_margin(intent):
                need = intent.debit + self.margin_after(intent.legs) - self.margin_after({})
                key = frozenset(intent.legs)
                needs[key] = max(need, needs.get(key, 0))
        return sum(needs.values())

    def raises_margin(self, intent: Intent) -> bool:
        """True if closing these legs would uncover a short, and need more margin than the trade frees."""
        if self._only_buys_options([intent]):
            return False
        rise = self.margin_after(intent.legs) - self.margin_after({})
        return rise > 0 and rise + intent.debit > 0

    def only_closes(self, intent: Intent) -> bool:
        """True if the order only closes positions and raises no requirement. A purchase must lower one."""
        if not self._closes(intent, Counter()):
            return False
        others, filled = Counter[str](), self._filled(intent)
        for step in _alternatives(one for one in filled.intents if not one.reduce_only):
            for symbol, qty in intent.legs.items():
                others[symbol] += max(max(0, _sign(qty) * one.legs.get(symbol, 0)) for one in step)
        if not self._closes(intent, others):  # Other orders close the same, so it must pay for them all.
            return intent.debit + filled.tied_up() <= self.margin_after({})
        if self._only_buys_options([intent]):
            return self.margin_after(intent.legs) < self.margin_after({})
        return filled.tied_up() <= self.tied_up()

    def _closes(self, intent: Intent, others: Counter[str]) -> bool:
        legs = intent.legs.items()
        return all(abs(qty) + others[s] <= -_sign(qty) * self.holdings[s].qty for s, qty in legs)

    def _only_buys_options(self, step: list[Intent]) -> bool:
        return all(qty > 0 and self.holdings[s].contract for intent in step for s, qty in intent.legs.items())

    def _turn(self, step: list[Intent]) -> tuple[bool, bool]:
        """Sorts sales first, so that none relies on a purchase, and closing orders before opening ones."""
        closes = any(qty * self.holdings[s].qty < 0 for intent in step for s, qty in intent.legs.items())
        return self._only_buys_options(step), not closes

    def _need(self, intent: Intent, before: Counter[str]) -> int:
        after = Counter(before)
        after.update(intent.legs)
        at = intent.fills_at
        alone = self.margin_after(intent.legs, at) - self.margin_after({}, at)
        return max(0, intent.debit + max(alone, self.margin_after(after, at) - self.margin_after(before, at)))

    def _unweighed(self, steps: list[list[Intent]], before: Counter[str]) -> int:
        """Charges each order as if it were the only position, plus any cover that they could remove."""
        total, after = 0, Counter(before)
        for step in steps:
            total += max(0, *map(self._by_itself, step))
            for symbol, qty in (leg for intent in step for leg in intent.legs.items()):
                one = self.holdings[symbol]
                left = one.qty + after[symbol]
                if qty * left < 0 and (qty < 0 or one.contract is None):
                    after[symbol] += _sign(qty) * min(abs(qty), abs(left))
        return total + max(0, self.margin_after(after) - self.margin_after(before))

    def _by_itself(self, intent: Intent) -> int:
        if self._only_buys_options([intent]):
            return intent.debit
        held = [self.holdings[symbol]._replace(qty=qty) for symbol, qty in intent.legs.items()]
        return intent.debit + self._requirement(held, intent.fills_at)


def _sign(qty: int) -> int:
    return 1 if qty > 0 else -1


def _alternatives(intents: Iterable[Intent]) -> list[list[Intent]]:
    steps: dict[str | int, list[Intent]] = {}
    for place, intent in enumerate(intents):
        steps.setdefault(place if intent.oco is None else intent.oco, []).append(intent)
    return list(steps.values())
