"""The worked examples of SR-MIAX-2021-58 (Rule 532) and SR-MIAX-2022-13 (Rule 518)."""

import pytest

from tests.exchange.complex.desk import A, B
from tests.exchange.harness import option


def test_2021_58_a_butterfly_bought_at_5_15_is_managed_at_5_10(unmirrored):
    low, middle, high = option(50), option(55), option(60)
    d = unmirrored(((low, 1), (middle, -2), (high, 1)), tick="penny")
    d.local(low, "11.00", "16.00")
    d.local(middle, "6.00", "11.00")
    d.local(high, "1.00", "6.00")
    assert d.buy("1", 1, "5.15") == ["booked 1 5.10 butterfly"]
    assert d.buy("2", 1, "-0.11") == ["rejected 2 butterfly"]


def test_2021_58_a_30_35_vertical_is_capped_at_5_00_plus_the_variance(unmirrored):
    d = unmirrored(((option(30), 1), (option(35), -1)), tick="penny")
    d.local(option(30), "10.00", "12.00")
    d.local(option(35), "5.00", "7.00")
    assert d.buy("1", 1, "5.50") == ["booked 1 5.10 vertical"]


def test_2021_58_strategy_protection_ends_ten_exposure_auctions(desk):
    d = desk()
    d.local(A, "4.00", "6.00")
    d.local(B, "1.00", "2.50")
    d.away(A, "4.05", "4.15")
    d.away(B, "2.30", "2.40")
    assert (d.market("cmbbo"), d.market("cnbbo")) == ("1.50 (10) x 5.00 (10)", "1.65 (10) x 1.85 (10)")
    d.sell("1", 10, "1.90")
    assert d.market("cmbbo") == "1.50 (10) x 1.90 (10)"
    assert d.buy("2", 30, "market") == [
        "fill 2 10@1.90 local",
        "fill 1 10@1.90 local",
        "booked 2 2.10 collar",
        "auction_started 2 exposure 2.10",
    ]
    assert (d.status("1", "protection_limit"), d.status("2", "protection_limit")) == ("-0.85", "4.35")
    assert d.sell("3", 10, "2.10") == []
    lines = d.wait(1800)
    assert sorted(lines[:2]) == ["fill 2 10@2.10 local", "fill 3 10@2.10 local"]
    collars = [line.split()[-1] for line in lines if line.startswith("auction_started")]
    assert collars == ["2.35", "2.60", "2.85", "3.10", "3.35", "3.60", "3.85", "4.10", "4.35"]
    assert d.market("cmbbo") == "4.35 (10) x 5.00 (10)"
    assert d.wait() == ["auction_ended 2 traded=0", "cancelled 2 strategy_protection"]
    assert d.market("cmbbo") == "1.50 (10) x 5.00 (10)"


@pytest.mark.parametrize(
    ("reference", "auctions"), [("dcmbbo", ["auction_started 1 rip 1.00"]), ("cnbbo", [])]
)
def test_2022_13_a_bid_of_1_00_improves_the_dcmbbo_by_80_percent_and_the_cnbbo_by_50(
    desk, reference, auctions
):
    d = desk(auction_reference=reference)
    d.local(A, "2.00", "2.20")
    d.local(B, "1.05", "1.20")
    d.away(A, "2.05", "2.10")
    d.away(B, "1.05", "1.10")
    assert d.buy("1", 1, "1.00", auction=True) == ["booked 1 1.00"]
    assert d.local(A, "2.00", "2.10") == auctions
    assert (d.market("dcmbbo"), d.market("cnbbo")) == ("0.80 (10) x 1.05 (10)", "0.95 (10) x 1.05 (20)")
    d.wait(1000)
    assert d.status("1", "status", "book_price") == ("open", "1.00")
