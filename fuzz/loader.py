"""Fuzz the loader with edits of the kept files. It must raise `FormatError`, or give a usable object."""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hri"]):
    import hri

KEPT = [(path.read_bytes(), hri.load(path)) for path in sorted(Path(__file__).parents[1].glob("tests/data/**/*.hri"))]


def use(loaded):
    match loaded:
        case hri.Timeline():
            use(loaded.last())
        case hri.Sketch():
            twice = loaded + loaded
            twice.noise()
            if twice.track:
                twice.top(bounds=True)
        case hri.Counter():
            twice = loaded + loaded
            twice.update(range(500))
            twice.sketch(), twice.most_common(), twice.to_bytes()
        case hri.WordSpace():
            loaded.copy().vectors()
        case _:
            loaded.vectors()


def check(data, path):
    source = atheris.FuzzedDataProvider(data)
    original, expected = source.PickValueInList(KEPT)
    edited = bytearray(original)
    while source.remaining_bytes():
        at, new = source.ConsumeIntInRange(0, len(edited)), source.ConsumeBytes(source.ConsumeIntInRange(1, 4))
        edited[at : at + len(new)] = new
    path.write_bytes(edited)
    with suppress(hri.FormatError):
        assert hri.load(path) == expected
    # With no checksum the numbers may be wrong, but they must not lead the kernel astray.
    with suppress(hri.FormatError, OverflowError):
        use(hri.load(path, mmap=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(data, Path(folder) / "a.hri"))
        atheris.Fuzz()
