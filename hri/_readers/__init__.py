"""Users' files as rows or as documents. `docs/input.md` says how they are read.

Bytes come from a `source`, and become `lines`. A format finds the `cells` in those, which become `Rows`.
"""

from hri._readers.cells import clean_key
from hri._readers.formats import TableOptions
from hri._readers.report import InputError, Report
from hri._readers.table import Table, open_table, split_table, table_files
from hri._readers.text import TextPart, split_text, text_files

__all__ = [
    "InputError",
    "Report",
    "Table",
    "TableOptions",
    "TextPart",
    "clean_key",
    "open_table",
    "split_table",
    "split_text",
    "table_files",
    "text_files",
]
