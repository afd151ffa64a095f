"""What the page says. `tests/browser` checks how it shows."""

from html.parser import HTMLParser

import pytest

import hri
from tests.pictures.support import AWKWARD, incident


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(html)
        self.text = "".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_has_the_true_numbers_and_keys_stay_text():
    (before, old), (after, new) = incident(0), incident(1)
    page = Page(html := hri.report(before, after, title="</title><script>"))
    assert not page.tags & {"script", "img", "link", "a"} and not page.attributes & {"src", "href"}
    assert {AWKWARD[0], AWKWARD[1], AWKWARD[-1], r"\u202eevil", "</title><script>"} <= set(page.texts)
    assert all(character.isprintable() or character == "\n" for character in html) and len(html) < 150_000
    changed = max(new, key=lambda key: abs(new[key] - old[key]))
    numbers = {f"{count:,}" for _, count in old.most_common(10)} | {
        f"{old.total():,}",
        f"{new[changed] - old[changed]:+,}",
    }
    assert numbers | {"2026-01-01 03:00", "These numbers are exact.", "These changes are exact."} <= set(page.texts)


@pytest.mark.parametrize("template", [hri.Counter(memory="1KiB"), hri.Sketch(64, track=8)], ids=repr)
def test_a_crowded_file_is_not_called_exact(template):
    line, _ = incident(0, template)
    for counts in (line, line.last()):
        text = Page(hri.report(counts, k=20)).text
        assert "the true one lies in that range" in text and "Take care" in text and "numbers are exact" not in text


def test_rows_that_no_tracker_counted_make_the_ranges_only_likely():
    tracked, plain = hri.Sketch(64, track=8), hri.Sketch(64)
    tracked.add("a", weight=1000)
    plain.add(range(100))
    with pytest.warns(UserWarning, match="tracked no keys"):
        assert "very likely lies" in Page(hri.report(tracked + plain)).text


@pytest.mark.parametrize("weights", [[], [0, 0, 0], [-5, -2, -1], [1e300, -1e300, 1e-300], [0.25, 1e7 + 0.5, 3]])
@pytest.mark.parametrize("template", [hri.Sketch(64, 8, track=8), hri.Sketch(hri.Exact(), hri.Exact())], ids=repr)
def test_odd_weights_and_keys_give_a_page(template, weights):
    line, count = hri.Timeline(template, "90s"), len(weights)
    line.add([b"\xff", 7, (1, "x")][:count], "", time=[0, 90, 900][:count], weight=weights)
    for html in (hri.report(line), hri.report(line.last(), line.last("90s"))):
        assert "nan" not in html and html.endswith("</html>\n")


def test_what_names_no_keys_is_refused():
    for counts in (hri.Sketch(64), hri.Timeline(hri.Sketch(64))):
        with pytest.raises(ValueError, match=r"tracks no keys.*track=1000"):
            hri.report(counts)
    with pytest.raises(ValueError, match="no counts of keys"):
        hri.report(hri.WordSpace())
