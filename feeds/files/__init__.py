"""Reads files of quotes and orders, whatever their format, as one stream of inputs in time order.

streams, archive    bytes, out of gzip, zstd and zip
text, table         lines and rows, however they were saved; `numbers` and `times` read the cells
formats/            one module a format
ordering, merged    sorting, merging and selection
"""

from feeds.files.merged import Merged
from feeds.files.options import ReadOptions, Selection
from feeds.files.source import Problem, Refused, Source

__all__ = ["Merged", "Problem", "ReadOptions", "Refused", "Selection", "Source"]
