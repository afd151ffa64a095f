"""Bytes to text, with every kind of line end as LF and never a replacement character."""

import codecs
import io
from collections.abc import Iterator

from hri._util.messages import Fault, Phrase, Setting

_NAME_THE_ENCODING = Phrase(
    "Pass {} with the file's encoding, or repair the file if it is damaged or mixes two.", Setting("encoding")
)


class Decoder:
    """Decodes one file, a piece at a time."""

    def __init__(self, codec: str | None) -> None:
        self.codec = codec  # A subclass may leave the choice until it has seen some text.
        self._decoder = codecs.getincrementaldecoder(codec or "utf-8")()

    def decode(self, pieces: Iterator[bytes]) -> Iterator[str]:
        """Give all the text before a fault and only then raise `UnicodeError`, so that the caller knows its line."""
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        try:
            for data in pieces:
                yield newlines.decode(self._text(data, final=False))
            yield newlines.decode(self._text(b"", final=True), final=True)
        except UnicodeDecodeError as error:
            codec = self.codec or "utf-8"
            yield newlines.decode(error.object[: error.start].decode(codec, "ignore"), final=True)
            cause = f"byte 0x{error.object[error.start]:02x} is not valid {codec}."
            raise UnicodeError(Fault(cause, _NAME_THE_ENCODING)) from None

    def _text(self, data: bytes, final: bool) -> str:
        return self._decoder.decode(data, final)
