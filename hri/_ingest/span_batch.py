"""A batch of strings that lie in one buffer, as a scanner or Arrow leaves them."""

from __future__ import annotations

from collections.abc import Iterator

from hri import _kernel
from hri._hashing.codes import Coder
from hri._ingest.batches import BatchCodes, BatchView, RowSelection, codes_by_chunk
from hri._kernel.dtypes import Indices, Uint8s
from hri._util.types import PlainKey


class SpanBatch(BatchView):
    """No Python object is made for a cell until its text is asked for."""

    def __init__(self, data: Uint8s, starts: Indices, ends: Indices) -> None:
        self.data, self.starts, self.ends = data, starts, ends

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[str]:
        view = self.data.data
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return (str(view[start:end], "utf-8", "surrogatepass") for start, end in spans)

    def take(self, rows: RowSelection) -> SpanBatch:
        return SpanBatch(self.data, self.starts[rows], self.ends[rows])

    def items(self) -> list[object]:
        return list(self)

    def keys(self, rows: Indices) -> list[PlainKey]:
        return list(self.take(rows))

    def codes(self, coder: Coder) -> BatchCodes:
        return codes_by_chunk(
            len(self),
            lambda rows: _kernel.codes_of_spans(self.data, self.starts[rows], self.ends[rows], coder.hash_bytes),
        )
