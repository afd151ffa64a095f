"""Short vectors from a word space's long ones: a randomised SVD, subwords, and vectors for documents."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeAlias, cast

import numpy as np

from hri import _kernel
from hri._features.blocks import UNIT_WEIGHT, FeatureBlock, ngrams
from hri._kernel.hashes import mix
from hri._storage.format import Origin, Record, Tensor, checked_tensor
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.concurrency import new_lock
from hri._util.memory import check_fits
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Array, Float32s, Float64s, Int32s, Int64s
from hri.words import _tokens
from hri.words._documents import CHARACTERS_A_TOKEN, Document, Passage, as_passage, number_tokens
from hri.words._options import interned
from hri.words._state import SpaceState
from hri.words._vectors import HeldVectors, RankedVectors, UnitVectors, byte_scales, unit

# It is called with the number of rows that have been gone through since the last call.
Advance: TypeAlias = Callable[[int], object]

_WEIGHT_OF_SPELLING = 1.5
_WORDS_AT_ONCE = 4096
_CHARACTERS_AT_ONCE = 2**21
_COMMON = 1 / 300  # A word that is this share of all the text is in nearly every document, and says little of any.


def embed(state: SpaceState, dimensions: int, has_subwords: bool, advance: Advance) -> EmbeddingState:
    """Embed a word space, whose lock the caller holds."""
    dimensions, ranked = checks.integer("dimensions", dimensions, 1), UnitVectors(state, "none")
    state.check_has_vectors()
    if not state.weights[ranked.numbers].any():
        raise ValueError("no word of this space has a context to embed. Add documents of more than one word.")
    if dimensions > (most := min(state.length, len(ranked.words))):
        size = f"length {state.length:,} and {len(ranked.words):,} words"
        fix = Phrase("Pass {} or fewer.", Setting("dimensions", most))
        raise ValueError(Fault(f"a space of {size} cannot give {dimensions:,} dimensions.", fix))
    check_fits("this embedding", 8 * dimensions * (len(ranked.words) + 4 * state.length), "Ask for fewer dimensions.")
    matrix, subwords = _svd(state, ranked.numbers, dimensions, advance), None
    if has_subwords:
        subwords = Subwords.fitted(ranked.words, matrix, advance)
        for part in chunked(len(matrix), _WORDS_AT_ONCE):
            matrix[part] += _WEIGHT_OF_SPELLING * subwords.predict(ranked.words[part])
    return EmbeddingState(ranked.words, unit(matrix), state.counts[ranked.numbers], subwords, state.origin)


def work_of_embedding(words: int, has_subwords: bool) -> int:
    """What the calls of `advance` will add up to."""
    return (_SVD_ROUNDS + 1) * min(words, _WORDS_FITTED) + words + words * has_subwords


class EmbeddingState(HeldVectors):
    """All that an embedding holds. It never changes."""

    def __init__(
        self, words: list[str], matrix: Float32s, counts: Int64s, subwords: Subwords | None, origin: Origin
    ) -> None:
        super().__init__(words, matrix)
        self.counts, self.subwords, self.origin = counts, subwords, origin
        self.lock = new_lock()

    def guessed(self, subwords: Subwords, words: list[str]) -> Float32s:
        """Unit vectors for any words: a known one's own, or that of its lower-case form, or one from its spelling."""
        forms = [word if word in self.ranks else _tokens.normalized(word) or word for word in words]
        vectors = subwords.predict(forms)
        for row, form in enumerate(forms):
            if form in self.ranks:
                vectors[row] = self.matrix[self.ranks[form]]
            elif not vectors[row].any():  # No run of its characters was ever met, so it is like the average word.
                vectors[row] = self.matrix[:_WORDS_AT_ONCE].mean(axis=0)
        return unit(vectors)

    def including(self, words: list[str]) -> RankedVectors:
        words = list(filter(None, words))
        if self.subwords is None or all(word in self.ranks for word in words):
            return self
        return HeldVectors(words, self.guessed(self.subwords, words))

    @cached_property
    def averages(self) -> DocumentAverages:
        return DocumentAverages(self, self.counts)

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {"vectors": self.matrix, "words.counts": self.counts}
        if self.subwords:
            arrays |= {"subwords.table": self.subwords.table, "subwords.scales": self.subwords.scales}
        return arrays

    def to_record(self) -> Record[Tensor]:
        text, bounds = interned(self.words).dump()
        has_subwords = self.subwords is not None
        spec = {"kind": "embedding", "dimensions": self.length, "subwords": has_subwords, "tokenizer": _tokens.NAME}
        fields = {"kind": "embedding", "spec": spec, "origin": self.origin}
        return Record(fields, self.arrays() | {"words.text": text, "words.bounds": bounds})


def from_record(record: Record[Array]) -> EmbeddingState:
    """Open an embedding's record. The kernel trusts sizes, so each is checked, checksum or not."""
    tensor = partial(checked_tensor, record)
    spec, text, bounds = record.fields["spec"], record.tensors["words.text"].tobytes(), record.tensors["words.bounds"]
    checks.one_of("tokenizer", spec["tokenizer"], _tokens.KNOWN_NAMES)
    words = [text[start:end].decode("utf-8", "surrogatepass") for start, end in pairwise(bounds.tolist())]
    matrix, subwords = tensor("vectors", np.float32, len(words), spec["dimensions"]), None
    counts = tensor("words.counts", np.int64, len(words))
    if not matrix.size:
        raise ValueError("the tensor vectors is empty")
    if len(set(words)) < len(words) or counts.min() < 1:
        raise ValueError("the words repeat, or one never occurred")
    if spec["subwords"]:
        cells = checks.integer("the number of cells", len(record.tensors["subwords.table"]), 1)
        table = tensor("subwords.table", np.int8, cells, spec["dimensions"])
        subwords = Subwords(table, tensor("subwords.scales", np.float32, cells))
    return EmbeddingState(words, matrix, counts, subwords, cast(Origin, dict(record.fields["origin"])))


# The SVD, a piece of the rows at a time

_WORDS_FITTED = 10_000  # Rarer words have rows that are mostly noise.
_SVD_ROUNDS = 3
_SPARE_COMPONENTS = 40
_CELLS_AT_ONCE = 2**21
_SIGN_BIT = np.uint32(2**31)

# Smoothing keeps rare contexts from dominating, and flatter singular values let the later components count.
_SMOOTHING, _SMOOTHED_SCALE = 0.75, 3
_COUNT_POWER = 0.2
_SINGULAR_POWER = -0.5


class _LongRows:
    """Each word's excess over chance in each cell, on a log scale, as a unit vector."""

    def __init__(self, state: SpaceState, advance: Advance) -> None:
        self._state, self._advance = state, advance
        traffic = np.maximum(state.unsigned, 1) / max(state.total, 1)
        smoothed = traffic**_SMOOTHING
        self._scales = (smoothed.sum() / (_SMOOTHED_SCALE * traffic.sum() * smoothed)).astype(np.float32)
        self._chance = (state.signed / max(state.total, 1)).astype(np.float32)

    def _fill(self, numbers: Int32s, out: Float32s) -> None:
        weights = self._state.weights[numbers, None]
        excess = self._state.rows.get(numbers).astype(np.float32)
        excess *= (1 / np.maximum(weights, 1)).astype(np.float32)
        excess -= self._chance
        excess *= self._scales
        np.log1p(np.abs(excess, out=out), out=out)
        signs = np.bitwise_and(excess.view(np.uint32), _SIGN_BIT, out=excess.view(np.uint32))
        np.bitwise_or(out.view(np.uint32), signs, out=out.view(np.uint32))  # This is several times `copysign`'s speed.
        out[weights[:, 0] == 0] = 0
        unit(out)

    def pieces(self, numbers: Int32s) -> Iterator[tuple[slice, Float32s]]:
        """The rows, in pieces that are large enough to multiply fast, and weighted in parts that stay in the cache."""
        for piece in chunked(len(numbers), max(1, _CELLS_AT_ONCE // self._state.length)):
            rows = np.empty((piece.stop - piece.start, self._state.length), np.float32)
            for part in chunked(len(rows), max(1, self._state.rows.chunk_rows // 2)):
                self._fill(numbers[piece][part], rows[part])
            yield piece, rows
            self._advance(len(rows))


def _eigen(symmetric: Array) -> tuple[Float64s, Float64s]:
    """Eigenvalues and vectors, largest first. Values that are nothing but rounding error become 0."""
    values, vectors = np.linalg.eigh(symmetric.astype(np.float64))
    values = np.where(values > 1e-12 * max(values[-1], 1e-12), values, 0)
    return values[::-1], vectors[:, ::-1]


def _power(values: Float64s, exponent: float) -> Float64s:
    return np.power(values, exponent, out=np.zeros_like(values), where=values > 0)


def _orthonormal(columns: Float32s) -> Float32s:
    wide = columns.astype(np.float64)
    values, vectors = _eigen(wide.T @ wide)
    return (wide @ (vectors * _power(values, -0.5))).astype(np.float32)


def _svd(state: SpaceState, numbers: Int32s, dimensions: int, advance: Advance) -> Float32s:
    """A unit vector for each of some words, which come commonest first. The state must be settled."""
    long_rows, fitted = _LongRows(state, advance), numbers[:_WORDS_FITTED]
    mean = sum(rows.sum(axis=0, dtype=float) for _, rows in long_rows.pieces(fitted)) / len(fitted)
    centre = np.asarray(mean, np.float32)
    emphasis = (state.counts[fitted, None] ** _COUNT_POWER * (state.weights[fitted, None] > 0)).astype(np.float32)

    def times_covariance(basis: Float32s) -> Float32s:
        product = np.zeros_like(basis)
        for piece, rows in long_rows.pieces(fitted):
            rows -= centre
            product += rows.T @ (rows @ basis * emphasis[piece] ** 2)
        return product

    width = min(state.length, dimensions + _SPARE_COMPONENTS)
    product = np.random.default_rng(0).standard_normal((state.length, width), np.float32)
    for _ in range(_SVD_ROUNDS):
        basis = _orthonormal(product)
        product = times_covariance(basis)
    # Nyström's method reads the components from the last product too, which is worth half of another round.
    values, vectors = _eigen(basis.T @ product)
    factor = product @ (vectors * _power(np.where(values > 1e-6 * values[0], values, 0), -0.5))
    squares, turn = (each[..., :dimensions] for each in _eigen(factor.T @ factor))
    components = factor @ turn * _power(squares, -0.5)
    components *= np.sign(components[np.abs(components).argmax(axis=0), np.arange(dimensions)])
    projection = (components * _power(squares, _SINGULAR_POWER / 2)).astype(np.float32)

    short = np.empty((len(numbers), dimensions), np.float32)
    for piece, rows in long_rows.pieces(numbers):
        rows -= centre
        short[piece] = rows @ projection
    short[state.weights[numbers] == 0] = 0
    return unit(short)


# Subwords

_SHORTEST_RUN, _LONGEST_RUN = 3, 5
_LONGEST_SPELLING = 64
_EDGE = 0x110000  # It stands before and after a word, and is no character.
_MOST_CELLS = 2**16
_PENALTY = 1.0
_RIDGE_ROUNDS = 4  # Stopping early is a further penalty, and more rounds gave no better vectors.
_COLUMNS_AT_ONCE = 32


@dataclass(frozen=True)
class _SparseMatrix:
    columns: Int32s
    values: Float32s
    ends: Int64s

    @classmethod
    def stacked(cls, parts: Sequence[_SparseMatrix]) -> _SparseMatrix:
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls(columns, values, np.cumsum(np.concatenate([np.diff(part.ends, prepend=0) for part in parts])))

    def times(self, dense: Float32s) -> Float32s:
        return _kernel.weighted_sums(dense, self.columns, self.values, self.ends)

    def transposed(self, width: int) -> _SparseMatrix:
        rows = np.repeat(np.arange(len(self.ends), dtype=np.int32), np.diff(self.ends, prepend=0))
        order = np.argsort(self.columns.astype(np.uint16), kind="stable")
        ends = np.cumsum(np.bincount(self.columns, minlength=width), dtype=np.int64)
        return _SparseMatrix(rows[order], self.values[order], ends)


def _spellings(words: Sequence[str], cells: int) -> _SparseMatrix:
    """A row of about unit length for each word, with a sign in one cell for each of its runs."""
    spelled = [f" {word[:_LONGEST_SPELLING]} " for word in words]
    points = np.frombuffer("".join(spelled).encode("utf-32-le", "surrogatepass"), "<u4").astype(np.uint64)
    ends = np.cumsum(list(map(len, spelled)), dtype=np.int64)
    points[[0, *ends[:-1]]] = points[ends - 1] = _EDGE
    characters = FeatureBlock(points, np.arange(len(points), dtype=np.int32), UNIT_WEIGHT, ends)
    runs = ngrams(characters, _SHORTEST_RUN, _LONGEST_RUN)
    bits, counts = mix(runs.codes[runs.ids]), np.diff(runs.ends, prepend=0)
    values = np.where(bits >> np.uint64(63), -1, 1) / np.sqrt(np.repeat(counts, counts))
    columns = (bits % np.uint64(cells)).astype(np.int32)
    return _SparseMatrix(columns, values.astype(np.float32), runs.ends.astype(np.int64))


def _ridge(matrix: _SparseMatrix, transposed: _SparseMatrix, diagonal: Float32s, targets: Float32s) -> Float32s:
    """Conjugate gradients for every column at once, scaled by the diagonal of the normal equations."""

    def ratio(above: Float32s, below: Float32s) -> Float32s:
        return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-20)

    residual = transposed.times(targets)
    solution, direction = np.zeros_like(residual), residual / diagonal
    size = np.einsum("ij,ij->j", residual, direction)
    for _ in range(_RIDGE_ROUNDS):
        image = transposed.times(matrix.times(direction)) + _PENALTY * direction
        stride = ratio(size, np.einsum("ij,ij->j", direction, image))
        solution += stride * direction
        residual -= stride * image
        scaled = residual / diagonal
        size, old_size = np.einsum("ij,ij->j", residual, scaled), size
        direction = scaled + ratio(size, old_size) * direction
    return solution


@dataclass(frozen=True)
class Subwords:
    """Vectors from spelling: a ridge regression from a word's hashed runs of characters to its vector.

    The idea is fastText's, which trains the runs' vectors with the words'. Here they are fitted afterwards. A cell's
    vector is its row of `table`, in bytes, times its scale.
    """

    table: Array
    scales: Float32s

    @classmethod
    def fitted(cls, words: Sequence[str], vectors: Float32s, advance: Advance) -> Subwords:
        """Fit the regression. `advance` is called with shares of the number of words."""
        cells = min(_MOST_CELLS, 1 << (16 * len(words)).bit_length())
        matrix = _SparseMatrix.stacked([_spellings(words[part], cells) for part in chunked(len(words), _WORDS_AT_ONCE)])
        transposed = matrix.transposed(cells)
        diagonal = (np.bincount(matrix.columns, matrix.values**2, cells) + _PENALTY).astype(np.float32)[:, None]
        solution = np.empty((cells, vectors.shape[1]), np.float16)  # It will be rounded further anyway.
        for part in chunked(vectors.shape[1], _COLUMNS_AT_ONCE):
            solution[:, part] = _ridge(matrix, transposed, diagonal, np.ascontiguousarray(vectors[:, part]))
            advance(len(words) * part.stop // vectors.shape[1] - len(words) * part.start // vectors.shape[1])
        table, scales = np.empty(solution.shape, np.int8), np.empty(cells, np.float32)
        for part in chunked(cells, _WORDS_AT_ONCE):
            rows = solution[part].astype(np.float32)
            scales[part] = byte_scales(rows)
            table[part] = np.rint(rows / scales[part, None])
        return cls(table, scales)

    def predict(self, words: Sequence[str]) -> Float32s:
        """A vector for each word. It is not of unit length: a spelling that says more gives a longer one."""
        matrix = _spellings(words, len(self.table))
        values = matrix.values * self.scales[matrix.columns]
        return _kernel.weighted_sums(self.table, matrix.columns, values, matrix.ends)


# Documents


class DocumentAverages:
    """Vectors for documents: weighted sums of their words' vectors, without the direction that all text shares.

    A space has no counts of documents, so a word's rarity in all the text stands in for its IDF.
    """

    def __init__(self, vectors: HeldVectors, counts: Int64s) -> None:
        self._matrix, self._words = vectors.matrix, interned(vectors.words)
        self._rarity = np.log1p(_COMMON * counts.sum() / counts).astype(np.float32)
        self._shared = unit(((counts * self._rarity).astype(np.float32) @ self._matrix)[None])[0]

    def of(self, documents: Iterable[Document], is_tokens: bool) -> Iterator[Float32s]:
        """Rows for a run of documents at a time. `is_tokens` says that a text is split at white space only."""
        held: list[Passage] = []
        size = 0
        for document in documents:
            passage = as_passage(document)
            if isinstance(passage, str):
                held.append(passage.split() if is_tokens else passage)
            else:
                held.append(list(passage))  # A reader may refill one list.
            size += (len(passage) + 20) * (1 if isinstance(passage, str) else CHARACTERS_A_TOKEN)
            if size > _CHARACTERS_AT_ONCE:
                yield self._of_run(held)
                held, size = [], 0
        if held:
            yield self._of_run(held)

    def _of_run(self, passages: list[Passage]) -> Float32s:
        tokens = _kernel.Interner()
        ids, ends = number_tokens(tokens, passages, "read")
        ranks = self._words.numbers(*tokens.dump(), False)[ids]
        rows = np.repeat(np.arange(len(ends), dtype=np.int64), np.diff(ends, prepend=0))
        pairs, repeats = np.unique((rows << 32 | ranks)[ranks >= 0], return_counts=True)
        words = pairs.astype(np.int32)  # A pair has the row above the word's rank.
        weights = ((1 + np.log(repeats)) * self._rarity[words]).astype(np.float32)
        row_ends = np.searchsorted(pairs >> 32, np.arange(len(ends)), side="right").astype(np.int64)
        sums = unit(_kernel.weighted_sums(self._matrix, words, weights, row_ends))
        own = sums - np.outer(sums @ self._shared, self._shared)
        is_all_shared = np.einsum("ij,ij->i", own, own) < 1e-8
        return unit(np.where(is_all_shared[:, None], sums, own))
