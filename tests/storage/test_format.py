import json
import pickle
import tracemalloc

import numpy as np
import pytest
import safetensors.numpy
import xxhash

import hri
from hri.sklearn import RandomIndexer, RandomIndexingVectorizer
from tests.reference import DATA, both_back_ends, snapshot
from tests.storage.specimens import FORMAT_2, FORMAT_3, SPECIMENS, TEXTS, embedding, lsa, transformers

pytestmark = both_back_ends
KEPT = DATA / "format-1"


@pytest.mark.parametrize(
    ("folder", "name"),
    [(f"format-{number}", name) for number, names in enumerate([SPECIMENS, FORMAT_2, FORMAT_3], 1) for name in names],
)
def test_released_files_and_pickles_open_whole(folder, name):
    expected = FORMAT_3[name]()
    path = DATA / folder / f"{name}.hri"
    for opened in (hri.load(path), hri.load(path, mmap=True), pickle.loads(path.with_suffix(".pickle").read_bytes())):
        assert (opened, opened.spec, opened + expected) == (expected, expected.spec, expected + expected)
        if isinstance(opened, hri.Sketch):
            assert repr(snapshot(opened)) == repr(snapshot(expected))
        if isinstance(opened, hri.Sketch) and opened.track:
            listed = expected.top()
            if folder != "format-3":  # Older files have no counts, and go on ranking by their cells.
                listed = [(key, expected.estimate(*key)) for key, _ in listed]
            assert opened.top() == listed
        if isinstance(opened, hri.Counter):
            assert opened.most_common(bounds=True) == expected.most_common(bounds=True)


@pytest.mark.parametrize("name", FORMAT_3)
def test_the_same_object_is_saved_as_the_same_bytes(tmp_path, name):
    FORMAT_3[name]().save(tmp_path / "a.hri")
    assert (tmp_path / "a.hri").read_bytes() == (DATA / "format-3" / f"{name}.hri").read_bytes()


def test_format_1_pickles_of_axes_keys_and_transformers_open():
    axes, key, indexer, vectorizer = pickle.loads((KEPT / "others.pickle").read_bytes())
    assert (axes, type(key), key) == (SPECIMENS["sketch"]().axes, hri.Combined, ("a", 1))
    assert (indexer.transform([{"a": 2}]) != RandomIndexer(64, seed=1).transform([{"a": 2}])).nnz == 0
    assert (vectorizer.transform(TEXTS) != RandomIndexingVectorizer(64, ngram_range=(1, 2)).transform(TEXTS)).nnz == 0


def rewritten(path, change):
    """Edit a file with the safetensors package, and give it the checksum that docs/format.md defines."""
    with safetensors.safe_open(path, "np") as file:
        fields, tensors = json.loads(file.metadata()["hri"]), safetensors.numpy.load_file(path)
    del fields["checksum"]
    change(fields, tensors)
    rest = json.dumps(fields)[1:]
    lines = []
    for name, tensor in sorted(tensors.items()):
        kind, shape = f"{tensor.dtype.kind.upper()}{8 * tensor.itemsize}", ",".join(map(str, tensor.shape))
        lines.append(f"\n{name} {kind} {shape} {xxhash.xxh3_64_hexdigest(tensor.tobytes())}")
    checksum = xxhash.xxh3_64_hexdigest((rest + "".join(lines)).encode())
    safetensors.numpy.save_file(tensors, path, {"hri": f'{{"checksum":"{checksum}",{rest}'})
    return path


@pytest.mark.parametrize("name", SPECIMENS)
def test_another_program_can_read_and_write_the_format(tmp_path, name):
    made = SPECIMENS[name]()
    made.save(tmp_path / "a.hri")
    assert (tmp_path / "a.hri").read_bytes() in pickle.dumps(made)
    if name == "sketch":
        np.testing.assert_array_equal(safetensors.numpy.load_file(tmp_path / "a.hri")["state"], made.state)
    assert hri.load(rewritten(tmp_path / "a.hri", lambda fields, tensors: None)) == made


@pytest.mark.parametrize("name", ["sketch", "words"])
def test_a_cut_or_changed_file_is_refused_or_equal(tmp_path, name):
    data, expected, path = (KEPT / f"{name}.hri").read_bytes(), SPECIMENS[name](), tmp_path / "a.hri"
    changes = np.random.default_rng(0).choice([1, 2, 0x20, 0x80, 0xFF], len(data))
    for at, change in enumerate(changes):
        path.write_bytes(data[:at])
        with pytest.raises(hri.FormatError, match=r"a\.hri is (cut short|empty)"):
            hri.load(path, mmap=bool(at % 2))
        path.write_bytes(data[:at] + bytes([data[at] ^ change]) + data[at + 1 :])
        try:
            assert hri.load(path) == expected
        except hri.FormatError as error:
            assert "a.hri" in str(error)


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("sketch", lambda f, t: f.update(format=4), "newer.*Upgrade"),
        ("sketch", lambda f, t: f.update(kind="other"), "kind"),
        ("sketch", lambda f, t: f["spec"]["axes"][1].update(length=2**32), "shape"),
        ("sketch", lambda f, t: f["spec"]["axes"][1].update(length=2**20), "shape"),
        ("words", lambda f, t: f["spec"].update(length=2**20), "shape"),
        ("sketch", lambda f, t: t.pop("labels.0"), "shape"),
        ("words", lambda f, t: f["spec"].update(length=2**32), "shape"),
        ("words", lambda f, t: f["spec"].update(tokenizer="later"), "tokenizer"),
        ("words", lambda f, t: t["words.bounds"].__setitem__(1, 2**40), "out of range"),
        ("words", lambda f, t: t["rare.contexts"].__setitem__(0, 99), "out of range"),
        ("words", lambda f, t: t["words.text"].__setitem__(0, 0xFF), "utf-8"),
        ("counter", lambda f, t: f["spec"].update(memory=2**12), "shape"),
        ("counter", lambda f, t: f["spec"].update(memory=1600), "more keys|out of range"),
        ("counter", lambda f, t: t["codes"].fill(1), "repeat"),
        ("counter", lambda f, t: t["since"].fill(-1), "out of range"),
        ("counter", lambda f, t: t["names.sizes"].fill(1), "fill their text"),
        ("counter", lambda f, t: t.update(overflow=t["overflow"][:0]), "damaged"),
        ("counter", lambda f, t: f["table"].update(cutoff="-1"), "out of range"),
        ("difference", lambda f, t: t["gains.before"].fill(np.nan), "out of range"),
        ("difference", lambda f, t: t["losses.cells"].fill(np.inf), "out of range"),
    ],
)
def test_a_file_that_lies_is_refused_before_anything_is_allocated(tmp_path, name, change, message, mmap):
    FORMAT_3[name]().save(tmp_path / "a.hri")
    path = rewritten(tmp_path / "a.hri", change)
    tracemalloc.start()  # NumPy reports to it what it asks for, even if the system never has to provide that.
    try:
        with pytest.raises(hri.FormatError, match=message):
            hri.load(path, mmap=mmap)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"name,count\nann,3\n", "not an hri file"),
        (pickle.dumps([1] * 20), "not an hri file"),
        (safetensors.numpy.save({"weights": np.zeros(3)}), "is a safetensors file, but"),
        ((2**62).to_bytes(8, "little") + b"{}", "claims a header"),
    ],
)
def test_a_foreign_file_is_named_as_such(tmp_path, data, message):
    (tmp_path / "a.hri").write_bytes(data)
    with pytest.raises(hri.FormatError, match=message):
        hri.load(tmp_path / "a.hri")


def test_saving_and_loading_need_no_second_copy(tmp_path):
    sketch = hri.Sketch(2**14, hri.Exact())
    for label in range(130):  # It now has spare room, so the state is not contiguous.
        sketch.add("a", label)
    tracemalloc.start()
    sketch.save(tmp_path / "a.hri")
    saving = tracemalloc.get_traced_memory()[1]
    loaded = hri.load(tmp_path / "a.hri")
    loading = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (loaded, saving < sketch.nbytes / 4, loading < sketch.nbytes * 1.25) == (sketch, True, True)


def test_a_released_compressed_file_opens_whole():
    assert hri.load(DATA / "format-2" / "timeline.compressed.hri") == FORMAT_2["timeline"]()


def test_a_released_embedding_opens_whole():
    path, today, expected = DATA / "format-2" / "embedding.hri", DATA / "format-3" / "embedding.hri", embedding()
    for opened in (hri.load(path), hri.load(path, mmap=True), pickle.loads(path.with_suffix(".pickle").read_bytes())):
        assert (opened.words, opened.count("the"), opened.to_bytes()) == (expected.words, 44, today.read_bytes())
        found = [opened.similarity("cat", word) for word in ("dog", "cats", "thee")]
        assert found == pytest.approx([0.99936, 0.99736, -0.68192], abs=1e-4)


def as_released(name):
    path = DATA / "format-3" / f"{name}.hri"
    return hri.load(path), pickle.loads(path.with_suffix(".pickle").read_bytes())


def test_a_released_lsa_embedding_opens_whole():
    expected = lsa().transform(TEXTS)
    for opened in as_released("lsa"):
        rows = opened.transform(TEXTS)
        assert opened.method == "lsa" and rows @ rows.T == pytest.approx(expected @ expected.T, abs=1e-3)


@pytest.mark.parametrize("name", ["indexer", "vectorizer", "encoder"])
def test_a_released_transformer_opens_whole_and_still_merges(name):
    expected, rows = transformers()[name]
    for opened in as_released(name):
        assert opened.get_params() == expected.get_params()
        for ours, theirs in [(opened, expected), (opened + expected, expected + expected)]:
            assert abs(ours.transform(rows) - theirs.transform(rows)).max() < 1e-6 < abs(theirs.transform(rows)).max()
