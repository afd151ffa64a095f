"""Cutting a file into spans that can be read apart."""

from dataclasses import replace

import numpy as np

from hri._readers.report import Unreadable
from hri._readers.sources.decoding import WINDOWS, Decoder, codec_chosen_by
from hri._readers.sources.lines import ROW_LIMIT
from hri._readers.sources.source import Source, Span

_STEP = 1 << 18
# In these, a byte below 128 is always that ASCII character.
_PLAIN_CODECS = ("utf-8", "ascii", "iso8859", "cp125", "cp437", "cp850", "mac-roman", "koi8")


def obstacle(source: Source) -> str | None:
    """Why a regular file cannot be read from the middle, if it cannot."""
    if source.compression:
        return "it is compressed"
    if source.codec and not source.codec.startswith(_PLAIN_CODECS):
        return f"its encoding is {source.codec}"
    return None


def cut(
    whole: Span, codec: str | None, count: int, quoting: tuple[str, str] | None = None, header_lines: int = 0
) -> tuple[list[Span], str | None]:
    """Up to `count` spans, and the reason if a large file gives only one.

    With `quoting`, a delimiter and a quote, no cut falls where a quoted cell may be open.
    """
    spans = [replace(whole, codec=codec)]
    position, line, quoted = 0, 1, False
    with open(whole.path, "rb") as file:
        while len(spans) < count:
            target = whole.size * len(spans) // count
            # Blocks end at line ends, and shrink near the target so that the cut falls close to it.
            block = file.read(min(_STEP, abs(target - position))) + file.readline(ROW_LIMIT)
            position += len(block)
            if position >= whole.size or not block.endswith(b"\n"):
                break
            line += _count_lines(block)
            codec = codec or codec_chosen_by(block)
            if quoting:
                quoted = _may_be_quoted_after(block, *quoting, quoted)
            if position >= target and not quoted and line > header_lines:
                spans[-1] = replace(spans[-1], size=position - spans[-1].start, to_end=False)
                spans.append(replace(whole, start=position, size=whole.size - position, line=line, codec=codec))
    if len(spans) > 1 and spans[0].codec is None and spans[-1].codec == WINDOWS:
        if not _is_plausible(whole.path):
            return [whole], None  # One pass gives the error.
        spans = [replace(span, is_approved=True) for span in spans]
    if len(spans) > 1:
        return spans, None
    if count > 1 and whole.size > _STEP:
        return [whole], "it has no line feed at which a cut is safe"
    return [whole], None


def _is_plausible(path: str) -> bool:
    """No part can judge the encoding as one pass would, since it sees only some of the text."""
    decoder = Decoder(None)
    with open(path, "rb") as file:
        try:
            for _ in decoder.decode(iter(lambda: file.read(_STEP), b""), at_start=True):
                if decoder.plausibility.is_settled:
                    break
        except Unreadable:
            return False
    return True


def _count_lines(block: bytes) -> int:
    data = np.frombuffer(block, np.uint8)
    feeds = data == ord("\n")
    count = np.count_nonzero(feeds)
    if b"\r" in block:
        count += np.count_nonzero((data[:-1] == ord("\r")) & ~feeds[1:])
    return int(count)


def _may_be_quoted_after(block: bytes, delimiter: str, quote: str, before: bool) -> bool:
    """Only the last unpaired quote matters: unless it can start a cell, it closes one or is plain text."""
    last = block.rfind(ord(quote))
    if last > 0 and block[last - 1] == ord(quote):
        block = block.replace(2 * quote.encode(), b"")
        last = block.rfind(ord(quote))
    if last < 0:
        return before
    return last == 0 or chr(block[last - 1]) in delimiter + " \r\n"
