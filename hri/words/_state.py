"""The additive state of a word space: all that text adds to, that workers merge and that a file holds."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from hri import _kernel
from hri._compat.key_rule import NestedKeys, clash, rule_of_sum
from hri._input.columns import ListColumn
from hri._kernel.common import NESTED, overlap, signs
from hri._storage.format import Origin, Pieces, Record, Tensor, checked_tensor, json_tensor, tensor_json
from hri._util import checks
from hri._util.arrays import allocate, chunked, folded
from hri._util.concurrency import SPOILED, new_lock
from hri._util.memory import forget_pages
from hri._util.messages import incompatible, warn
from hri._util.transactions import Transaction, when_complete
from hri._util.typing import Array, Bools, Indices, Int32s, Int64s, Spec, Uint8s, Uint32s
from hri.words._documents import Chunks, ContextChunk
from hri.words._options import WORD_LISTS, SpaceOptions, every_number, interned
from hri.words._rows import WIDTHS, ContextTable, RareContexts, RowStore, Segment, grown
from hri.words._tokens import UNSPACED_TEXT
from hri.words._vectors import WEIGHTINGS, UnitVectors

_CONTEXTS_AT_ONCE = 2**20  # This bounds the scratch of settling.


class SpaceState:
    """The sums of a word space. Every change to them is made inside `with state.changing()`.

    A word's raw vector is its row plus its rare contexts, and `settle` leaves only one of the two. `weights` has each
    word's total weight of contexts, and `total` the corpus's. `signed` is the sum of all contexts' index vectors, and
    `unsigned` the same with every trit taken as +1. With documents as contexts, `documents` is their number, unless
    some were counted before it was kept, and `holders` has the number that hold each word.
    """

    def __init__(self, options: SpaceOptions, weighting: str) -> None:
        self.options = options
        self.length = options.axis.length
        self.words = interned(options.vocabulary or ())
        self.counts: Int64s = np.zeros(0, np.int64)
        self.weights: Int64s = np.zeros(0, np.int64)
        self.holders: Int64s = np.zeros(0, np.int64)
        self.total = 0
        self.documents = 0 if options.context == "document" else None
        self.signed, self.unsigned = allocate((2, self.length), np.int64)
        self.rows = RowStore(self.length)
        self.rare = RareContexts(options)
        self.origin: Origin = {}  # Spaces share this, so it is replaced and never changed.
        self.unsettled = 0  # At most this many rare occurrences are of words that now have rows.
        self.holds_nested = False  # This says that some document's id was a nested key.
        self._has_checked_lists = False
        self.lock = new_lock()
        self.reserve()
        self.set_weighting(weighting)

    @property
    def nbytes(self) -> int:
        parts = (self.words, self.counts, self.weights, self.holders, self.signed, self.unsigned, self.rows, self.rare)
        return sum(part.nbytes for part in parts)

    # Reading

    def set_weighting(self, weighting: str) -> None:
        with self.lock:
            self.weighting = checks.one_of("weighting", weighting, WEIGHTINGS)
            self._view: UnitVectors | None = None

    def vectors(self) -> UnitVectors:
        """The weighted vectors, kept until the state changes. The caller holds the lock."""
        # A cycle would keep the rows alive until Python next collects cycles.
        self._view = self._view or UnitVectors(weakref.proxy(self), self.weighting)
        return self._view

    def raw(self, words: Indices) -> Int64s:
        """The raw vectors of distinct words, rare ones too."""
        rows, places = self.rows.get(words).astype(np.int64), np.full(len(self.words), -1, np.int32)
        places[words] = np.arange(len(words))
        for segment in self.rare.segments:
            if (chosen := places[segment.owners] >= 0).any():
                present, windows = self.rare.windows(segment.where(chosen), self.words)
                added = np.zeros(len(present), np.uint8)
                windows.add_to(rows, np.arange(len(present), dtype=np.int32), places[present], added)
        return rows

    def equals(self, other: SpaceState) -> bool:
        """Compare with a state of equal options, whose words may be numbered differently."""
        theirs = np.flatnonzero(other.counts)
        ours = self.words.numbers(*other.words.dump(), False)[theirs]
        if np.count_nonzero(self.counts) != len(theirs) or (ours < 0).any() or self.total != other.total:
            return False
        pairs = [(self.counts[ours], other.counts[theirs]), (self.weights[ours], other.weights[theirs])]
        pairs += [(self.signed, other.signed), (self.unsigned, other.unsigned)]
        if None not in (self.documents, other.documents):
            pairs += [
                (self.holders[ours], other.holders[theirs]),
                (np.array(self.documents), np.array(other.documents)),
            ]
        if not all(np.array_equal(*pair) for pair in pairs):
            return False
        parts = chunked(len(ours), 16 * self.rows.chunk_rows)
        return all(np.array_equal(self.raw(ours[part]), other.raw(theirs[part])) for part in parts)

    def why_no_vectors(self) -> str:
        most = int(self.counts.max(initial=0))
        reached = f"no word occurs more than {most} times" if most else "it has seen no words"
        return f"The space has no vectors: {reached}, and min_count is {self.options.min_count}."

    def check_has_vectors(self) -> None:
        if not (self.counts >= self.options.min_count).any():
            raise ValueError(f"{self.why_no_vectors()} Add text, or build it with a lower one.")

    # Changing

    @contextmanager
    def changing(self) -> Iterator[Change]:
        """Lock the state, drop the vectors that were read from it, and undo the block if it raises.

        If it does not, the state is tidied, and text that could not be split gives a warning when the call is complete.
        """
        with self.lock:
            if not self.signed.flags.writeable:
                raise ValueError("this word space was opened with mmap=True and is read-only. Change its copy().")
            self._view = None
            with Change(self) as change:
                yield change
            self.tidy()
        if change.is_unspaced:
            when_complete(warn, UNSPACED_TEXT)

    def warn_of_lists(self) -> None:
        """Warn, once in the state's life, of listed words that no text can give as tokens."""
        if not self._has_checked_lists:
            self._has_checked_lists = True
            for unmatchable in self.options.unmatchable():
                warn(unmatchable)

    def merge(self, other: SpaceState) -> None:
        """Add another state of the same options, or of a longer length, which is folded. The caller holds its lock."""
        ours, theirs = (NestedKeys(each.options.axis._key_rule, each.holds_nested) for each in (self, other))
        if difference := clash(ours, theirs, "space"):
            raise incompatible("cannot add these word spaces: their documents' ids have", difference)
        with self.changing() as change:
            change.merge(other)

    def spoil(self) -> None:
        self.lock = SPOILED

    def reserve(self) -> None:
        """Make room for the counts and the addresses of all the words."""
        self.counts = grown(self.counts, len(self.words))
        self.weights = grown(self.weights, len(self.words))
        self.holders = grown(self.holders, len(self.words))
        self.rows.reserve(len(self.words))

    def tidy(self) -> None:
        """Settle if that would free enough. The change before it is complete, so a lack of memory is no error."""
        with suppress(MemoryError):
            if 4 * self.unsettled > len(self.rare):
                self.settle()

    def settle(self) -> None:
        """Move the early contexts of words that now have rows into them. It reads all rare contexts.

        This changes no vector, and if it raises halfway the rest is left for the next call.
        """
        if not self.unsettled:
            return
        table = self.rare.shared_table(self.words, self.unsettled)
        batch: dict[int, Bools] = {}
        for number, segment in enumerate(self.rare.segments):
            if (ready := self.rows.has(segment.owners)).any():
                batch[number] = ready
            if sum(map(np.count_nonzero, batch.values())) * len(self.options.taps) >= _CONTEXTS_AT_ONCE:
                self._settle_batch(batch, table)
                batch = {}
        if batch:
            self._settle_batch(batch, table)
        self.unsettled = 0
        self.rare.compact()

    def _settle_batch(self, batch: dict[int, Bools], table: ContextTable | None) -> None:
        """Settle some occurrences of some segments. They go in together, so that a row is visited once."""
        segments, before = self.rare.segments, self.rare.segments.copy()
        ready = Segment.joined([segments[number].where(chosen) for number, chosen in batch.items()])
        words, windows = self.rare.windows(ready, self.words, table)
        added = np.zeros(len(words), np.uint8)

        def put_back() -> None:
            self.rows.take_contexts(words, windows, added)
            segments[:] = before

        with Transaction(self) as change:
            change.undo(put_back)
            with change.atomic():
                for number, chosen in batch.items():
                    segments[number] = segments[number].where(~chosen)
                self.rows.add_contexts(words, windows, np.arange(len(words), dtype=np.int32), added)


class Change(Transaction):
    """A change to a state. Its rows are restored by subtracting what went in, which is exact, and all else from a copy.

    Attributes:
        documents: How many documents have been added to their end.
        has_text: Whether any of them went through the tokeniser.
        is_unspaced: Whether it met text that it could not split.
    """

    def __init__(self, state: SpaceState) -> None:
        super().__init__(state)
        self.documents, self.has_text, self.is_unspaced = 0, False, False
        self._state = state
        self._old_words = old_words = len(state.words)
        # Only the undoer holds the snapshot, so that tidying can free the segments that it replaces.
        storage = state.counts, state.weights, state.holders, state.rare.segments.copy()
        corpus = state.total, state.documents, state.signed.copy(), state.unsigned.copy()
        facts = state.options, state.origin, state.unsettled, state.holds_nested

        def restore() -> None:
            state.counts, state.weights, state.holders, state.rare.segments = storage
            state.total, state.documents, state.signed[:], state.unsigned[:] = corpus
            state.options, state.origin, state.unsettled, state.holds_nested = facts
            state.counts[old_words:] = state.weights[old_words:] = state.holders[old_words:] = 0
            state.words.truncate(old_words)

        self.undo(restore)

    def _check_room(self, weight: int) -> None:
        if (self._state.total + weight) * overlap([self._state.options.axis._params]) >= 2**62:
            raise OverflowError("the total weight of contexts would pass 2**62. Scale the weights down.")

    def _number(self, words: _kernel.Interner) -> Int32s:
        """The numbers here of other words. Outside a fixed vocabulary they are −1."""
        numbers = self._state.words.numbers(*words.dump(), self._state.options.vocabulary is None)
        self._state.reserve()
        return numbers

    def _count(
        self, words: Int32s, counts: Int64s, weights: Int64s, holders: Int64s | int, needs_row: Array | bool = False
    ) -> None:
        """Add to the words' counts, and give a row to each that now needs one."""
        state, options = self._state, self._state.options
        # A fixed vocabulary bounds the rows, and has no numbers for other words as contexts.
        least = options.min_count if options.vocabulary is None else 1
        new = words[((state.counts[words] + counts >= least) | needs_row) & ~state.rows.has(words)]
        old = words[words < self._old_words]
        all_counts, all_weights, all_holders = state.counts, state.weights, state.holders
        before = all_counts[old], all_weights[old], all_holders[old]

        def put_back() -> None:
            all_counts[old], all_weights[old], all_holders[old] = before
            state.rows.release(new)

        self.undo(put_back)
        state.rows.allocate(new)
        state.unsettled += int(state.counts[new].sum())
        state.counts[words] += counts
        state.weights[words] += weights
        state.holders[words] += holders

    def _count_documents(self, more: int | None) -> None:
        """If either number is not known, nor is their sum."""
        state = self._state
        state.documents = None if state.documents is None or more is None else state.documents + more

    def _windows(self, chunk: ContextChunk) -> tuple[_kernel.Windows, Uint32s, ContextChunk]:
        """The chunk for the kernel, its contexts' trits, and the chunk itself with the codes of its ids."""
        options = self._state.options
        if chunk.ids:
            codes = ListColumn(chunk.ids).codes(options.coder)
            self._state.holds_nested |= codes.nesting == NESTED
            chunk = replace(chunk, codes=np.resize(codes[:], len(chunk.codes)))  # A long document has one for all.
        positions = options.positions(chunk.codes)
        windows = _kernel.Windows(
            chunk.owners, chunk.centres, len(chunk.words), chunk.stream, options.taps, chunk.weights, positions
        )
        return windows, positions, chunk

    def add(self, chunks: Chunks) -> None:
        """Add text. To keep its chunks would take too much memory, so undoing asks for them again."""
        state = self._state
        changed_rows: list[Uint8s] = []  # For each chunk, this says which of its words' rows have changed.

        def take_out() -> None:
            # The rows that this change made are gone by now, so only older ones are left to mend.
            if state.rows.has(np.arange(self._old_words)).any():
                for added, chunk in zip(changed_rows, chunks(), strict=False):
                    words = state.words.numbers(*chunk.words.dump(), False)
                    state.rows.take_contexts(words, self._windows(chunk)[0], added)

        self.undo(take_out)
        for chunk in chunks():
            self._add_chunk(chunk, changed_rows)
            self.documents += chunk.finished_documents
            self.has_text |= chunk.has_text
            self.is_unspaced |= chunk.is_unspaced

    def _add_chunk(self, chunk: ContextChunk, changed_rows: list[Uint8s]) -> None:
        state, options = self._state, self._state.options
        # No place in the stream serves as a context more than once for each tap.
        uses = _kernel.tally(chunk.stream, np.ones(1), len(chunk.weights))
        self._check_room(int((uses * chunk.weights).sum()) * sum(options.taps[:, 1].tolist()))
        windows, positions, chunk = self._windows(chunk)
        by_word, by_context = windows.weigh()
        counts = by_word  # With documents as contexts, each occurrence weighs 1.
        if options.context == "window":
            counts = _kernel.tally(chunk.owners, np.ones(1, np.int64), len(by_word))
        with self.atomic():
            numbers = self._number(chunk.words)
            present = np.flatnonzero((numbers >= 0) & (counts > 0)).astype(np.int32)
            holders = 0 if chunk.holders is None else chunk.holders[present]
            self._count(numbers[present], counts[present], by_word[present], holders)
            self._count_documents(chunk.finished_documents)
            state.total += int(by_word.sum())
            self._add_to_corpus(positions, by_context)
            has_row = state.rows.has(numbers[present])
            changed_rows.append(np.zeros(len(numbers), np.uint8))
            state.rows.add_contexts(numbers[present[has_row]], windows, present[has_row], changed_rows[-1])
            is_rare = np.zeros(len(numbers), bool)
            is_rare[present[~has_row]] = True
            state.rare.keep(chunk, np.flatnonzero(is_rare.take(chunk.owners)), numbers)

    def _add_to_corpus(self, positions: Uint32s, by_context: Int64s) -> None:
        nonzeros, weights = self._state.options.axis.nonzeros, by_context.ravel()
        for sign, cells in zip(signs(nonzeros), positions.reshape(-1, nonzeros).T, strict=True):
            np.add.at(self._state.signed, cells, sign * weights)
            np.add.at(self._state.unsigned, cells, weights)

    def merge(self, other: SpaceState) -> None:
        state = self._state
        self._check_room(other.total)
        theirs = every_number(other.words)
        has_row = other.rows.has(theirs)
        with self.atomic():
            state.options = state.options.with_key_rule(
                rule_of_sum(state.options.axis._key_rule, other.options.axis._key_rule)
            )
            state.holds_nested |= other.holds_nested
            numbers = self._number(other.words)
            self._count(numbers, other.counts[theirs], other.weights[theirs], other.holders[theirs], needs_row=has_row)
            self._count_documents(other.documents)
            state.total += other.total
            state.signed += self._fitted(other.signed[None])[0]
            state.unsigned += self._fitted(other.unsigned[None])[0]
            self._add_rows(other, theirs[has_row], numbers)
            state.rare.absorb(other.rare, numbers)
            state.unsettled += len(other.rare)
            state.origin = other.origin | state.origin

    def _add_rows(self, other: SpaceState, words: Int32s, numbers: Int32s) -> None:
        rows, added = self._state.rows, np.zeros(len(words), np.uint8)

        def add_copies(places: Indices, sign: int) -> None:
            # They go by width, so that a few wide rows do not slow the many narrow ones.
            places = places[np.argsort(other.rows.widths(words[places]), kind="stable")]
            for part in chunked(len(places), 4 * other.rows.chunk_rows):
                chosen = places[part]
                theirs = self._fitted(other.rows.get(words[chosen]))
                rows.add(numbers[words[chosen]], theirs, sign, partial(added.put, chosen, sign > 0))

        self.undo(lambda: add_copies(np.flatnonzero(added), -1))
        if other.length == rows.length:
            rows.add_rows_of(numbers[words], other.rows, words, added)
        add_copies(np.flatnonzero(added == 0), 1)

    def _fitted(self, rows: Array) -> Array:
        length = self._state.length
        return rows if rows.shape[1] == length else folded(rows, (len(rows), length)).astype(np.int64)


# The record in a file


def _rows(state: SpaceState, words: Int32s, width: int) -> Iterator[Array]:
    for part in chunked(len(words), max(1, 8 * state.rows.chunk_rows // width)):
        yield state.rows.get(words[part])


def to_record(state: SpaceState, spec: Spec) -> Record[Tensor]:
    state.settle()
    words, rare = every_number(state.words), state.rare
    widths = state.rows.widths(words)
    text, bounds = state.words.dump()
    tensors: dict[str, Tensor] = {
        "words.text": text,
        "words.bounds": bounds,
        "words.counts": state.counts[: len(words)],
        "words.weights": state.weights[: len(words)],
        "words.widths": widths,
        "signed": state.signed,
        "unsigned": state.unsigned,
        "rare.words": Pieces(np.dtype(np.int32), (len(rare),), lambda: (each.owners for each in rare.segments)),
        "rare.contexts": Pieces(
            rare.dtype, (len(rare), len(state.options.taps)), lambda: (each.contexts for each in rare.segments)
        ),
        "lists": json_tensor({name: spec[name] for name in WORD_LISTS}),
    }
    for width in WIDTHS:
        chosen = words[widths == width]
        shape = (len(chosen), state.length)
        tensors[f"rows.{width}"] = Pieces(np.dtype(f"i{width}"), shape, partial(_rows, state, chosen, width))
    without_lists = {name: value for name, value in spec.items() if name not in WORD_LISTS}
    fields: Spec = {"kind": "words", "spec": without_lists, "total": str(state.total), "origin": state.origin}
    if state.documents:
        fields["documents"], tensors["words.documents"] = state.documents, state.holders[: len(words)]
    return Record(fields | {"nested": state.holds_nested}, tensors)


def spec_in(record: Record[Array]) -> Spec:
    # This is checked now, before a space of that length is made.
    if record.tensors["signed"].shape != (record.fields["spec"]["length"],):
        raise ValueError("the tensor signed does not have the spec's shape")
    return record.fields["spec"] | tensor_json(record.tensors["lists"])


def restore(state: SpaceState, record: Record[Array]) -> None:
    """Fill an empty state. The kernel trusts sizes and numbers, so each is checked, checksum or not."""
    tensor = partial(checked_tensor, record)
    text = tensor("words.text", np.uint8)
    text.tobytes().decode("utf-8", "surrogatepass")  # This raises unless the text is valid.
    bounds = tensor("words.bounds", np.int64, within=(0, len(text)))
    count = checks.integer("the number of words", len(bounds) - 1, 0)
    state.words = _kernel.Interner()
    if (np.diff(bounds) < 0).any() or len(state.words.numbers(text, bounds, True)) != len(state.words):
        raise ValueError("the words overlap or repeat")

    state.counts = tensor("words.counts", np.int64, count)
    state.weights = tensor("words.weights", np.int64, count)
    state.signed = tensor("signed", np.int64, state.length)
    state.unsigned = tensor("unsigned", np.int64, state.length)
    state.total = int(record.fields["total"])
    state.origin = cast(Origin, dict(record.fields["origin"]))
    state.holds_nested = bool(record.fields.get("nested"))

    state.rows.reserve(count)
    widths = tensor("words.widths", np.uint8, count)
    for width in WIDTHS:
        words = np.flatnonzero(widths == width)
        state.rows.adopt(words, tensor(f"rows.{width}", f"i{width}", len(words), state.length))

    owners = tensor("rare.words", np.int32, within=(0, count - 1))
    word_numbers = (-1, count - 1) if state.options.context == "window" else None
    contexts = tensor("rare.contexts", state.rare.dtype, len(owners), len(state.options.taps), within=word_numbers)
    state.rare.adopt(owners, contexts)
    forget_pages(contexts)

    state.documents, state.holders = None, np.zeros(count, np.int64)
    if state.options.context == "document" and (record.fields.get("documents") is not None or not state.counts.any()):
        state.documents = checks.integer("the number of documents", record.fields.get("documents") or 0, 0)
    if state.documents:
        state.holders = tensor("words.documents", np.int64, count, within=(0, state.documents))
