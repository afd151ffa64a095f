"""Whether text that was read as Windows-1252, for want of a named encoding, is likely to be that."""

import re
from collections.abc import Iterator

from hri._readers.report import Unreadable, shown
from hri._util.messages import Phrase, Setting

_NAME_THE_LEGACY_ENCODING = Phrase(
    "Pass {} with the file's encoding, such as cp1251 for Russian, or cp1252 if this is right.", Setting("encoding")
)
_OUTSIDE_ASCII = re.compile("[^\0-\x7f]")
# Western words mix accented letters with plain ones. Cyrillic, Greek or Chinese, when misread, is all accents, and
# Polish or Czech has signs among its letters.
_MISREAD = re.compile("[À-ÿ][\xa1-ÿ]{3,}|[\xa1-\xbf]+[À-ÿ][\xa1-ÿ]{2,}|(?<=[A-Za-z])[¹³¿¾£¥±¶]+(?=[a-z])")
_CHARACTERS_JUDGED = 1000
_PASSAGE = 1 << 18


class Plausibility:
    """It judges passages of a fixed length, each from a character outside ASCII.

    So the verdict does not depend on the pieces in which the text arrives.
    """

    def __init__(self) -> None:
        self._outside_ascii = self._misread = 0
        self._held = self._last_passed = ""

    @property
    def is_settled(self) -> bool:
        return self._outside_ascii >= _CHARACTERS_JUDGED

    def passed(self, text: str, may_be_legacy: bool, final: bool = False) -> Iterator[str]:
        """The text that is now approved. The rest is held back, unless this is the `final` piece."""
        self._held += text
        while may_be_legacy and not self.is_settled and (first := _OUTSIDE_ASCII.search(self._held)):
            yield self._release(first.start())
            if len(self._held) < _PASSAGE and not final:
                return
            if example := self._example(self._last_passed + self._held[:_PASSAGE]):
                self._outside_ascii = 0  # Text that fails is never settled.
                yield self._release(max(0, example.start() - len(self._last_passed)))
                cause = f"the text is not UTF-8, and as Windows-1252 it reads {shown(example[0])}, which is unlikely."
                self._held = ""
                raise Unreadable(cause, _NAME_THE_LEGACY_ENCODING)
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
