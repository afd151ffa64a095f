"""Parquet, a row group at a time. It needs the `arrow` extra."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate, pairwise
from pathlib import PurePath
from typing import IO, TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from hri._input.columns import SpanColumn
from hri._input.frames import nulls_of, spans_of, values_of
from hri._kernel.hashes import utf8
from hri._readers.cells import AsciiColumn, Cells, Fields, key_text
from hri._readers.checker import Checker
from hri._readers.formats import Format, TableOptions
from hri._readers.lakes import Lakes
from hri._readers.lines import Split
from hri._readers.live import pause
from hri._readers.numbers import as_integers_if_whole
from hri._readers.report import InputError, Report
from hri._readers.source import Source
from hri._readers.times import TimeFormat
from hri._util.arrays import peak
from hri._util.checks import import_extra
from hri._util.feedback import shown
from hri._util.messages import Phrase, Setting
from hri._util.typing import Array, Bools, Indices

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

_BATCH_ROWS = 1 << 15
_NULL = "__HIVE_DEFAULT_PARTITION__"
_NUMPY_TYPES = {"double": "float64", "float": "float32"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Parquet(Format):
    """Reads some row groups of a file. `rows_before` and `offsets` have an entry for every edge of a group."""

    groups: range
    rows_before: tuple[int, ...]
    offsets: tuple[int, ...]
    partitions: dict[str, str]

    is_typed = True

    @classmethod
    def detect(cls, source: Source, options: TableOptions, hints: Sequence[str]) -> Parquet | None:
        if not re.match(rb"PAR1[\x00-\x08\x15]", source.head):
            return None
        file, name = source.seekable(), source.span.name
        size = file.seek(0, 2)
        with _opened(file, name) as reader:
            count = reader.num_row_groups
            rows = (0, *accumulate(reader.metadata.row_group(group).num_rows for group in range(count)))
            own = reader.schema_arrow.names
        # Progress is reported in bytes, so each group is given its share of the file's by its rows.
        offsets = (*(size * before // max(rows[-1], 1) for before in rows[:-1] or (0,)), size)
        partitions = {key: value for key, value in _partitions(name, options.folders).items() if key not in own}
        return cls(source.span, options, (*own, *partitions), range(count), rows, offsets, partitions)

    @property
    def size(self) -> int:
        return self.offsets[self.groups.stop or 1] - self.offsets[self.groups.start]

    def split(self, source: Source, count: int) -> Split[Format]:
        if obstacle := "it has only one row group" if len(self.groups) < 2 else source.obstacle():
            return Split([self], obstacle)
        count = max(1, min(count, len(self.groups)))
        edges = [len(self.groups) * part // count for part in range(count + 1)]
        return Split([replace(self, groups=range(*pair)) for pair in pairwise(edges)])

    def cells(self, source: Source, checker: Checker, report: Report) -> Iterator[Cells]:
        fields = checker.fields.renamed(lambda name: self.names[self.find(name)])
        if self.span.regular and (lake := Lakes().holding(self.span.path)):
            report.lake_files[self.span.path] = lake
        for name in fields.keys:
            if name in self.partitions and (key := _key_if_typed(self.partitions[name])) is not None:
                report.typed_partitions.setdefault(name, (self.partitions[name], key))
        for cells in source.ahead(self._read_groups(source, fields), checker.prepare):
            yield cells
            pause(source.checkpointer)  # These bytes are not read through the source, which would pause by itself.

    def _read_groups(self, source: Source, fields: Fields) -> Iterator[Cells]:
        stored = sorted(set(fields.names) - self.partitions.keys())
        with _opened(source.seekable(), self.span.name) as reader:
            extensions = {name: _extension_of(reader, name) for name in stored}
            for name in stored if self.rows_before[-1] else ():
                is_time = name in fields.times and name not in fields.keys
                _check_type(reader.schema_arrow.field(name), extensions[name], f"{self.span.name}, row 1", is_time)
            for group in self.groups:
                before = self.rows_before[group]
                for batch in reader.iter_batches(_BATCH_ROWS, [group], stored, use_threads=False):
                    yield self._cells_of(_unwrapped(batch, extensions), before, fields)
                    before += batch.num_rows
                source.note(self.offsets[group + 1] - self.offsets[group])

    def _cells_of(self, batch: pa.RecordBatch, before: int, fields: Fields) -> Cells:
        def place(row: int) -> str:
            return f"{self.span.name}, row {before + row + 1}"

        def column(name: str, decimal: str | None = None) -> SpanColumn:
            if name in self.partitions:
                text = self.partitions[name]
                if decimal and re.fullmatch(r"-?\d+\.\d+", text):  # A writer names folders with a point.
                    text = text.replace(".", decimal)
                return _spans_from([text], np.zeros(batch.num_rows, np.int64))
            return _as_text(batch.column(name), name, decimal, place)

        def time(name: str) -> SpanColumn:
            if name in self.partitions:
                return column(name)
            return _as_time_text(batch.column(name), name, self.options.time_format, len(fields.times) > 1, place)

        columns, numbers, weight = [*map(column, fields.keys), *map(time, fields.times)], None, fields.weight
        for each in fields.where:
            columns.append(column(each.column, (each.compares_numbers and self.options.decimal) or "."))
        if weight is not None and weight not in self.partitions and not self.options.missing:
            numbers = _as_numbers(batch.column(weight), self.options.integral)
        if weight is not None and numbers is None:
            columns.append(column(weight, self.options.decimal or "."))
        return Cells(columns, place, numbers)


@contextmanager
def _opened(file: IO[bytes], name: str) -> Iterator[ParquetFile]:
    try:
        parquet = import_extra("pyarrow.parquet", "arrow", "Reading Parquet")
    except ImportError as error:
        raise InputError(f"{name}: {error}") from None
    import pyarrow as pa

    try:
        # In nanoseconds, the old INT96 timestamps would wrap outside the years 1677 to 2262.
        yield parquet.ParquetFile(
            file,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",
        )
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{name}: pyarrow cannot read this Parquet file ({shown(str(error))}). Upgrade it.") from None
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        reason = shown(str(error))
        raise InputError(f"{name}: this Parquet file is damaged ({reason}). Get a new copy of it.") from None


def _partitions(path: str, folders: Sequence[str]) -> dict[str, str]:
    """The columns that a file gets from subfolders named `key=value` below one of the folders, as in Hive."""
    folder = next((folder for folder in folders if PurePath(path).is_relative_to(folder)), None)
    names = () if folder is None else PurePath(path).relative_to(folder).parent.parts
    pairs = (name.split("=", 1) for name in names if "=" in name)
    return {unquote(key): "" if value == _NULL else unquote(value) for key, value in pairs}


def _key_if_typed(value: str) -> str | None:
    """The other key that a folder's value would be as a boolean, a timestamp or a float, if writers spell one so."""
    if value.lower() in ("true", "false"):
        return str(int(value.lower() == "true"))
    if midnight := re.fullmatch(r"(\d{4}-\d\d-\d\d)[ T]00:00(:00(\.0+)?)?", value):
        return midnight[1]
    if re.fullmatch(r"-?\d+\.0+|-0|-?\d(\.\d+[eE]\+?|[eE]\+)\d\d?", value) and Decimal(value) == int(Decimal(value)):
        return str(int(Decimal(value)))
    return None


# A typed Arrow column as the cells that a text file of the same table would hold


def _spans_from(texts: list[str], indices: Indices) -> SpanColumn:
    """The column that has `texts[index]` in each row."""
    encoded = list(map(utf8, texts))
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return SpanColumn(np.frombuffer(b"".join(encoded), np.uint8), bounds[indices], bounds[1:][indices])


def _as_numbers(array: pa.Array, integral: bool) -> tuple[Array, Bools] | None:
    """Weights as they are, and the mask of nulls, if every one is fit. Otherwise they must go by way of their text."""
    if (dtype := _NUMPY_TYPES.get(str(array.type))) is None:
        return None
    values = values_of(array, dtype)
    nulls = nulls_of(array) | (values != values)
    values = np.where(nulls, 0, values)
    if not peak(values) < 2**63:
        return None
    weights = as_integers_if_whole(values.astype(np.float64)) if values.dtype.kind == "f" else values.astype(np.int64)
    return None if integral and weights.dtype.kind == "f" else (weights, nulls)


def _of_strings(array: pa.Array) -> SpanColumn:
    spans = spans_of(array)
    is_ascii = bool(spans.data.max(initial=0) < 0x80)
    if not is_ascii:
        array.validate(full=True)  # The kernel trusts its text to be UTF-8.
    if array.null_count:
        spans.ends = np.where(nulls_of(array), spans.starts, spans.ends)
    return AsciiColumn(spans.data, spans.starts, spans.ends) if is_ascii else spans


def _extension_of(reader: ParquetFile, name: str) -> str:
    """The name of a column's extension type, or "", whether or not this pyarrow knows the type."""
    field = reader.schema_arrow.field(name)
    if any(each.path == name and each.logical_type.type == "UUID" for each in reader.schema):
        return "arrow.uuid"
    # Unless pandas is loaded, a type of its own, such as a period, passes for the integers that store it.
    named = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode("utf-8", "replace")
    return getattr(field.type, "extension_name", named)


def _uuids_as_text(array: pa.Array) -> pa.Array:
    import pyarrow as pa

    raw = np.frombuffer(array.buffers()[1], np.uint8)[16 * array.offset : 16 * (array.offset + len(array))]
    digits = np.frombuffer(raw.data.hex().encode(), np.uint8).reshape(-1, 32)
    nulls = nulls_of(array)
    texts = np.insert(digits[~nulls], [8, 12, 16, 20], ord("-"), axis=1)
    bounds = np.append(0, np.cumsum(36 * ~nulls, dtype=np.int64))  # A null is an empty text, which is missing too.
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(texts.tobytes())]
    return pa.Array.from_buffers(pa.large_string(), len(array), buffers)


# These extension types hold single values. Each makes a plain array of the one that stores it.
_EXTENSIONS: dict[str, Callable[[pa.Array], pa.Array]] = {
    "arrow.uuid": _uuids_as_text,
    "arrow.json": lambda array: array,
    "arrow.bool8": lambda array: array.cast("bool"),
}


def _unwrapped(batch: pa.RecordBatch, extensions: dict[str, str]) -> pa.RecordBatch:
    if not any(extensions.values()):
        return batch
    columns = {name: getattr(batch.column(name), "storage", batch.column(name)) for name in extensions}
    plain = [_EXTENSIONS[kind](columns[name]) if kind else columns[name] for name, kind in extensions.items()]
    return type(batch).from_arrays(plain, names=list(extensions))


def _check_type(field: pa.Field, extension: str, place: str, is_time: bool) -> None:
    import pyarrow as pa

    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    is_zoned = pa.types.is_timestamp(kind) and kind.tz and not is_time
    is_no_key = extension or pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or is_zoned
    if is_no_key and extension not in _EXTENSIONS:
        raise InputError(f"{place}: column {shown(field.name)} has the type {extension or kind}. Save it as text.")


def _as_text(array: pa.Array, name: str, decimal: str | None, place: Callable[[int], str]) -> SpanColumn:
    """Keys as text, or weights if there is a `decimal` mark to write them with."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_null(kind):
        return _spans_from([""], np.zeros(len(array), np.int64))
    if pa.types.is_integer(kind) or str(kind) == "string_view":
        return _of_strings(array.cast(pa.large_string()))
    if str(kind) in ("string", "large_string"):
        return _of_strings(array)
    digits = {pa.float16(): 11, pa.float32(): 24}.get(kind, 53)
    if pa.types.is_floating(kind):
        array = array.cast(pa.float64())
    elif pa.types.is_decimal(kind) and kind.bit_width < 128:
        array = array.cast(pa.decimal128(kind.precision, kind.scale))
    encoded = array.dictionary_encode(null_encoding="encode")
    values, indices = encoded.dictionary, values_of(encoded.indices, np.int32)
    if decimal and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return _spans_from([_weight_text(value, decimal) for value in values.to_pylist()], indices)
    if pa.types.is_timestamp(kind) and kind.unit == "ns":
        try:  # Python's datetime has no nanoseconds, and pyarrow would import pandas for them.
            values = values.cast(pa.timestamp("us"))
        except pa.ArrowInvalid:
            raise InputError(f"column {shown(name)} has times of day.", "Save it as text.", place(0)) from None
    texts = []
    for index, value in enumerate(values):
        try:
            texts.append(key_text(_as_python(value, name), name, digits))
        except InputError as error:
            raise error.at(place(int((indices == index).argmax()))) from None
    return _spans_from(texts, indices)


def _as_time_text(
    array: pa.Array, name: str, form: TimeFormat, is_a_part: bool, place: Callable[[int], str]
) -> SpanColumn:
    """Times as text that reads as the same second, or the text of a date or a clock that `is_a_part` of them."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_time(array.type):
        return _of_strings(array.cast(pa.large_string()))
    if is_a_part or (form.pattern and not pa.types.is_timestamp(array.type)):
        return _as_text(array, name, None, place)
    if pa.types.is_timestamp(array.type):
        if form.pattern or form.unit not in (None, "s"):
            fix = Phrase("Leave out {}.", Setting("time_format"))
            raise InputError(f"column {shown(name)} holds timestamps, which need no format.", fix, place(0))
        seconds = values_of(array, f"datetime64[{array.type.unit}]").astype("datetime64[s]").view(np.int64)
        nulls = nulls_of(array)
    elif (numbers := _as_numbers(array, integral=False)) is not None and array.type != pa.float32():
        values, nulls = numbers
        seconds = np.floor(values).astype(np.int64) if values.dtype.kind == "f" else values
    else:
        return _as_text(array, name, "." if pa.types.is_decimal(array.type) else None, place)
    firsts = np.flatnonzero(np.diff(seconds, prepend=seconds[:1] - 1))
    indices = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(seconds)))
    # The point keeps eight digits from passing for a date.
    return _spans_from([*(f"{each}.0" for each in seconds[firsts].tolist()), ""], np.where(nulls, len(firsts), indices))


def _as_python(value: pa.Scalar, name: str) -> object:
    try:
        return value.as_py()
    except (OverflowError, ValueError):
        cause = f"column {shown(name)} has a date or a time outside the years 1 to 9999, or finer than Python's."
        raise InputError(cause, "Save the column as text.") from None


def _weight_text(value: float | Decimal | None, decimal: str) -> str:
    if value is None or value != value:
        return ""
    # The shortest text of a large whole float is another integer.
    is_whole = abs(value) != float("inf") and value == int(value)
    return str(int(value)) if is_whole else str(value).replace(".", decimal)
