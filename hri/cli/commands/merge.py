"""Add up files that were built with the same options."""

import argparse
import os

from hri.cli import arguments, destination, files, output
from hri.cli.arguments import UsageError

EXAMPLES = ("hri merge monday.hri tuesday.hri -o week.hri",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE.hri")
    arguments.add_saving(parser)


def _check(paths: list[str]) -> None:
    """Look at every file's spec before any state is read."""
    first = files.load_to_merge(paths[0], mmap=True)
    seen: dict[tuple[int, int], str] = {}
    for path in paths:
        status = os.stat(path)
        if earlier := seen.get((status.st_dev, status.st_ino)):
            raise UsageError(f"{earlier} and {path} are the same file, which would be counted twice. Give it once.")
        seen[status.st_dev, status.st_ino] = path
        other = files.load_to_merge(path, mmap=True)
        if other.spec != first.spec:  # Some differences, such as track, do no harm, so a trial decides.
            sides = f"{path} does not fit. {_sides(paths[0], path)}"
            files.add(first.empty_like(), other.empty_like(), sides)


def _sides(first: str, path: str) -> str:
    return f"{first} is on the left, and {path} on the right."


def run(options: argparse.Namespace) -> None:
    destination.check(options.output, ())
    with (
        destination.locked_if_read(options.output, options.files),
        output.progress(len(options.files) - 1, "file") as advance,
    ):
        files.check_one_pipe(options.files)
        if local_files := [path for path in options.files if files.is_local(path)]:
            _check(local_files)
        total = files.load_to_merge(options.files[0])
        for path in options.files[1:]:
            files.add(total, files.load_to_merge(path), _sides(options.files[0], path))
            advance(1)
        destination.write(total, options.output, options.compress)
