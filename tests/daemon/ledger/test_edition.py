"""The same inputs must give the same record and state for as long as the edition of the rules stays the same.

If this fails because you changed a rule, raise EDITION in exchange/recovery/edition.py (once for each
release), and renew the digests: python -m tests.daemon.ledger.test_edition
"""

import json
from hashlib import sha256
from pathlib import Path

import orjson
import pytest
import zstandard

from daemon.ledger import journal
from daemon.ledger.pipeline import Pipeline
from daemon.ledger.verify import verify
from exchange.core import Exchange
from exchange.recovery.edition import EDITION
from exchange.recovery.snapshot import state_hash
from exchange.simple import matching
from feeds import wire
from store.backup import back_up
from tests.daemon.helpers import order, quote

HERE = Path(__file__).parent
DIGESTS = HERE / "edition.json"
SESSIONS = HERE / "sessions.json.zst"  # Stored, so that a change to the tests that made them changes nothing.


def digests():
    found = {}
    for name, messages in orjson.loads(zstandard.decompress(SESSIONS.read_bytes())).items():
        exchange, digest = Exchange(), sha256()
        for message in messages:
            events = [event for event in exchange.apply(wire.decode(message)) if "seq" in event]
            digest.update(orjson.dumps([events, exchange.take_changed_orders()], option=orjson.OPT_SORT_KEYS))
        digest.update(state_hash(exchange).encode())  # `verify` compares it with a snapshot's.
        found[name] = digest.hexdigest()[:16]
    return found


def test_results_change_only_with_the_edition():
    assert {"edition": EDITION, "digests": digests()} == json.loads(DIGESTS.read_text()), __doc__


@pytest.mark.parametrize("changed", ["an event", "an order"])
async def test_a_change_that_nobody_announced_is_noticed_though_the_count_of_events_is_the_same(
    tmp_path, monkeypatch, caplog, changed
):
    managed = order("o1", "1.22", member="ann", route=False)
    async with Pipeline.open(tmp_path / "a.db") as pipeline:
        for message in (quote(ts="2025-03-03T10:00:00"), managed):
            pipeline.submit(wire.decode(message))
        reported = await pipeline.commit()
        back_up(pipeline.reader, crashed := tmp_path / "crashed.db")
    if changed == "an event":
        monkeypatch.setattr(matching, "MANAGED_RULE", "another")
    else:
        monkeypatch.setattr("exchange.entry.ids._hashed", lambda *_: "another")
    async with Pipeline.open(crashed) as rebuilt:
        assert "Rebuilt" in caplog.text
        assert list(rebuilt.reader.events()) == reported
        assert rebuilt.exchange.floor.orders.find(("ann", "o1")) == pipeline.exchange.floor.orders.find(
            ("ann", "o1")
        )
        (moved,) = rebuilt.submit(wire.decode(quote(ask="1.21")))
        assert (moved["type"], moved["book_price"]) == ("booked", "1.21")  # It still does not route.
        await rebuilt.commit()
        assert journal.recovered(rebuilt.reader)[1] is None
        assert "was rebuilt" in verify(rebuilt.reader).audited.causes[0]


if __name__ == "__main__":
    DIGESTS.write_text(json.dumps({"edition": EDITION, "digests": digests()}, indent=1) + "\n")
