"""Reads some thousands of a table's rows into integers, a column at a time.

A column's distinct cells are parsed one by one, in any spelling, and the results are spread over its rows.
Numbers and times, which may all differ, are first offered to Arrow's own conversions.

Arrow's `to_numpy` and `array` import pandas where it is installed, so arrays cross as buffers here.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from feeds.files.fields.numbers import Ambiguous, spelled
from feeds.files.part import Part
from feeds.files.tables.columns import BAD, EMPTY, Field, Ints, Mask

_TRIAL_CELLS = 64  # A conversion that fails is slow, so it is tried on a few first.
_MIDNIGHT = r" 00:00:00(\.0+)?$"

pa.enable_signal_handlers(False)  # The commands have their own.


def as_numpy(array: pa.Array, dtype: type[np.number[Any]], if_null: float = 0) -> NDArray[Any]:
    size = np.dtype(dtype).itemsize
    if array.null_count == len(array):
        return np.full(len(array), if_null, dtype)
    valid, data = array.buffers()[:2]
    found = np.frombuffer(data, dtype, len(array), array.offset * size)
    if not array.null_count:
        return found
    bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=array.offset + len(array), bitorder="little")
    return np.where(bits[array.offset :], found, np.array(if_null, dtype))


def converted(array: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Returns the array cast to `kind`, or None unless Arrow can convert every cell."""
    try:
        pc.cast(array[:_TRIAL_CELLS], kind)
        return pc.cast(array, kind)
    except pa.ArrowException:
        return None


def is_text(array: pa.Array | pa.Field) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))


def distinct(keys: Ints) -> tuple[list[int], NDArray[np.int32]]:
    """Returns the different keys, and each row's index among them."""
    buffer = pa.py_buffer(np.ascontiguousarray(keys, np.int64))
    coded = pc.dictionary_encode(pa.Array.from_buffers(pa.int64(), len(keys), [None, buffer]))
    return as_numpy(coded.dictionary, np.int64).tolist(), as_numpy(coded.indices, np.int32)


def each_distinct(keys: Ints, function: Callable[[int], int]) -> Ints:
    """Maps `function` over the keys, calling it once for each distinct one. EMPTY and BAD are kept."""
    if len(keys) and (first := int(keys[0])) >= 0 and first == keys[-1] and (keys == first).all():
        return np.full(len(keys), function(first))
    found, places = distinct(keys)
    return np.array([key if key < 0 else function(key) for key in found], np.int64).take(places)


def _texts(array: pa.Array) -> list[str]:
    if pa.types.is_float64(array.type):
        return [spelled(number) for number in array.to_pylist()]
    if not is_text(array):
        was_time = pa.types.is_timestamp(array.type)
        if (text := converted(array, pa.string())) is None:
            return [f"<{array.type}>"] * len(array)
        # A program that has no type for dates stores them as midnight.
        array = pc.replace_substring_regex(text, _MIDNIGHT, "") if was_time else text
    cells: list[str] = array.to_pylist()
    return [cell or "" for cell in cells] if array.null_count else cells


class Batch:
    def __init__(
        self, columns: Mapping[int, pa.Array], lines: Ints, faults: dict[int, str] | None = None
    ) -> None:
        """`lines` numbers the rows. `faults` are of lines that could not be split into a row."""
        self.columns = columns
        self.lines = lines
        self.faults = faults or {}  # Only each line's first fault is kept.
        self._rows_seen = len(lines) + len(self.faults)
        self._ambiguous: dict[int, str] = {}
        self._distinct: dict[int, tuple[list[str], NDArray[Any]]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def texts(self, at: int) -> list[str]:
        array = self.columns[at]
        return _texts(array.dictionary_decode() if pa.types.is_dictionary(array.type) else array)

    def rows(self) -> Iterator[tuple[int, dict[int, str]]]:
        """Yields each row's number and cells, for tables whose rows become objects."""
        cells = zip(*map(self.texts, self.columns), strict=True)
        for line, row in zip(self.lines.tolist(), cells, strict=True):
            yield line, dict(zip(self.columns, row, strict=True))

    def distinct(self, at: int) -> tuple[list[str], NDArray[Any]]:
        """Returns a column's different cells, and each row's index among them."""
        if at not in self._distinct:
            array = self.columns[at]
            if pa.types.is_dictionary(array.type) and len(array.dictionary) > len(array):
                array = array.dictionary_decode()
            if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
                return self.texts(at), np.arange(len(array))
            coded = pc.dictionary_encode(array)
            cells = _texts(coded.dictionary)
            places = as_numpy(pc.cast(coded.indices, pa.int32()), np.int32, len(cells))
            self._distinct[at] = [*cells, ""] if coded.null_count else cells, places
        return self._distinct[at]

    def read(self, field: Field[int] | None, needed: Mask | None = None) -> Ints:
        """Parses a field in every row. A bad cell is recorded as a fault if its row is `needed`."""
        if field is None or isinstance(field.at, str):
            return np.full(len(self), field.known[str(field.at)] if field else EMPTY)
        cells, places = self.distinct(field.at)
        parsed = np.fromiter(map(field.known.__getitem__, cells), np.int64, len(cells))
        found: Ints = parsed.take(places)
        if len(parsed) and parsed.min() == BAD:
            self._explain(field, cells, places, found == BAD if needed is None else (found == BAD) & needed)
        return found

    def read_numbers(self, field: Field[int] | None, scale: int, highest: int, as_written: bool) -> Ints:
        """Works as `read` for numbers from 0 up, which are multiplied by `scale` and whole if that is 1.

        Text is only `as_written` if a point in it is sure to be a decimal point.
        """
        if field is None or isinstance(field.at, str):
            return self.read(field)
        array = self.columns[field.at]
        is_exact = pa.types.is_integer(array.type) or pa.types.is_float64(array.type)
        if is_exact or pa.types.is_decimal(array.type) or (as_written and is_text(array)):
            floats = converted(array, pa.float64())
            if floats is not None and len(floats):
                with np.errstate(over="ignore"):
                    numbers = as_numpy(floats, np.float64, np.nan) * scale
                rounded, empty = np.rint(numbers), np.isnan(numbers)
                fits = (numbers >= 0) & (rounded <= highest) & (scale > 1 or rounded == numbers)
                if np.count_nonzero(fits) + (empty.sum() if is_exact else array.null_count) == len(array):
                    rounded[empty] = EMPTY
                    return np.asarray(rounded, np.int64)
        return self.read(field)

    each = staticmethod(each_distinct)  # The layouts use this, since they do not import this module.

    def fail(self, rows: Mask, cause: str | Callable[[int], str]) -> None:
        """Records a fault for each of `rows`. `cause` may be a function of the row."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(int(self.lines[row]), cause if isinstance(cause, str) else cause(row))

    def report(self, part: Part, unit: str) -> None:
        """Counts the rows and reports their faults. Call it after reading every field. Raises Refused."""
        if self._ambiguous:
            line = min(self._ambiguous)
            raise part.refusal(self._ambiguous[line], line, unit)
        part.source.rows += self._rows_seen
        for line in sorted(self.faults):
            part.bad_row(line, self.faults[line], unit)

    def _explain(self, field: Field[int], cells: list[str], places: NDArray[Any], bad: Mask) -> None:
        causes: dict[int, str] = {}
        for line, place in zip(self.lines[bad].tolist(), places[bad].tolist(), strict=True):
            if place not in causes:
                try:
                    field.parse(cells[place])
                except ValueError as error:
                    causes[place] = str(error)
                except Ambiguous as error:
                    self._ambiguous[line] = str(error)
                    return
            self.faults.setdefault(line, causes[place])
