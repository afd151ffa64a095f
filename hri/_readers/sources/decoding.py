"""Bytes to text, with every kind of line end as LF and never a replacement character."""

import codecs
import io
from collections.abc import Iterator

from hri._readers.report import Unreadable
from hri._readers.sources.plausibility import Plausibility
from hri._util.messages import Phrase, Setting

WINDOWS = "cp1252"
_NAME_THE_ENCODING = Phrase(
    "Pass {} with the file's encoding, or repair the file if it is damaged or mixes two.", Setting("encoding")
)


class Decoder:
    """With no codec, the first character outside ASCII chooses between UTF-8 and Windows-1252.

    Everything before it reads the same in both, so the choice needs no second pass. `is_approved` says that
    the whole file has been found plausible as Windows-1252.
    """

    def __init__(self, codec: str | None, is_approved: bool = False, is_live: bool = False) -> None:
        self.codec = codec
        self.fell_back = False
        self.plausibility = Plausibility()
        self._is_approved = is_approved
        self._is_live = is_live  # Text is then judged on what has come, and never held back.
        self._decoder = codecs.getincrementaldecoder(codec or "utf-8")()
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def decode(self, pieces: Iterator[bytes], at_start: bool) -> Iterator[str]:
        """Give all the text before a fault and only then raise, so that the caller knows its line."""
        for text in self._judged(pieces):
            yield text.removeprefix("\ufeff") if at_start else text
            at_start = at_start and not text

    def _judged(self, pieces: Iterator[bytes]) -> Iterator[str]:
        def passed(text: str, final: bool) -> Iterator[str]:
            return self.plausibility.passed(text, self.fell_back and not self._is_approved, final)

        try:
            for text in self._pieces(pieces):
                yield from passed(text, final=self._is_live)
        except Unreadable:
            yield from passed("", final=True)
            raise
        yield from passed("", final=True)

    def _pieces(self, pieces: Iterator[bytes]) -> Iterator[str]:
        try:
            for data in pieces:
                yield self._newlines.decode(self._text(data, final=False))
            yield self._newlines.decode(self._text(b"", final=True), final=True)
        except UnicodeDecodeError as error:
            codec = self.codec or "utf-8"
            yield self._newlines.decode(error.object[: error.start].decode(codec, "ignore"), final=True)
            raise Unreadable(
                f"byte 0x{error.object[error.start]:02x} is not valid {codec}.", _NAME_THE_ENCODING
            ) from None

    def _text(self, data: bytes, final: bool) -> str:
        try:
            text = self._decoder.decode(data, final)
        except UnicodeDecodeError as error:
            if self.codec or not error.object[: error.start].isascii():
                raise
            self.codec, self.fell_back = WINDOWS, True
            self._decoder = codecs.getincrementaldecoder(WINDOWS)()
            return self._decoder.decode(error.object, final)
        if not self.codec and not text.isascii():
            self.codec = "utf-8"
        return text


def codec_chosen_by(lines: bytes) -> str | None:
    """What a Decoder with no codec has chosen after these whole lines."""
    if lines.isascii():
        return None
    try:
        lines.decode()
    except UnicodeDecodeError as error:
        if lines[: error.start].isascii():
            return WINDOWS
    return "utf-8"
