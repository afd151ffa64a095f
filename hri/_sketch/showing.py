"""A state's summary for a notebook."""

from collections.abc import Mapping

from hri._hashing.axis import title
from hri._sketch import intervals, leakage
from hri._sketch.state import State
from hri._util.summaries import ROWS_SHOWN, key_text, summary


def as_html(state: State, name: str, facts_before: Mapping[str, object]) -> str:
    """The heaviest tracked keys, whatever their sign. Showing them gives no warning, so the cut-off stands beside."""
    ranked, cutoff = state.leaders.ranked(leakage.for_estimates(state)) if state.leaders.limit else ([], None)
    facts = {
        **facts_before,
        "shape": " × ".join(f"{length:,}" for length in state.shape),
        "dtype": state.buffer.dtype.name,
        "total": state.total,
        "noise": intervals.noise(state),
        "cutoff": cutoff,
    }
    keys = ", ".join(axis.name or title(axis, way) for way, axis in enumerate(state.axes))
    return summary(name, facts, [keys, "estimate"], ((key_text(each), value) for each, value in ranked[:ROWS_SHOWN]))
