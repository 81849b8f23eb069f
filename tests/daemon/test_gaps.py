"""Which classes stay stale after a gap."""

from daemon.gaps import Gaps
from exchange.terms.inputs import FeedLoss
from tests.exchange.harness import Venue


def renewed(venue):
    """The classes that a daemon would still call stale, if it started after the loss had run out."""
    venue.exchange.apply(FeedLoss(ts=venue.exchange.now, underlying="XYZ"))
    assert Gaps(venue.exchange.floor).renewals(venue.exchange.now) == []
    venue.wait(2_000)
    return [loss.underlying for loss in Gaps(venue.exchange.floor).renewals(venue.exchange.now)]


def test_only_an_open_class_with_no_quote_left_stays_stale():
    venue = Venue()
    venue.away("50.00", "50.02", symbol="XYZ")
    venue.order("1", "buy", 1, "0.05")
    assert renewed(venue) == []  # This feed has only ever had the stock.
    venue.away("1.00", "1.10")
    assert renewed(venue) == []
    venue.away(None, None, condition="F")
    assert renewed(venue) == ["XYZ"]
    venue.session("close")
    assert renewed(venue) == []
