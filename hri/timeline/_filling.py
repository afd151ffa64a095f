"""Dealing a call's rows out to their steps."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple, cast

import numpy as np

from hri._hashing.axis import Axis, HashedAxis
from hri._ingest import tables, times
from hri._ingest.batches import BatchCodes, BatchView, ListBatch, RepeatedBatch, RowSelection
from hri._ingest.elements import Elements
from hri._ingest.keys import as_key, is_batch, same_length
from hri._ingest.weights import CheckedWeights
from hri._kernel.dtypes import Int64s
from hri._sketch import adding
from hri._sketch.state import State
from hri._util import checks
from hri._util.facade import core_of
from hri._util.problems import BadValue, Location, Numbering, warn
from hri._util.types import ColumnName, Columns
from hri.sketch import Sketch
from hri.timeline._history import History, Share
from hri.words import WordSpace
from hri.words._contexts import chunks
from hri.words._documents import Documents, KeyedDocument, checked, look_like_tokens
from hri.words._doubts import Doubts
from hri.words._growing import SumsChange, tidy
from hri.words._sums import WordSums

_DOCUMENTS_AT_ONCE = 4096


def checked_seconds(batch: BatchView, future: bool, numbering: Numbering) -> Int64s:
    try:
        seconds, faults = times.read_times(batch, times.latest(future))
    except BadValue as fault:
        faults = [fault]
    if faults:
        raise faults[0].at(Location(argument="time"), numbering) from None
    if times.look_like_dates(seconds):
        warn(f"times such as {seconds[0]} look like dates, and are taken as seconds since 1970. Convert them to dates.")
    return seconds


def _shares(seconds: Int64s, length: int, rows: int) -> list[Share]:
    """A lone time stands for all the rows."""
    if not rows:
        return []
    order = None
    if not (seconds[1:] >= seconds[:-1]).all():
        numbers = seconds // length
        numbers -= numbers.min()
        order = np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")  # Narrow ones sort fast.
        seconds = seconds[order]
    starts = [0]  # Each step's rows now stand together, which is all that a binary search for its end needs.
    while starts[-1] < len(seconds):
        starts.append(int(seconds.searchsorted((seconds[starts[-1]] // length + 1) * length)))
    return [
        (int(seconds[start]) // length, slice(start, stop) if order is None else order[start:stop], stop - start)
        for start, stop in pairwise([*starts[:-1], rows])
    ]


def _key_rules(axes: Sequence[Axis]) -> list[int]:
    return [axis.key_rule for axis in axes if isinstance(axis, HashedAxis)]


def add_elements(history: History[Sketch], elements: Elements, weights: CheckedWeights, seconds: Int64s) -> int:
    """Return how many rows were too old."""
    shares = _shares(seconds, history.length, len(elements))
    if len(shares) > 1 and not isinstance(shares[0][1], slice):  # Long batches are hashed once, and not for each step.
        elements = replace(elements, codes=[BatchCodes(each[:], nesting=each.nesting) for each in elements.codes])
    states: list[State] = []

    def fill(sketch: Sketch, rows: RowSelection, changes: ExitStack) -> None:
        state, own, own_weights = core_of(sketch), elements.take(rows), CheckedWeights(weights[rows])
        if _key_rules(state.axes) == _key_rules(own.axes):
            own = replace(own, axes=state.axes)
        adding.add_elements(changes.enter_context(adding.begin(state, len(own), own_weights.values)), own, own_weights)
        if state.has_unreported_rounding:
            states.append(state)

    with history.lock:
        too_old = history.add(shares, fill)
    for state in states:
        state.warn_of_rounding()
    return too_old


def add_documents(history: History[WordSpace], documents: Sequence[KeyedDocument], seconds: Int64s) -> int:
    """Return how many documents were too old."""
    changed: list[WordSums] = []

    def fill(space: WordSpace, rows: RowSelection, changes: ExitStack) -> None:
        own = documents[rows] if isinstance(rows, slice) else [documents[row] for row in rows.tolist()]
        source = partial(chunks, core_of(space).options, own)
        change = changes.enter_context(SumsChange(core_of(space), source))
        for chunk in source():
            change.add(chunk)
            doubts.note(chunk)
        changed.append(core_of(space))

    doubts = Doubts(look_like_tokens=look_like_tokens(documents))
    with history.lock:
        too_old = history.add(_shares(seconds, history.length, len(documents)), fill)
        for sums in changed:
            tidy(sums)
    doubts.warn(core_of(history.template))
    return too_old


def with_times(documents: Iterable[KeyedDocument], when: object) -> Iterator[tuple[list[KeyedDocument], BatchView]]:
    """Chunks of documents, each with its times. What is in memory already makes one chunk."""
    misfit = ValueError("there must be one time for all the documents, or one for each.")
    if isinstance(documents, list) and isinstance(when, BatchView):
        if len(when) != len(documents):
            raise misfit
        yield documents, when
        return
    size = len(documents) if isinstance(documents, list) else _DOCUMENTS_AT_ONCE
    rest_of_times = iter(when.items() if isinstance(when, BatchView) else when) if is_batch(when) else None
    # A reader may refill one list of tokens.
    rest = ((list(text) if isinstance(text, list) else text, key) for text, key in documents)
    while chunk := list(islice(rest, size)):
        if rest_of_times is None:
            yield chunk, RepeatedBatch(as_key(when), len(chunk))
        elif len(own := list(islice(rest_of_times, len(chunk)))) == len(chunk):
            yield chunk, ListBatch(own)
        else:
            raise misfit
    if rest_of_times is not None and list(islice(rest_of_times, 1)):
        raise misfit


class TableOutcome(NamedTuple):
    """`taken` counts the rows with no missing value, and so includes those that were too old."""

    taken: int
    skipped: int
    too_old: int


def add_rows(
    history: History[Sketch],
    table: Columns,
    weight: ColumnName,
    columns: Sequence[ColumnName] | None,
    time: Mapping[ColumnName, BatchView],
    missing: str,
    first: int,
) -> TableOutcome:
    """`time` has the one column of times, under its name."""
    state = core_of(history.template)
    rows, weights, skipped, (when,) = tables.to_write(
        state.axes, table, weight, columns, missing, state.holds_integers, first, time
    )
    too_old = add_elements(history, rows, weights, checked_seconds(when, history.future, rows.numbering))
    with history.lock:
        state.note_origin(tables.column_names(table) if columns is None else [], weight)
        history.origin |= {"time": str(*time)}
    return TableOutcome(len(rows), skipped, too_old)


def add_texts(
    history: History[WordSpace], table: Columns, name: ColumnName, when: BatchView, missing: str, first: int
) -> TableOutcome:
    texts = tables.column(table, name)
    kept = np.arange(same_length({f"column {name!r}": texts, "time": when}))
    if checks.one_of("missing", missing, ("raise", "skip")) == "skip":
        kept = kept[~(texts.missing() | when.missing())]
    documents = list(checked(cast(Documents, texts.take(kept).items()), None))
    too_old = add_documents(history, documents, checked_seconds(when.take(kept), history.future, first + kept))
    return TableOutcome(len(kept), len(texts) - len(kept), too_old)
