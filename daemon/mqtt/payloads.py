"""Splits a payload into its messages, within the limits that docs/mqtt.md states, and sizes answers."""

import orjson

from exchange.terms.events import Json, Output
from feeds.wire import BadInput

MAX_FEED_BYTES = 4 << 20
MAX_FEED_MESSAGES = 50_000
MAX_REQUEST_BYTES = 1 << 20
MAX_REQUEST_MESSAGES = 5_000
MAX_NESTING = 8

Outgoing = Output | Json  # The daemon's own messages, such as `error` and `nbbo`, are plain JSON.

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def check_size(payload: bytes, max_bytes: int) -> None:
    if len(payload) > max_bytes:
        raise BadInput(None, f"the payload is over the limit of {max_bytes:,} bytes")


def messages_of(payload: bytes, max_bytes: int, max_messages: int) -> list[object]:
    """Returns the elements of a JSON array, or any other JSON value alone. Raises BadInput."""
    check_size(payload, max_bytes)
    try:
        parsed = orjson.loads(payload.removeprefix(_BYTE_ORDER_MARK))
    except orjson.JSONDecodeError as error:
        raise BadInput(None, f"the payload is not JSON: {error}") from None
    messages = parsed if isinstance(parsed, list) else [parsed]
    if len(messages) > max_messages:
        raise BadInput(None, f"the payload has {len(messages):,} messages; the limit is {max_messages:,}")
    return messages


def rows_in(output: Output) -> int:
    """Counts a chain's series, an account's positions or a list's trades. Anything else has none."""
    rows = output.get("rows") or output.get("positions") or output.get("trades")
    return len(rows) if isinstance(rows, list) else 0


def check_nesting(value: object, depth: int = 1) -> None:
    if isinstance(value, dict | list):
        if depth > MAX_NESTING:
            raise BadInput(None, f"the message is nested more than {MAX_NESTING} deep")
        for inner in value.values() if isinstance(value, dict) else value:
            if isinstance(inner, dict | list):
                check_nesting(inner, depth + 1)
