"""Table formats that keep dead files beside their live ones, so that only their own log says which rows they hold."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hri._util.messages import Fault

_DUCKLAKE_FILE = re.compile(r"ducklake-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(-delete)?\.(parquet|puffin)")
_ICEBERG_METADATA = re.compile(r".+\.metadata\.json(\.gz)?")
_HIVE_DELTA = re.compile(r"(delete_)?delta_\d{7,}_\d{7,}(_\d+)?(_v\d+)?|base_\d{7,}(_v\d+)?")


def _has(folder: Path, name: re.Pattern[str]) -> bool:
    try:
        return any(map(name.fullmatch, os.listdir(folder)))
    except OSError:
        return False


def _has_folder(name: str) -> Callable[[Path], bool]:
    return lambda folder: os.path.isdir(folder / name)


def _is_paimon(folder: Path) -> bool:
    return _has(folder / "schema", re.compile(r"schema-\d+")) and os.path.isdir(folder / "snapshot")


@dataclass(frozen=True)
class _Kind:
    """`source` is code that gives the live rows of the table at `{}` in a form that `add_table` takes."""

    name: str
    source: str
    is_at: Callable[[Path], bool]


# These are known by what the table's top folder holds.
_KINDS = (
    _Kind("a Delta table", "polars.scan_delta({!r})", _has_folder("_delta_log")),
    _Kind(
        "an Iceberg table",
        "polars.scan_iceberg(table), where table comes from its catalog",
        lambda folder: _has(folder / "metadata", _ICEBERG_METADATA),
    ),
    _Kind("a Hudi table", "spark.read.format('hudi').load({!r}).toArrow()", _has_folder(".hoodie")),
    _Kind("a Paimon table", "spark.read.format('paimon').load({!r}).toArrow()", _is_paimon),
    _Kind(
        "the output of a Spark stream",
        "spark.read.load({!r}, format=...).toArrow()",
        _has_folder("_spark_metadata"),
    ),
)
# These are known by the names on the way to a data file.
_DUCKLAKE = "a DuckLake table", "a DuckDB query of the attached lake"
_HIVE = "a transactional Hive table", "the result of a query through Hive"


@dataclass(frozen=True)
class Lake:
    """One such table, and how to come by its live rows."""

    folder: str
    kind: str
    source: str

    def fault(self, opening: str) -> Fault:
        return Fault(
            f"{opening} {self.folder}, {self.kind}, whose files may hold rows that were replaced, deleted or never "
            "committed.",
            f"In Python, give add_table {self.source}.",
        )


class Lakes:
    """Finds the table that a file belongs to, and looks at each folder only once."""

    def __init__(self) -> None:
        self._known: dict[Path, Lake | None] = {}

    def at(self, folder: Path) -> Lake | None:
        """The table whose top folder this is."""
        if folder not in self._known:
            kind = next((kind for kind in _KINDS if kind.is_at(folder)), None)
            self._known[folder] = Lake(str(folder), kind.name, kind.source.format(str(folder))) if kind else None
        return self._known[folder]

    def holding(self, file: str) -> Lake | None:
        """The table that has this among its data files, which its writers name in a few ways only."""
        name = os.path.basename(file)
        is_data = name.endswith((".parquet", ".orc", ".avro", ".puffin")) or name.startswith("part-")
        if not is_data and not re.fullmatch(r"(bucket_)?\d{5,6}(_\d+)?", name):
            return None
        folder = Path(os.path.realpath(os.path.dirname(file)))
        if _DUCKLAKE_FILE.fullmatch(name):
            return Lake(str(folder), *_DUCKLAKE)
        if _HIVE_DELTA.fullmatch(folder.name):
            return Lake(str(folder.parent), *_HIVE)
        return next(filter(None, map(self.at, (folder, *folder.parents))), None)
