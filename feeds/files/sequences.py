"""Follows the sequence numbers of OPRA's lines through a capture, to find repeats and gaps.

OPRA sends every line twice, to two addresses. A block seen at both shows that they are one line, so that
either copy can fill the other's gaps. A gap is therefore only called a loss at the end, or once it is old.
"""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

from feeds.opra import LAST_SEQUENCE, Block

_BLOCKS_REMEMBERED = 20_000
_OPEN_GAPS_A_LINE = 64
_MAX_LINES = 4096
_RESTARTS = ("C", "K")  # Start of day, and sequence reset.
_INTEGRITY = "N"  # It repeats the last number.


class Gap(NamedTuple):
    ts: int  # Of the block that showed it.
    first: int  # Counted on through the wrap.
    end: int


@dataclass(slots=True)
class Line:
    start: int  # The first number seen. What was sent before the capture began is not a gap.
    expected: int
    ts: int
    gaps: list[Gap] = field(default_factory=list)
    underlyings: set[str] = field(default_factory=set)

    def unwrapped(self, sequence: int) -> int:
        """The number nearest to the one expected."""
        half = LAST_SEQUENCE // 2
        return self.expected + (sequence - self.expected + half) % LAST_SEQUENCE - half

    def fill(self, first: int, end: int) -> bool:
        for at, gap in enumerate(self.gaps):
            if gap.first <= first < gap.end:
                sides = (gap._replace(end=first), gap._replace(first=end))
                self.gaps[at : at + 1] = [side for side in sides if side.first < side.end]
                return True
        return False


class Lines:
    def __init__(self) -> None:
        self._lines: dict[bytes, Line] = {}
        self._seen: OrderedDict[bytes, bytes] = OrderedDict()  # A block's header -> its address.
        self.losses: list[tuple[Line, Gap]] = []  # For the caller to take.

    def admit(self, address: bytes, header: bytes, block: Block) -> Line | None:
        """The block's line, or None if its messages have been seen before."""
        if not block.control and (earlier := self._seen.get(header)) is not None:
            if earlier in self._lines:
                self._join(address, self._lines[earlier])
            return None
        self._seen[header] = address
        if len(self._seen) > _BLOCKS_REMEMBERED:
            self._seen.popitem(last=False)
        line = self._lines.get(address)
        count = 1 if block.control == _INTEGRITY else block.messages
        if block.retransmitted:
            return line if line and self._fills(line, block, count) else None
        if line is None:
            line = Line(block.sequence, block.sequence + count, block.ts)
            if len(self._lines) < _MAX_LINES:
                self._lines[address] = line
            return line
        return line if self._follows(line, block, count) else None

    def close(self) -> None:
        for line in self._lines.values():
            self._give_up(line, keep=0)

    def _fills(self, line: Line, block: Block, count: int) -> bool:
        first = line.unwrapped(block.sequence)
        return block.control != _INTEGRITY and (first < line.start or line.fill(first, first + count))

    def _follows(self, line: Line, block: Block, count: int) -> bool:
        first = line.unwrapped(block.sequence)
        behind = first + count <= line.expected
        if behind and block.ts <= line.ts:
            return self._fills(line, block, count)
        if block.control in _RESTARTS or (behind and block.control != _INTEGRITY):
            self._give_up(line, keep=0)  # A lower number at a later time: the count has begun again.
            line.start = first
        elif (missing_to := first + (block.control == _INTEGRITY)) > line.expected:
            line.gaps.append(Gap(block.ts, line.expected, missing_to))
            self._give_up(line, keep=_OPEN_GAPS_A_LINE)
        line.expected, line.ts = first + count, max(line.ts, block.ts)
        return True

    def _join(self, address: bytes, line: Line) -> None:
        if (other := self._lines.get(address)) and other is not line:
            line.underlyings |= other.underlyings
            if other.ts > line.ts:
                line.expected, line.ts = line.unwrapped(other.expected), other.ts
        if other or len(self._lines) < _MAX_LINES:
            self._lines[address] = line

    def _give_up(self, line: Line, keep: int) -> None:
        while len(line.gaps) > keep:
            self.losses.append((line, line.gaps.pop(0)))
