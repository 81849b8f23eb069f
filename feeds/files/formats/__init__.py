"""The formats, and which of them a file is in. Each module knows its own by the content."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from feeds.files.formats import jsonl
from feeds.files.part import Part, Row
from feeds.files.source import Unrecognised


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    read: Callable[[Part], Iterator[Row]]
    in_order: Callable[[Part], bool] | None = None


NAMES = ("jsonl",)


def recognise(part: Part) -> Format:
    if jsonl.is_lines(part):
        return Format("jsonl", jsonl.read_lines, jsonl.in_order)
    raise Unrecognised(f"{part.name}: not a format that paperpit reads")
