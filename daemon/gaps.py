"""Keeps a class stale while a gap has left it without quotes.

A bridge withdraws every quote after a gap. The exchange calls the class stale for `stale_after_loss_ms`, and
takes the withdrawals for a live feed. So the loss is declared again, as an input, until a quote stands.
"""

from exchange.market.bbo import NO_MARKET
from exchange.market.floor import Floor
from exchange.market.series import OptionClass
from exchange.terms.inputs import FeedLoss


def _has_a_quote(option_class: OptionClass) -> bool:
    """The stock's quote counts only in a class whose options have never been quoted."""
    are_quoted = False
    for expiry in option_class.expiries:
        for series in option_class.options(expiry):
            if series.away.quoted() != NO_MARKET:
                return True
            are_quoted |= series.is_quoted
    stock = option_class.stock
    return not are_quoted and not (stock and stock.is_quoted and stock.away.quoted() == NO_MARKET)


class Gaps:
    def __init__(self, floor: Floor) -> None:
        self._floor = floor
        self._underlyings = {name for name, one in floor.directory.classes.items() if one.lost_until_ts}

    def notice(self, loss: FeedLoss) -> None:
        self._underlyings.add(loss.underlying)

    def renewals(self, now: int) -> list[FeedLoss]:
        """Returns a loss for each open class whose last one has run out, and forgets those with a quote."""
        losses, classes = [], self._floor.directory.classes
        for name in sorted(self._underlyings):
            if now >= classes[name].lost_until_ts and classes[name].state == "open":
                self._underlyings.remove(name)
                if self._floor.settings.stale_after_loss_ms and not _has_a_quote(classes[name]):
                    losses.append(FeedLoss(ts=now, underlying=name))
        return losses
