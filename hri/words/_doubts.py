"""What a call that adds text has met, to warn of when it is complete."""

from dataclasses import dataclass

from hri._util.messages import warn
from hri.words._contexts import ContextChunk
from hri.words._sums import WordSums
from hri.words._tokens import UNSPACED_TEXT


@dataclass(eq=False)
class Doubts:
    has_text: bool = False
    is_unspaced: bool = False
    look_like_tokens: bool = False

    def note(self, chunk: ContextChunk) -> None:
        self.has_text |= chunk.has_text
        self.is_unspaced |= chunk.is_unspaced

    def warn(self, sums: WordSums) -> None:
        if self.look_like_tokens:
            warn("each document is a single word, which has no neighbours. To add one list of tokens, pass [tokens].")
        if self.is_unspaced:
            warn(UNSPACED_TEXT)
        if self.has_text and not sums.has_checked_lists:
            sums.has_checked_lists = True
            for unmatchable in sums.options.unmatchable():
                warn(unmatchable)
