"""The kinds of object that a file can hold, and what each offers to the rest of the package.

A new kind subclasses one of `Saveable`, `Mergeable` and `Fillable` in a module of its own, and is entered in `KINDS`.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from hri._storage import files
from hri._storage.compress import unpacked_size
from hri._storage.files import PathOrReadable, PathOrWritable
from hri._storage.format import Origin, Record, Tensor
from hri._util import checks
from hri._util.concurrency import Lock
from hri._util.memory import explaining
from hri._util.messages import annotate, brief, warn
from hri._util.typing import Array, ColumnName, Spec
from hri.errors import IncompatibleError

if TYPE_CHECKING:
    from typing_extensions import Self

    from hri._input.rows import Rows
    from hri._sketch.views import Period, View
    from hri.counter import Counter
    from hri.sketch import Sketch
    from hri.timeline import Timeline
    from hri.words import Embedding, WordSpace

_compresses_pickles = ContextVar("compresses_pickles", default=False)
_OPERATORS = ("__init__", "__add__", "__iadd__", "__sub__", "__isub__", "__mul__", "__imul__", "__truediv__", "__neg__")
# One more call would double the time that these take for a single key.
_QUICK = ("add", "subtract", "estimate", "decode", "bounds", "count", "get")
_saving = explaining("saving this", "Use a smaller state, or save it to a local file without compression.")
_opening = explaining("opening this", "Open it where there is more.")


@contextmanager
def compressed_pickles() -> Iterator[None]:
    """Compress every saveable object that this block pickles. Any process can unpickle either form."""
    token = _compresses_pickles.set(True)
    try:
        yield
    finally:
        _compresses_pickles.reset(token)


class Contents(Protocol):
    """What the package may ask of any object's `_state`."""

    origin: Origin
    lock: Lock


class Saveable(ABC):
    """An object that can become a record and back, and so be saved, pickled and loaded."""

    _state: Contents

    def __init_subclass__(cls) -> None:
        """Under `ulimit`, any scratch array can be refused. So each kind's public methods explain a bare refusal."""
        super().__init_subclass__()
        if not cls.__module__.startswith("hri."):
            return
        explain = explaining("this call", "Use a smaller state, or pass less at a time.")
        for name, method in list(vars(cls).items()):
            is_public = name in _OPERATORS or not name.startswith("_")
            if isinstance(method, FunctionType) and is_public and name not in _QUICK:
                setattr(cls, name, explain(method))

    @property
    def _lock(self) -> Lock:
        return self._state.lock

    @abstractmethod
    def _to_record(self) -> Record[Tensor]:
        """What to save. It may share memory with the object, so the caller holds the lock or the only reference."""

    @abstractmethod
    def _restore(self, record: Record[Array]) -> None:
        """Fill an object whose constructor has not run."""

    @classmethod
    def _from_record(cls, record: Record[Array]) -> Self:
        saved = object.__new__(cls)
        saved._restore(record)
        return saved

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @_saving
    def save(self, path: PathOrWritable, compress: bool = False) -> None:
        """Write a `.hri` file for `hri.load`. If that fails, any old file at a local path is left whole.

        Args:
            path: A path, a binary file that is open for writing, or with the `fsspec` extra a URL.
            compress: Make the file several times smaller, at some cost in time. It then cannot be mapped.

        Examples:
            >>> import hri
            >>> space = hri.WordSpace(min_count=1)
            >>> space.add(["the cat sat", "the dog sat"])
            >>> space.embed(dimensions=2).save("vectors.hri")
            >>> hri.load("vectors.hri").dimensions
            2
        """
        with self._lock:
            files.save(self._to_record(), path, compress)

    @_saving
    def to_bytes(self, compress: bool = False) -> bytes:
        """The bytes of the file that `save` would write, for `hri.from_bytes`.

        Examples:
            >>> import hri
            >>> message = hri.Counter(["tea", "tea"]).to_bytes(compress=True)
            >>> hri.from_bytes(message)["tea"]
            2
        """
        with self._lock:
            return files.as_bytes(self._to_record(), compress)

    def __getstate__(self) -> bytes:
        return self.to_bytes(_compresses_pickles.get())

    @_opening
    def __setstate__(self, data: bytes) -> None:
        files.read_bytes(data, self._restore, "the pickle")

    def __sizeof__(self) -> int:
        # Dask decides by this what to move and what to spill.
        return self.nbytes


class Mergeable(Saveable):
    """A saveable object that is the sum of what was added to it, so that workers can build it in parts."""

    @property
    @abstractmethod
    def spec(self) -> Spec: ...

    @abstractmethod
    def _full_spec(self) -> Spec:
        """`spec`, with what only an object from an older format needs, such as its rule for nested keys."""

    @classmethod
    @abstractmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self: ...

    @abstractmethod
    def _fill(self, part: Any) -> None:
        """Add a worker's part, for a build that was given no `fill` of its own."""

    def _settle(self) -> None:
        """Do any work that was put off, which merging or saving would otherwise have to do."""

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    @abstractmethod
    def __iadd__(self, other: Self) -> Self: ...

    @abstractmethod
    def copy(self) -> Self: ...

    @_saving
    def save(self, path: PathOrWritable, compress: bool = False, *, update: bool = False) -> None:
        """Write a `.hri` file for `hri.load`. If that fails, any old file at a local path is left whole.

        Args:
            path: A path, a binary file that is open for writing, or with the `fsspec` extra a URL.
            compress: Make the file several times smaller, at some cost in time. It then cannot be mapped.
            update: Add this to what a local file holds, if it exists, as `--update` does. A lock lets any number of
                processes do so at once. This object does not change, so go on with `empty_like()`, or its rows will
                be added again.

        Examples:
            >>> import hri
            >>> hri.Counter(["tea", "jam"]).save("sold.hri")
            >>> hri.Counter(["tea"]).save("sold.hri", update=True)
            >>> hri.load("sold.hri").most_common()
            [('tea', 2), ('jam', 1)]
        """
        if not update:
            return super().save(path, compress)
        from hri._storage.update import add_to_file  # It stands on this module.

        return add_to_file(path, self, compress)

    def __copy__(self) -> Self:
        return self.copy()

    def __radd__(self, other: int) -> Self:
        # The built-in `sum` starts at 0.
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def empty_like(self) -> Self:
        """An empty one of the same spec.

        Examples:
            >>> import hri
            >>> monday = hri.Counter(["tea"], memory="1MiB")
            >>> tuesday = monday.empty_like()
            >>> tuesday.total(), tuesday.spec == monday.spec
            (0, True)
        """
        return self.from_spec(self._full_spec())


Target = TypeVar("Target", bound=Mergeable)


class Fillable(Mergeable):
    """A mergeable object that a timeline can hold, one for each step.

    The timeline has its template *check* a call's rows, routes them by their times, and has each step *apply* its own.
    """

    _UNIT = "rows"  # This is what messages call the things that are added.

    @abstractmethod
    def _check(self, keys: tuple[Any, ...], weight: Any, ids: Any, time: object) -> Iterable[Rows]:
        """The arguments of `Timeline.add` as rows with their times."""

    @abstractmethod
    def _check_table(
        self, table: object, weight: ColumnName, columns: Sequence[ColumnName] | None, missing: str, time: ColumnName
    ) -> Iterable[Rows]:
        """The same for `Timeline.add_table`."""

    @abstractmethod
    def _apply(self, rows: Rows) -> AbstractContextManager[object]:
        """A block that adds checked rows if it ends well. Rows that do not fit are refused on entering it."""

    def _add_one(self, keys: tuple[Any, ...], weight: float) -> bool:
        """Add one row of plain keys by a shorter way, and return whether there is one."""
        return False

    @abstractmethod
    def _asked(self, keys: Sequence[Any]) -> Any:
        """Some keys, as a view reads them: checked, and with a `len`."""

    @abstractmethod
    def _view(self, held: Any, opened: Callable[[], Self]) -> View:
        """A view of a step like this template, which is `held` open or as a packed record."""

    def _period(self, views: Sequence[Any]) -> Period:
        raise TypeError(f"{noun_of(self)} has no estimates. Use last(...).count(word), or series(word).")

    def _check_names_keys(self, subject: str) -> None:
        """Refuse to list the keys of what holds none by name. Messages call it the `subject`."""

    @abstractmethod
    def _summary(self, title: str, facts: Mapping[str, object]) -> str:
        """The HTML for a notebook, which starts with these facts."""

    def _sum(self, parts: Iterable[Self]) -> Self:
        """A new one like this, that holds the sum of some parts."""
        total = self.empty_like()
        for part in parts:
            total += part
        return total

    def _weighted_sum(self, parts: Iterable[tuple[float, Self]]) -> Sketch:
        """The same, with each part times its factor."""
        raise TypeError(f"{noun_of(self)} holds whole numbers, so it cannot decay. Use last or between.")

    # A timeline of many large steps saves memory by these. The defaults keep every step as it is.

    def _is_mostly_empty(self, rows: int) -> bool:
        """Whether this is large, and so many rows can have touched little of it."""
        return False

    def _packed(self) -> tuple[Record[Array], Array | None] | None:
        """A smaller record to keep in place of this, and any memory that is then spare."""
        return None

    def _room_in(self, record: Record[Array]) -> float:
        """Rows whose weights add up to less than this, in size, are sure to fit in what a packed record holds."""
        return 0

    def _check_labels(self, rows: Rows) -> None:
        """Refuse now the rows that `_apply` would refuse whatever their weights, since they are going to wait."""

    @property
    def _needs_keys(self) -> bool:
        """Whether rows that wait must keep their keys, or only their codes."""
        return True

    def _empty(self, spare: Array | None) -> Self:
        """`empty_like`, in the memory that `_packed` left, if that fits."""
        return self.empty_like()

    @classmethod
    def _nbytes_of(cls, record: Record[Array]) -> int:
        """About the `nbytes` that a packed record would have if it were opened."""
        return unpacked_size(record, record.tensors)


AnyKind: TypeAlias = "Sketch | Counter | WordSpace | Timeline[Any] | Embedding"


@dataclass(frozen=True)
class Kind:
    """The class is named and not imported, since it stands on this layer. Messages call the kind by its `noun`."""

    module: str
    class_name: str
    noun: str
    is_transformer: bool = False  # Its class needs scikit-learn, so only its own files and objects may import it.

    @property
    def cls(self) -> type[AnyKind]:
        return getattr(import_module(self.module), self.class_name)


# Each key is the `kind` of a file and of a spec.
KINDS = {
    "counter": Kind("hri.counter", "Counter", "a counter"),
    "sketch": Kind("hri.sketch", "Sketch", "a sketch"),
    "words": Kind("hri.words", "WordSpace", "a word space"),
    "timeline": Kind("hri.timeline", "Timeline", "a timeline"),
    "embedding": Kind("hri.words", "Embedding", "an embedding"),
    "indexer": Kind("hri.sklearn", "RandomIndexer", "a RandomIndexer", True),
    "vectorizer": Kind("hri.sklearn", "RandomIndexingVectorizer", "a RandomIndexingVectorizer", True),
    "target-encoder": Kind("hri.sklearn", "HashedTargetEncoder", "a HashedTargetEncoder", True),
}


def noun_of(saved: Saveable) -> str:
    return next(kind.noun for kind in KINDS.values() if isinstance(saved, kind.cls))


def meaning_of(saved: Saveable) -> str:
    """What a file's numbers stand for, or "" if that is not known."""
    origin = saved._state.origin
    if "document" in origin:
        return f"a document for each {origin['document']}" + (", split at white space" if "tokens" in origin else "")
    if "weight" in origin:
        return "counts of rows" if origin["weight"] is None else f"sums of {origin['weight']!r}"
    return ""


def mixture_of(total: Saveable, other: Saveable) -> str:
    """A warning, if these are known to hold numbers of different meanings."""
    left, right = meaning_of(total), meaning_of(other)
    return f"the sum mixes {left} on the left with {right} on the right." if left and right and left != right else ""


def classes_of(base: type) -> str:
    """The kinds that have this base, for a message."""
    names = [
        f"a {kind.class_name}" for kind in KINDS.values() if not kind.is_transformer and issubclass(kind.cls, base)
    ]
    *first, last = names + ["a transformer"] * (base is Mergeable)
    return f"{', '.join(first)} or {last}"


def _build(record: Record[Array]) -> AnyKind:
    kind = KINDS[checks.one_of("kind", record.fields["kind"], KINDS)]
    return kind.cls._from_record(record)


@_opening
def load(path: PathOrReadable, *, mmap: bool = False) -> AnyKind:
    """Open whatever was saved, compressed or not. Loading runs no code from the file.

    Args:
        path: A `.hri` file's path, or with the `fsspec` extra its URL. Or a binary file, which is read to its end.
        mmap: Map the file in place of reading it. It opens at once and read-only, and its checksum
            is not checked. While it is open it may be replaced, as `save` does, but never overwritten
            in place, as `cp` does: that gives wrong answers or kills the process. A compressed file is simply read,
            and a timeline copies each step that is added to.

    Returns:
        What was saved: a sketch, a counter, a timeline, a word space, an embedding or a transformer.

    Raises:
        FormatError: The file is damaged, is not ours, or comes from a newer release.

    Examples:
        >>> import hri
        >>> hri.Counter(["tea", "tea"]).save("sold.hri")
        >>> hri.load("sold.hri").most_common()
        [('tea', 2)]
    """
    given: object = path
    if isinstance(given, bytearray | memoryview) or (isinstance(given, bytes) and not os.path.exists(given)):
        raise TypeError("load takes a path, a URL or an open file. For the bytes of a file, use hri.from_bytes.")
    return files.read(path, _build, mmap)


@_opening
def load_in_little_memory(path: str) -> AnyKind:
    """Map a local file, and yet check all of it."""
    return files.read(path, _build, mmap=not files.is_url(path), verifies=True)


@_opening
def from_bytes(data: bytes | bytearray | memoryview) -> AnyKind:
    """Open what `to_bytes` gave. Unlike unpickling, this runs no code from the data.

    Raises:
        FormatError: The bytes are cut or changed, are not ours, or come from a newer release.

    Examples:
        >>> import hri
        >>> counts = hri.Sketch(2**20)
        >>> counts.add("home", weight=3)
        >>> message = counts.to_bytes(compress=True)
        >>> len(message) < 1000, hri.from_bytes(message).estimate("home")
        (True, 3.0)
    """
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"from_bytes takes bytes, got {brief(data)}. For a path or a file, use hri.load.") from None
    return files.read_bytes(view, _build, "the data")


def merge(parts: Iterable[Target]) -> Target:
    """Add up sketches, counters, word spaces, timelines or fitted transformers into a new one, and change no part.

    The time is linear in the parts, where `sum` copies its result at every step. Given an iterator,
    such as `map(hri.load, paths)`, it holds only the sum and one part at a time. There is a warning if some parts
    counted a table's rows and others summed a column, or if they summed different columns.

    Examples:
        >>> import hri
        >>> day = hri.Sketch(1024)
        >>> day.add("home", weight=3)
        >>> hri.merge([day] * 7).estimate("home")
        21.0
    """
    if isinstance(parts, Mergeable | str | bytes):
        raise TypeError(f"merge takes a list or an iterator of parts, got a {type(parts).__name__}. Pass [part].")
    total, number = None, 0
    for part in parts:  # `enumerate` would keep each part alive until the next had been made.
        if not isinstance(part, Mergeable):
            raise TypeError(f"part {number} is a {type(part).__name__}, not {classes_of(Mergeable)}. Load it first.")
        if total is None:
            total = part.copy()
        elif noun_of(part) != noun_of(total):
            raise IncompatibleError(f"cannot add {noun_of(total)} and {noun_of(part)}, which is part {number}.")
        else:
            _add_to(total, part, number)
        number += 1  # noqa: SIM113
        del part
    if total is None:
        raise ValueError("there is nothing to merge. Start the parts with an empty one, such as template.empty_like().")
    return total


def _add_to(total: Target, part: Target, number: int) -> None:
    if mixture := mixture_of(total, part):
        warn(f"{mixture} Part {number} is on the right.")
    try:
        total += part
    except (IncompatibleError, OverflowError) as error:
        annotate(error, f"Part {number} is on the right.")
        raise
