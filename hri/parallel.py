"""Building one sketch, counter, word space or timeline in several local processes."""

import os
from collections.abc import Iterable, Mapping, Sized

from hri import _kernel
from hri._input.tables import is_frame
from hri._storage.kinds import Target
from hri._util import checks
from hri._util.feedback import progress_bar
from hri._util.messages import warn
from hri._workers.job import Fill, Job
from hri._workers.pool import build_locally

__all__ = ["build"]


def build(
    template: Target,
    parts: Iterable[object],
    fill: Fill[Target] | None = None,
    *,
    workers: int | None = None,
    progress: bool = False,
) -> Target:
    """Fill an empty copy of `template` from each part, in local processes, and return the sum.

    The result is what one pass over the parts in order gives, the order of labels included, except that a counter or
    a tracker may hold other keys by name. Only the spec and the parts go out, and only states come back, all through a
    private temporary folder. In a script, call this under `if __name__ == "__main__":`, since workers may be spawned.

    Args:
        template: A `Sketch`, a `Counter`, a `WordSpace`, a `Timeline` or a transformer of `hri.sklearn`. What it
            already holds is not counted.
        parts: Anything that can be pickled, such as `hri.read_table(path)`. An iterator is read only a few parts ahead.
        fill: `fill(target, part)` adds a part. By default that is `add_table` for a table or a
            dict of columns, `add(*part)` for a tuple, and `add(part)` for anything else. A counter has
            `update` for `add`. For a timeline, the times are a tuple's last item, or a table's column `ts`. For a
            transformer, a part is `X`, `(X, y)` or `(X, y, sample_weight)`, and goes to `partial_fit`.
        workers: How many processes. By default, one for each core.
        progress: Count the finished parts on standard error.

    Raises:
        RuntimeError: A worker was killed.

    Examples:
        >>> import hri
        >>> hri.parallel.build(hri.Counter(), [["tea", "jam"], ["tea"]], workers=2).most_common()
        [('tea', 2), ('jam', 1)]
    """
    job = Job.of(template, fill)
    if isinstance(parts, str | bytes | Mapping) or is_frame(parts):
        raise TypeError(f"parts must be a list or an iterator of parts, got a {type(parts).__name__}. Pass [part].")
    count = _kernel.cores() if workers is None else checks.integer("workers", workers, 1)
    if isinstance(parts, Sized):
        count = min(count, max(1, len(parts)))
    names_of_files: list[str] = []

    def note(part: object) -> object:
        if fill is None and not names_of_files and isinstance(part, str) and os.path.isfile(part):
            names_of_files.append(part)
        return part

    known = len(parts) if isinstance(parts, Sized) else 0
    with progress_bar(progress, known or None, " parts") as advance:
        total = build_locally(job, map(note, parts), count, known, advance)
    if names_of_files:
        warn(
            f"the part {names_of_files[0]!r} names a file, but the name itself was added. "
            "Pass hri.read_table(path) or hri.read_text(path) as the part, or a fill(target, path) that reads it."
        )
    return total
