"""Keeps each series' last sale, the day's volume and the open interest, by board slot."""

from struct import Struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exchange.terms import sales
from exchange.terms.calendar import date_of, ts_of
from exchange.terms.events import Json
from exchange.terms.prices import dollars_or_none
from exchange.terms.quotes import KIND_CODES, WHOLE_ROW, Columns, is_among

NONE = -1
_SALE = Struct("<qii12xB3x")  # The time, price, quantity and venue in a row.
_NO_SALE = np.zeros(1, WHOLE_ROW)
_NO_FIGURES: Json = dict.fromkeys(("last", "volume", "open_interest"))


class Entry(NamedTuple):
    """Holds one series' figures. The first four describe its last sale, and a price of 0 means none."""

    price: int
    qty: int
    venue: int
    ts: int
    volume: int
    volume_ts: int
    open_interest: int

    def volume_at(self, now: int) -> int | None:
        """Returns the volume of the day that `now` is in, or None if the feed has never given one."""
        if self.volume == NONE:
            return None
        return self.volume if self.volume_ts >= ts_of(date_of(now)) else 0


BLANK_ENTRY = Entry(0, 0, 0, 0, NONE, 0, NONE)


class Tally:
    def __init__(self) -> None:
        # These stay empty for a feed with no sales.
        self._last = np.zeros(0, WHOLE_ROW)  # The last sale's own row.
        self._volume, self._volume_ts, self._open_interest = np.zeros((3, 0), np.int64)
        self._later: tuple[Columns, NDArray[np.intp], range] | None = None  # Rows that are yet to be added.

    def add_later(self, rows: Columns, slots: NDArray[np.intp], some: range) -> None:
        """Takes some of a batch's rows, all of one day. They are added when a figure is next needed."""
        if (last := self._later) and last[0] is rows and last[2].stop == some.start:
            some = range(last[2].start, some.stop)  # A new day begins with `are_blank`, which ends this.
        else:
            self._catch_up()
        self._later = rows, slots, some

    def _catch_up(self) -> None:
        if self._later:
            (rows, slots, some), self._later = self._later, None
            self._add(rows[some.start : some.stop], slots[some.start : some.stop])

    def _reach(self, slot: int) -> None:
        if slot >= (size := len(self._last)):
            more = 0, slot * 5 // 4 + 1 - size
            self._last = np.concatenate([self._last, np.zeros(more[1], WHOLE_ROW)])
            self._volume, self._open_interest = (
                np.pad(figures, more, constant_values=NONE) for figures in (self._volume, self._open_interest)
            )
            self._volume_ts = np.pad(self._volume_ts, more)

    def of(self, slot: int) -> Entry:
        self._catch_up()
        if slot >= len(self._last):
            return BLANK_ENTRY
        ts, price, qty, venue = _SALE.unpack(self._last.item(slot))
        volume, volume_ts = self._volume.item(slot), self._volume_ts.item(slot)
        return Entry(price, qty, venue, ts, volume, volume_ts, self._open_interest.item(slot))

    def view(self, slot: int, now: int) -> Json:
        if (entry := self.of(slot)) is BLANK_ENTRY:
            return _NO_FIGURES
        return {
            "last": dollars_or_none(entry.price or None),
            "volume": entry.volume_at(now),
            "open_interest": None if entry.open_interest == NONE else entry.open_interest,
        }

    def put(self, slot: int, entry: Entry) -> None:
        self._catch_up()
        self._reach(slot)
        self._last[slot] = _SALE.pack(entry.ts, entry.price, entry.qty, entry.venue)
        self._volume[slot], self._volume_ts[slot], self._open_interest[slot] = entry[-3:]

    def forget(self, slots: NDArray[np.intp]) -> None:
        self._catch_up()
        if len(self._last):
            slots = slots[slots < len(self._last)]
            self._last.put(slots, _NO_SALE)
            self._volume[slots], self._volume_ts[slots], self._open_interest[slots] = BLANK_ENTRY[-3:]

    def are_blank(self, slots: NDArray[np.intp]) -> NDArray[np.bool_]:
        self._catch_up()
        self._reach(int(slots.max(initial=0)))
        blank: NDArray[np.bool_] = (self._volume[slots] == NONE) & (self._open_interest[slots] == NONE)
        return blank

    def _add(self, rows: Columns, slots: NDArray[np.intp]) -> None:
        """Takes rows of one day, in time order. Of several values for one slot, numpy keeps the last."""
        self._reach(int(slots.max()))
        kinds, qty = rows["condition"].copy(), rows[sales.QTY].astype(np.int64)
        counted = kinds == KIND_CODES[sales.OPEN_INTEREST]
        self._open_interest[slots[counted]] = qty[counted]
        if (priced := is_among(kinds, sales.SETS_LAST) & (rows[sales.PRICE] > 0)).any():
            self._last.put(slots[priced], rows.view(WHOLE_ROW)[priced])
        if (sold := is_among(kinds, sales.SALE_CONDITIONS)).any():
            self._add_volume(slots[sold], kinds[sold], qty[sold], rows["ts"][sold])

    def _add_volume(
        self, slots: NDArray[np.intp], kinds: NDArray[np.uint8], qty: NDArray[np.int64], ts: NDArray[np.int64]
    ) -> None:
        volume, volume_ts, is_total = self._volume, self._volume_ts, kinds == KIND_CODES["day"]
        if is_total.all():
            volume[slots], volume_ts[slots] = qty, ts
            return
        is_first = (volume_ts[slots] < ts_of(date_of(ts.item(0)))) | (volume[slots] == NONE)
        volume[slots[is_first]], volume_ts[slots] = 0, ts
        if not (is_total | (is_cancelled := kinds == KIND_CODES["cancelled"])).any():
            np.add.at(volume, slots, qty)
        else:  # Their order matters.
            for slot, size, total, cancelled in zip(slots, qty, is_total, is_cancelled, strict=True):
                volume[slot] = size if total else max(0, volume[slot] + (-size if cancelled else size))
