"""A word space's record in a file."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from hri import _kernel
from hri._storage.format import Origin, Pieces, Record, Tensor, checked_tensor, json_tensor, tensor_json
from hri._util import checks
from hri._util.arrays import chunked
from hri._util.typing import Array, Int32s, Spec
from hri.words._options import WORD_LISTS
from hri.words._row_store import WIDTHS
from hri.words._sums import WordSums


def _rows(sums: WordSums, words: Int32s, width: int) -> Iterator[Array]:
    for part in chunked(len(words), max(1, 8 * sums.rows.step // width)):
        yield sums.rows.get(words[part])


def to_record(sums: WordSums, spec: Spec) -> Record[Tensor]:
    sums.settle()
    words, rare = sums.every_word(), sums.rare
    widths = sums.rows.widths(words)
    text, bounds = sums.words.dump()
    tensors: dict[str, Tensor] = {
        "words.text": text,
        "words.bounds": bounds,
        "words.counts": sums.counts[: len(words)],
        "words.weights": sums.weights[: len(words)],
        "words.widths": widths,
        "signed": sums.signed,
        "unsigned": sums.unsigned,
        "rare.words": Pieces(np.dtype(np.int32), (len(rare),), lambda: (each.owners for each in rare.segments)),
        "rare.contexts": Pieces(
            rare.dtype, (len(rare), len(sums.options.taps)), lambda: (each.contexts for each in rare.segments)
        ),
        "lists": json_tensor({name: spec[name] for name in WORD_LISTS}),
    }
    for width in WIDTHS:
        chosen = words[widths == width]
        shape = (len(chosen), sums.length)
        tensors[f"rows.{width}"] = Pieces(np.dtype(f"i{width}"), shape, partial(_rows, sums, chosen, width))
    without_lists = {name: value for name, value in spec.items() if name not in WORD_LISTS}
    fields = {"kind": "words", "spec": without_lists, "total": str(sums.total), "origin": sums.origin}
    return Record(fields | {"nested": sums.holds_nested}, tensors)


def spec_of(record: Record[Array]) -> Spec:
    # This is checked now, before a space of that length is made.
    if record.tensors["signed"].shape != (record.fields["spec"]["length"],):
        raise ValueError("the tensor signed does not have the spec's shape")
    return record.fields["spec"] | tensor_json(record.tensors["lists"])


def restore(sums: WordSums, record: Record[Array]) -> None:
    """Fill empty sums. The kernel trusts sizes and numbers, so each is checked, checksum or not."""
    tensor = partial(checked_tensor, record)
    text = tensor("words.text", np.uint8)
    text.tobytes().decode("utf-8", "surrogatepass")  # This raises unless the text is valid.
    bounds = tensor("words.bounds", np.int64, within=(0, len(text)))
    count = checks.integer("the number of words", len(bounds) - 1, 0)
    sums.words = _kernel.Interner()
    if (np.diff(bounds) < 0).any() or len(sums.words.numbers(text, bounds, True)) != len(sums.words):
        raise ValueError("the words overlap or repeat")

    sums.counts = tensor("words.counts", np.int64, count)
    sums.weights = tensor("words.weights", np.int64, count)
    sums.signed = tensor("signed", np.int64, sums.length)
    sums.unsigned = tensor("unsigned", np.int64, sums.length)
    sums.total = int(record.fields["total"])
    sums.origin = cast(Origin, dict(record.fields["origin"]))
    sums.holds_nested = bool(record.fields.get("nested"))

    sums.rows.reserve(count)
    widths = tensor("words.widths", np.uint8, count)
    for width in WIDTHS:
        words = np.flatnonzero(widths == width)
        sums.rows.adopt(words, tensor(f"rows.{width}", f"i{width}", len(words), sums.length))

    owners = tensor("rare.words", np.int32, within=(0, count - 1))
    word_numbers = (-1, count - 1) if sums.options.context == "window" else None
    contexts = tensor("rare.contexts", sums.rare.dtype, len(owners), len(sums.options.taps), within=word_numbers)
    sums.rare.append(owners, contexts)
