"""What a notebook shows."""

from xml.etree import ElementTree

import hri

KEY = "<script>alert('$1 & $2')</script>\0"


def shown(value):
    """The line of facts, and the table's rows."""
    root = ElementTree.fromstring(value._repr_html_())
    assert not list(root.iter("script"))
    return "".join(root.find("p").itertext()), [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def test_a_sketch_shows_its_facts_and_its_heaviest_keys_as_text():
    sketch = hri.Sketch(hri.Hashed(1024, name="<page>"), hri.Exact(), track=20)
    sketch.add([KEY, *range(15)], "x", weight=[-5000, *range(15)])
    facts, (header, *rows) = shown(sketch)
    assert facts == "Sketch shape: 1,024 × 1 · dtype: float64 · total: -4,895 · noise: 0 · cutoff: 0"
    assert (header, len(rows)) == (["<page>, axis 1", "estimate"], 10)
    assert rows[:2] == [[f"{KEY!r}, 'x'", "-5,000"], ["14, 'x'", "14"]]
    assert shown(sketch.empty_like())[1] == shown(hri.Sketch(8))[1] == []
    assert "total" not in shown(sketch[3])[0]


def test_a_timeline_shows_its_period_and_its_sum():
    for template in (hri.Sketch(64, track=5), hri.WordSpace(min_count=1)):
        line = hri.Timeline(template, "1h", keep=24)
        assert "steps: 0" in shown(line)[0]
        line.add("cat", time="2026-01-31T09:30")
        facts, rows = shown(line)
        assert "since: 2026-01-31T09:00:00Z · until: 2026-01-31T10:00:00Z" in facts and rows[1:] == [["'cat'", "1"]]


def test_a_solution_shows_its_largest_values_by_place():
    sketch = hri.Sketch(1024)
    sketch.add({"a": 2, "b": 7})
    facts, rows = shown(sketch.solve(["a", "b"]))
    assert "total: 9 · exact: True" in facts and rows[1:] == [["1", "7", "7", "7"], ["0", "2", "2", "2"]]
