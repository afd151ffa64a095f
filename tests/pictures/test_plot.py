import io
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import dates

import hri
from tests.pictures.support import AWKWARD, MIDNIGHT, incident

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def error_bars(ax):
    return np.array(ax.collections[0].get_segments())[:, :, 0]


@pytest.mark.parametrize("template", [hri.Counter(memory="1KiB"), hri.Sketch(64, track=8)], ids=repr)
@pytest.mark.filterwarnings("ignore:the list may lack", "ignore:no keys stand out")
def test_error_bars_hold_the_true_counts_and_changes(template):
    (before, old), (after, new) = incident(0, template), incident(1, template)
    plain = {key: key for key in [*old, *new] if key.startswith("/") or key == "_hidden"}
    for ax, truth in [
        (hri.plot.top(before), old),
        (hri.plot.top(before.last(), 8), old),
        (hri.plot.changes(before, after, 8), {key: new[key] - old[key] for key in plain}),
    ]:
        rows = [(text.get_text(), *ends) for text, ends in zip(ax.get_yticklabels(), error_bars(ax), strict=True)]
        holds = [low - 1e-9 <= truth[key] <= high + 1e-9 for key, low, high in rows if key in plain]
        assert holds and all(holds) and any(low < high for _, low, high in rows)


def test_a_series_has_real_dates_and_a_band_on_the_axes_given():
    line, (_, ax) = hri.Timeline(hri.Sketch(64, hri.Exact(), track=4), "1d"), plt.subplots()
    line.add("a", "b", time=[MIDNIGHT, MIDNIGHT + 2 * 86_400], weight=[3, 5])
    assert hri.plot.series(line, ("a", "b"), ax=ax) is ax and len(ax.collections) == 1
    days, values = ax.lines[0].get_xydata().T
    assert ([str(day.date()) for day in dates.num2date(days[::2])], values.tolist()) == (
        ["2026-01-01", "2026-01-03"],
        [3, 0, 5],
    )
    assert hri.plot.series(line).lines[0].get_ydata().tolist() == [3, 0, 5]


@pytest.mark.parametrize("name", ["top", "changes", "series"])
def test_awkward_keys_stay_text_and_leave_room_for_the_picture(name):
    line, _ = incident()
    ax = getattr(hri.plot, name)(line, {"top": 12, "changes": line.empty_like(), "series": AWKWARD}[name])
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.BytesIO(), format="svg")
    texts = {element.text for element in ElementTree.fromstring(svg.getvalue()).iter()}
    assert {AWKWARD[0], AWKWARD[1], AWKWARD[3], "_hidden", r"\u202eevil", r"a\x1b[2J\x00\n\tb\uffff"} <= texts
    assert min(ax.get_position().size) > 0.4


def test_nothing_to_draw_gives_empty_axes():
    counter = hri.Counter(memory="1KiB")
    assert not hri.plot.top(counter).patches and not hri.plot.changes(counter, counter).patches
    assert not hri.plot.top(hri.Timeline(counter)).patches
    assert not len(hri.plot.series(hri.Timeline(counter), "a").lines[0].get_xdata())


def test_what_cannot_be_drawn_says_how_to_make_what_can(monkeypatch):
    counter = hri.Counter(["a"], memory="1KiB")
    with pytest.raises(ValueError, match=r"tracks no keys.*track=1000"):
        hri.plot.top(hri.Sketch(64))
    with pytest.raises(TypeError, match=r"no times.*hri\.Timeline"):
        hri.plot.series(counter, "a")
    with pytest.raises(TypeError, match=r"hri\.load"):
        hri.plot.top("hits.hri")
    with pytest.raises(hri.IncompatibleError, match="a counter and a sketch"):
        hri.plot.changes(counter, hri.Sketch(64, track=1))
    with pytest.raises(ValueError, match="up to 20"):
        hri.plot.series(hri.Timeline(counter), range(100))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"hashed-random-indexing\[plot\]"):
        hri.plot.top(counter)
