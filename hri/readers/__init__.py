"""Users' files as chunks of columns or as documents. Private to the project; see docs/input.md."""

from hri.readers.chunks import Chunk, clean_key
from hri.readers.options import TableOptions
from hri.readers.report import InputError, Report
from hri.readers.table import Table, TablePart, open_table
from hri.readers.text import TextPart, split_text, text_files

__all__ = [
    "Chunk",
    "InputError",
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
