"""A word space's record in a file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hri import _kernel, checks
from hri._kernel.scalar import Array
from hri.arrays import steps
from hri.storage import Pieces, Record, json_tensor, tensor_json
from hri.words.options import WORD_LISTS
from hri.words.rows import WIDTHS
from hri.words.sums import Sums


def _rows(sums: Sums, words: Array, width: int) -> Iterator[Array]:
    return (sums.rows.get(words[part]) for part in steps(len(words), max(1, 8 * sums.rows.step // width)))


def to_record(sums: Sums, spec: dict[str, Any], origin: dict[str, Any]) -> Record:
    sums.settle()
    words, rare = sums.every_word(), sums.rare
    widths = sums.rows.widths(words)
    tensors: dict[str, Any] = dict(zip(("words.text", "words.bounds"), sums.words.dump(), strict=True))
    tensors |= {"words.counts": sums.counts[: len(words)], "words.weights": sums.weights[: len(words)]}
    tensors |= {"words.widths": widths, "signed": sums.signed, "unsigned": sums.unsigned}
    for width in WIDTHS:
        chosen = words[widths == width]
        shape = (len(chosen), sums.length)
        tensors[f"rows.{width}"] = Pieces(np.dtype(f"i{width}"), shape, partial(_rows, sums, chosen, width))
    tensors["rare.words"] = Pieces(np.dtype(np.int32), (len(rare),), lambda: (s[0] for s in rare.segments))
    shape = (len(rare), len(sums.options.taps))
    tensors["rare.contexts"] = Pieces(rare.dtype, shape, lambda: (s[1] for s in rare.segments))
    tensors["lists"] = json_tensor({name: spec[name] for name in WORD_LISTS})
    rest = {name: value for name, value in spec.items() if name not in WORD_LISTS}
    return Record({"kind": "words", "spec": rest, "total": str(sums.total), "origin": origin}, tensors)


def spec_of(record: Record) -> dict[str, Any]:
    if record.tensors["signed"].shape != (record.fields["spec"]["length"],):  # Before a space of that length is made.
        raise ValueError("the tensor signed does not have the spec's shape")
    return record.fields["spec"] | tensor_json(record.tensors["lists"])


def restore(sums: Sums, record: Record) -> None:
    """Fill empty sums. The kernel trusts sizes and numbers, so each is checked, checksum or not."""

    def tensor(name: str, dtype: Any, *shape: int, within: tuple[int, int] | None = None) -> Array:
        found = record.tensors[name]
        if found.dtype != dtype or found.shape != (shape or (found.size,)):
            raise ValueError(f"the tensor {name} has the wrong type or shape")
        if within and found.size and not within[0] <= found.min() <= found.max() <= within[1]:
            raise ValueError(f"the tensor {name} has a value out of range")
        return np.require(found, requirements=["C", "A"])

    text = tensor("words.text", np.uint8)
    bounds = tensor("words.bounds", np.int64, within=(0, len(text)))
    count = checks.whole("the number of words", len(bounds) - 1, 0)
    text.tobytes().decode("utf-8", "surrogatepass")
    sums.words = _kernel.Interner()
    if (np.diff(bounds) < 0).any() or len(sums.words.numbers(text, bounds, True)) != len(sums.words):
        raise ValueError("the words overlap or repeat")
    sums.counts, sums.weights = tensor("words.counts", np.int64, count), tensor("words.weights", np.int64, count)
    sums.signed, sums.unsigned = tensor("signed", np.int64, sums.length), tensor("unsigned", np.int64, sums.length)
    sums.total = int(record.fields["total"])
    sums.rows.reserve(count)
    for width in WIDTHS:
        words = np.flatnonzero(tensor("words.widths", np.uint8, count) == width)
        sums.rows.adopt(words, tensor(f"rows.{width}", f"i{width}", len(words), sums.length))
    owners = tensor("rare.words", np.int32, within=(0, count - 1))
    numbers = (-1, count - 1) if sums.options.context == "window" else None
    sums.rare.append(
        owners, tensor("rare.contexts", sums.rare.dtype, len(owners), len(sums.options.taps), within=numbers)
    )
