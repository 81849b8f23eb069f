"""Merges the journal's small rows in the background. A merge is one statement, which no crash can split."""

import logging
from contextlib import closing
from functools import partial

from daemon.ledger.pipeline import Pipeline
from daemon.tasks import own_thread
from store.errors import StoreError
from store.merging import Merge, MergeReader

_NOTE = "merging"

log = logging.getLogger(__name__)


def _next_merges(reader: MergeReader, start: int) -> tuple[list[Merge], int]:
    groups, reached = reader.next_groups(start)
    merges = []
    for rows in groups:
        try:
            merges.append(reader.merged(rows))
        except StoreError as error:
            log.warning("Part of the journal is damaged, and is left as it is: %s.", error)
    return merges, reached


async def merge_journal(pipeline: Pipeline, most_steps: int) -> None:
    """Goes on from where it stopped, for up to this many steps of a few thousand rows. Raises StoreError."""
    start = first = (pipeline.reader.note(_NOTE) or {}).get("batch", 0)
    with closing(MergeReader(pipeline.db_path)) as reader, own_thread() as on_thread:
        for _ in range(most_steps):
            merges, reached = await on_thread(partial(_next_merges, reader, start))
            for merge in merges:
                await pipeline.writer.merge(merge.row, merge.last_batch)
            if reached <= start:
                break
            start = reached
    if start > first:
        await pipeline.writer.set_note(_NOTE, {"batch": start})
