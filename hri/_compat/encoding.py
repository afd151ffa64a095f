"""The guess between UTF-8 and Windows-1252, for text whose encoding is not named.

The first character outside ASCII chooses. Everything before it reads the same in both, so that needs no second pass.
"""

import codecs
import re
from collections.abc import Iterator

from hri._util.decoding import Decoder
from hri._util.feedback import shown
from hri._util.messages import Fault, Phrase, Setting

WINDOWS = "cp1252"
_NAME_THE_LEGACY_ENCODING = Phrase(
    "Pass {} with the file's encoding, such as cp1251 for Russian, or cp1252 if this is right.", Setting("encoding")
)
_OUTSIDE_ASCII = re.compile("[^\0-\x7f]")
# Western words mix accented letters with plain ones. Cyrillic, Greek or Chinese, when misread, is all accents, and
# Polish or Czech has signs among its letters.
_MISREAD = re.compile("[À-ÿ][\xa1-ÿ]{3,}|[\xa1-\xbf]+[À-ÿ][\xa1-ÿ]{2,}|(?<=[A-Za-z])[¹³¿¾£¥±¶]+(?=[a-z])")
_CHARACTERS_JUDGED = 1000
_PASSAGE = 1 << 18


class GuessingDecoder(Decoder):
    """Decodes UTF-8 or else Windows-1252, and refuses text that is implausible as that.

    It judges passages of a fixed length, each from a character outside ASCII, so the verdict does not depend on the
    pieces in which the text arrives.

    Args:
        is_approved: The whole file has been found plausible already.
        is_live: Text is judged on what has come, and never held back.
    """

    def __init__(self, is_approved: bool = False, is_live: bool = False) -> None:
        super().__init__(None)
        self._is_approved, self._is_live = is_approved, is_live
        self._outside_ascii = self._misread = 0
        self._held = self._last_passed = ""

    @property
    def fell_back(self) -> bool:
        return self.codec == WINDOWS

    @property
    def is_settled(self) -> bool:
        return self._is_approved or self._outside_ascii >= _CHARACTERS_JUDGED

    def decode(self, pieces: Iterator[bytes]) -> Iterator[str]:
        try:
            for text in super().decode(pieces):
                yield from self._approved(text, final=self._is_live)
        except ValueError:  # Whatever has stopped the reading, the text before it goes first.
            yield from self._approved("", final=True)
            raise
        yield from self._approved("", final=True)

    def _text(self, data: bytes, final: bool) -> str:
        try:
            text = self._decoder.decode(data, final)
        except UnicodeDecodeError as error:
            if self.codec or not error.object[: error.start].isascii():
                raise
            self.codec, self._decoder = WINDOWS, codecs.getincrementaldecoder(WINDOWS)()
            return self._decoder.decode(error.object, final)
        if not self.codec and not text.isascii():
            self.codec = "utf-8"
        return text

    def _approved(self, text: str, final: bool) -> Iterator[str]:
        """The text that is now approved. The rest is held back, unless this is the `final` piece."""
        self._held += text
        while self.fell_back and not self.is_settled and (first := _OUTSIDE_ASCII.search(self._held)):
            yield self._release(first.start())
            if len(self._held) < _PASSAGE and not final:
                return
            if example := self._example(self._last_passed + self._held[:_PASSAGE]):
                self._outside_ascii = 0  # Text that fails is never settled.
                yield self._release(max(0, example.start() - len(self._last_passed)))
                cause = f"the text is not UTF-8, and as Windows-1252 it reads {shown(example[0])}, which is unlikely."
                self._held = ""
                raise UnicodeError(Fault(cause, _NAME_THE_LEGACY_ENCODING))
            yield self._release(_PASSAGE)
        yield self._release(len(self._held))

    def _release(self, size: int) -> str:
        text, self._held = self._held[:size], self._held[size:]
        self._last_passed = text[-1:] or self._last_passed
        return text

    def _example(self, text: str) -> re.Match[str] | None:
        """An example of garbled text, if much of what has been judged so far is like it."""
        misread = [match for match in _MISREAD.finditer(text) if len(set(match[0])) >= min(3, len(match[0]))]
        self._outside_ascii += len(_OUTSIDE_ASCII.findall(text))
        self._misread += sum(len(match[0]) for match in misread)
        return misread[0] if misread and self._misread >= 3 and 3 * self._misread > self._outside_ascii else None


def codec_chosen_by(lines: bytes) -> str | None:
    """What a `GuessingDecoder` has chosen after these whole lines."""
    if lines.isascii():
        return None
    try:
        lines.decode()
    except UnicodeDecodeError as error:
        if lines[: error.start].isascii():
            return WINDOWS
    return "utf-8"


def is_plausible(path: str) -> bool:
    """Whether one pass would accept a file's encoding. No part can judge that, since it sees only some of the text."""
    decoder = GuessingDecoder()
    with open(path, "rb") as file:
        try:
            for _ in decoder.decode(iter(lambda: file.read(_PASSAGE), b"")):
                if decoder.is_settled:
                    break
        except UnicodeError:
            return False
    return True
