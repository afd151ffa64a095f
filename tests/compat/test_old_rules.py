"""What was saved in format 1 keeps its answers, under the rules that it was built with."""

import itertools
import json
import operator
import pickle

import pytest
from sklearn.base import clone

import hri
from tests.compat import old_rules
from tests.compat.old_rules import NESTED, TEXTS, sketch_answers, space_answers, transformer_answers
from tests.reference import DATA, G, M, both_back_ends, code, mix, positions

pytestmark = both_back_ends
KEPT = DATA / "format-1" / "old-rules"
ANSWERS = json.loads((KEPT / "answers.json").read_text("utf-8"))


def again(saved):
    return pickle.loads(pickle.dumps(saved))


def test_an_old_sketch_gives_the_same_answers_also_after_it_is_saved_or_copied():
    old = hri.load(KEPT / "sketch.hri")
    pickled, axes = pickle.loads((KEPT / "sketch.pickle").read_bytes())
    for sketch in (old, pickled, again(old), old.copy(), old * 1, old.fold(256), again(old.empty_like()) + old):
        assert sketch_answers(sketch) == ANSWERS["sketch"]
    for axis in (axes[0], again(axes[0]), old[:, "plain"].axes[0]):
        assert axis.positions(NESTED).tolist() == ANSWERS["sketch"]["positions"]
    assert again(old_rules.sketch().axes[0]).positions(NESTED).tolist() != ANSWERS["sketch"]["positions"]


def test_an_old_sketch_merges_with_a_new_one_that_has_no_nested_key_on_that_axis():
    old, new = hri.load(KEPT / "sketch.hri"), hri.Sketch.from_spec(ANSWERS["spec"])
    new.add([("a", "b")], [("on", ("an", "exact axis"))], weight=1)
    for total in (old + new, new + old, again(new.copy().__iadd__(old))):
        assert sketch_answers(total)["batch"] == ANSWERS["sketch"]["batch"]
        assert total.estimate([("a", "b")], [("on", ("an", "exact axis"))]).tolist() == [1]


@pytest.mark.parametrize(
    "key",
    [
        hri.combine("a", hri.combine("b", "c")),
        ["flat", (("a", ("b", "c")), "d")],
        hri.combine("a", hri.combine(["b"], "c")),
        hri.combine(["a", "b"], ["c", ("d", "e")]),
    ],
)
def test_an_old_sketch_refuses_a_new_one_that_holds_a_nested_key(key):
    old, new = hri.load(KEPT / "sketch.hri"), hri.Sketch.from_spec(ANSWERS["spec"])
    new.add(key, "x")
    for holder in (new, again(new), new * 2, new.empty_like() + new):
        for combine, sides in itertools.product((operator.add, operator.isub, hri.Sketch.inner), (1, -1)):
            with pytest.raises(hri.IncompatibleError, match=r"nested keys.*format 1.*empty_like"):
                combine(*(old, holder)[::sides])
    with pytest.raises(hri.IncompatibleError, match="nested keys"):
        old[:, "x"].cosine(new[:, "x"])


def test_workers_count_nested_keys_by_their_templates_rule():
    old = hri.load(KEPT / "sketch.hri")
    more = hri.parallel.build(old, [(NESTED[:1], "plain")], workers=1)
    assert (old + more).estimate(NESTED[:1], "plain").tolist() == [ANSWERS["sketch"]["single"] + 1]


def test_a_full_old_list_takes_its_smallest_entry_as_the_cutoff():
    assert hri.load(KEPT / "sketch.hri").cutoff == 300


@pytest.mark.parametrize("name", ["words", "documents"])
def test_an_old_space_gives_the_same_answers(name):
    old = hri.load(KEPT / f"{name}.hri")
    assert space_answers(old) == space_answers(again(old)) == space_answers(old.copy()) == ANSWERS[name]


def test_an_old_space_grows_and_merges_under_todays_tokens():
    old, new = hri.load(KEPT / "words.hri"), hri.WordSpace.from_spec(ANSWERS["words_spec"])
    new.add("İlk kez")
    total = new + old
    old.add("İlk kez")
    assert (old, old.count("ilk")) == (total, ANSWERS["words"]["ilk"][0] + 1)


def test_an_old_space_keeps_its_rule_for_nested_ids():
    old, new = hri.load(KEPT / "documents.hri"), old_rules.documents()
    with pytest.raises(hri.IncompatibleError, match="nested keys"):
        old + again(new)
    flat = hri.WordSpace.from_spec(new.spec)
    flat.add(TEXTS[:1], ids=[("a", "b")])
    grown = again(flat + old)
    grown.add([["fresh"]], ids=NESTED[:1])
    unmixed = mix((mix((2 + G) % M) ^ code("a")) + G & M - 1) ^ code(("b", "c"))
    assert grown.raw("fresh")[positions(unmixed, 32, 2)].tolist() == [1, -1]


def test_old_transformers_keep_their_keys_and_tokens():
    old = pickle.loads((KEPT / "transformers.pickle").read_bytes())
    for transformers in (old, again(old), clone(list(old))):
        assert transformer_answers(*transformers) == ANSWERS["transformers"]
    new = transformer_answers(*again(old_rules.transformers()))
    assert all(new[name] != answer for name, answer in ANSWERS["transformers"].items())
