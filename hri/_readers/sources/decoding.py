"""Bytes to text, with every kind of line end as LF and never a replacement character."""

import codecs
import io
import re
from collections.abc import Iterator

from hri._readers.report import Unreadable, shown
from hri._util.problems import Phrase, Setting

WINDOWS = "cp1252"
_NAME_THE_ENCODING = Phrase(
    "Pass {} with the file's encoding, or repair the file if it is damaged or mixes two.", Setting("encoding")
)
_NAME_THE_LEGACY_ENCODING = Phrase(
    "Pass {} with the file's encoding, such as cp1251 for Russian, or cp1252 if this is right.", Setting("encoding")
)
_OUTSIDE_ASCII = re.compile("[^\0-\x7f]")
# Western words mix accented letters with plain ones. Cyrillic, Greek or Chinese, when misread, is all accents, and
# Polish or Czech has signs among its letters.
_MISREAD = re.compile("[À-ÿ][\xa1-ÿ]{3,}|[\xa1-\xbf]+[À-ÿ][\xa1-ÿ]{2,}|(?<=[A-Za-z])[¹³¿¾£¥±¶]+(?=[a-z])")
_CHARACTERS_JUDGED = 1000


class Decoder:
    """With no codec, the first character outside ASCII chooses between UTF-8 and Windows-1252.

    Everything before it reads the same in both, so the choice needs no second pass.
    """

    def __init__(self, codec: str | None) -> None:
        self.codec = codec
        self.fell_back = False
        self._outside_ascii = self._misread = 0
        self._decoder = codecs.getincrementaldecoder(codec or "utf-8")()
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def decode(self, pieces: Iterator[bytes], at_start: bool) -> Iterator[str]:
        """Give all the text before a fault and only then raise, so that the caller knows its line."""
        for text in self._pieces(pieces):
            yield text.removeprefix("\ufeff") if at_start else text
            at_start = at_start and not text

    def _pieces(self, pieces: Iterator[bytes]) -> Iterator[str]:
        try:
            for data in pieces:
                text = self._newlines.decode(self._text(data, final=False))
                if self.fell_back and (example := self._implausible(text)):
                    yield text[: example.start()]
                    cause = (
                        f"the text is not UTF-8, and as Windows-1252 it reads {shown(example[0])}, which is unlikely."
                    )
                    raise Unreadable(cause, _NAME_THE_LEGACY_ENCODING)
                yield text
            yield self._newlines.decode(self._text(b"", final=True), final=True)
        except UnicodeDecodeError as error:
            codec = self.codec or "utf-8"
            yield self._newlines.decode(error.object[: error.start].decode(codec, "ignore"), final=True)
            raise Unreadable(
                f"byte 0x{error.object[error.start]:02x} is not valid {codec}.", _NAME_THE_ENCODING
            ) from None

    def _implausible(self, text: str) -> re.Match[str] | None:
        """An example of garbled text, if much of what has been read as Windows-1252 so far is like it."""
        if self._outside_ascii >= _CHARACTERS_JUDGED:
            return None
        misread = [match for match in _MISREAD.finditer(text) if len(set(match[0])) >= min(3, len(match[0]))]
        self._outside_ascii += len(_OUTSIDE_ASCII.findall(text))
        self._misread += sum(len(match[0]) for match in misread)
        return misread[0] if misread and self._misread >= 3 and 3 * self._misread > self._outside_ascii else None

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
