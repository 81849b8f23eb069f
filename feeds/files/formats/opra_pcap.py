"""OPRA's own multicast in a packet capture. A gap in a line's numbers is a feed loss for its classes."""

from collections import Counter
from collections.abc import Iterator
from operator import itemgetter

from exchange.inputs import FeedLoss
from exchange.symbols import underlying_of
from feeds import opra
from feeds.files import packets
from feeds.files.part import Part, Row
from feeds.files.sequences import Lines
from feeds.files.streams import Damaged

_NOTICES = {
    "foreign": "packets that are not OPRA blocks, passed over: {:,}",
    "repeated": "blocks that came twice or were retransmitted, passed over: {:,}",
    "gaps": "gaps in the sequence numbers: {:,}",
    "lost": "messages lost in those gaps: {:,}",
}


def matches(part: Part) -> bool:
    return packets.is_capture(part.head)


def _losses(lines: Lines, counts: Counter[str]) -> Iterator[FeedLoss]:
    for line, gap in lines.losses:
        counts.update(gaps=1, lost=gap.end - gap.first)
        yield from (FeedLoss(ts=gap.ts, underlying=name) for name in sorted(line.underlyings))
    lines.losses.clear()


def _blocks(part: Part, lines: Lines, counts: Counter[str]) -> Iterator[Row]:
    for number, datagram in enumerate(packets.datagrams(part.stream), 1):
        if datagram is None or not opra.is_block(datagram.payload):
            counts["foreign"] += 1
            continue
        counts["blocks"] += 1
        try:
            block = opra.parse_block(datagram.payload)
        except opra.BadBlock as error:
            part.source.rows += 1
            part.bad_row(number, error, "packet")
            continue
        if line := lines.admit(datagram.address, datagram.payload[: opra.BLOCK_HEADER.size], block):
            part.source.rows += block.messages
            counts["quotes"] += len(block.quotes)
            for fault in block.faults:
                part.bad_row(number, fault, "packet")
            line.underlyings.update(map(underlying_of, set(map(itemgetter(1), block.quotes))))
            yield from block.quotes
        elif block.quotes:
            counts["repeated"] += 1
        if lines.losses:
            yield from _losses(lines, counts)


def read(part: Part) -> Iterator[Row]:
    if not matches(part):
        raise part.refusal("not a pcap or pcapng capture")
    lines, damage = Lines(), None
    counts: Counter[str] = Counter()
    try:
        yield from _blocks(part, lines, counts)
    except Damaged as error:
        damage = error
    lines.close()
    yield from _losses(lines, counts)
    if counts["foreign"] and not counts["blocks"]:
        raise part.refusal(
            f"none of its {counts['foreign']:,} packets is an OPRA block of version {opra.VERSION}"
        )
    for name, notice in _NOTICES.items():
        if counts[name]:
            part.notice(notice.format(counts[name]))
    if counts["blocks"] and not counts["quotes"]:
        part.notice("none of its messages is a quote")
    if damage:
        raise damage
