"""A folder of Parquet files, whose subfolders named `key=value` stand for columns, as Hive lays them out."""

import os
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from urllib.parse import unquote

from hri._readers.report import InputError
from hri._readers.text import text_files

_NULL = "__HIVE_DEFAULT_PARTITION__"


def table_files(paths: Iterable[str]) -> list[str]:
    """The paths, with each folder replaced by its files. Writers start the names of their own notes with `_`."""
    files = []
    for path in paths:
        if path == "-" or not os.path.isdir(path):
            files.append(path)
            continue
        found = [
            each for each in text_files([path]) if not any(map(_is_a_note, PurePath(each).relative_to(path).parts))
        ]
        if not found:
            raise InputError(f"the folder {path} has no data files. Name one that has.")
        files += found
    return files


def _is_a_note(name: str) -> bool:
    return name.startswith("_") and "=" not in name


def partitions_of(path: str, folders: Sequence[str]) -> dict[str, str]:
    """The columns that a file gets from its place below one of the folders."""
    folder = next((folder for folder in folders if PurePath(path).is_relative_to(folder)), None)
    names = () if folder is None else PurePath(path).relative_to(folder).parent.parts
    pairs = (name.split("=", 1) for name in names if "=" in name)
    return {unquote(key): "" if value == _NULL else unquote(value) for key, value in pairs}
