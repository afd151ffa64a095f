"""What a file's first bytes say about it."""

import codecs
import re

from hri._readers.report import Unreadable
from hri._util.messages import Phrase, Setting

_EXPORT = "Save it as CSV or plain text."
_UNPACK = "Unpack it first."
_BINARY = [
    (
        rb"PK\x03\x04.*(xl/|opendocument\.spreadsheet)",
        "a spreadsheet (.xlsx or .ods)",
        "Save the sheet as CSV.",
    ),
    (rb"PK\x03\x04.*(word/|opendocument|\[Content_Types)", "an office document", _EXPORT),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an old Excel or Word file (.xls or .doc)", _EXPORT),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", "Export the table as CSV."),
    (rb"ARROW1\0", "an Arrow (Feather) file", "Save it as Parquet or CSV."),
    (rb"PAR1[\x00-\x08\x15]", "a Parquet table", "Export its text column as plain text."),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.{0,8}\0", "an image", "Leave it out."),
    (rb'.{4}\0{4}\{"', "an .hri or safetensors file", "Give the data it was made from."),
]
# The UTF-32 mark begins with the UTF-16 one, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def is_parquet(head: bytes) -> bool:
    return re.match(rb"PAR1[\x00-\x08\x15]", head) is not None


def text_codec(head: bytes, asked: str | None) -> str | None:
    """The codec of a text file, or None if only its first byte outside ASCII can tell."""
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    for signature, kind, advice in _BINARY:
        if re.match(signature, head, re.DOTALL):
            raise Unreadable(f"this is {kind}, not text.", advice)
    # In UTF-16, Latin text has a zero in every other byte, and which one shows the byte order.
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    order = "-be" if even_zeros > odd_zeros else "-le"
    if asked:
        return asked + order if asked in ("utf-16", "utf-32") else asked
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) <= len(head) / 100:
        return "utf-16" + order
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head))
    if even_zeros + odd_zeros and controls > max(1, len(head) / 100):
        fix = Phrase("{} If it is text, pass {}.", _EXPORT, Setting("encoding"))
        raise Unreadable("this is a binary file, not text.", fix)
    return None
