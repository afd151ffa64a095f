"""Fuzz the tokeniser and the interner: native against the fallback, and pieces against the whole."""

import sys

import atheris

with atheris.instrument_imports(include=["hri"]):
    from hri._input.keys import XXH3
    from hri._kernel import fallback, native
    from hri.words._tokens import normalized, recut, tokenize


def check(data):
    source = atheris.FuzzedDataProvider(data)
    pieces = [source.ConsumeUnicode(source.ConsumeIntInRange(0, 24)) for _ in range(4)]
    pieces.append(source.ConsumeBytes(200).decode("utf-8", "surrogateescape"))
    text = "".join(pieces)
    assert [token for piece in recut(pieces) for token in tokenize(piece)] == tokenize(text)
    results = []
    for kernel in (native, fallback):
        words = kernel.Interner()
        ids, ends = words.add_documents([text, normalized(text), pieces], True)
        codes = words.codes(ids, XXH3.hash_bytes)
        results.append((kernel.split_words(text), words.strings(ids), ends.tolist(), codes.tolist()))
    assert results[0] == results[1]


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
