"""Users' files as chunks of columns or as documents. `docs/input.md` says how they are read."""

from hri._readers.cells import clean_key
from hri._readers.chunks import KeyChunk
from hri._readers.report import InputError, Report
from hri._readers.table import Table, TablePart, open_table
from hri._readers.table_options import TableOptions
from hri._readers.text import TextPart, split_text, text_files

__all__ = [
    "InputError",
    "KeyChunk",
    "Report",
    "Table",
    "TableOptions",
    "TablePart",
    "TextPart",
    "clean_key",
    "open_table",
    "split_text",
    "text_files",
]
