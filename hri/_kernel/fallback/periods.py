"""One element, read in each step of a period. These are only short cuts, so here they decline every call."""

from collections.abc import Mapping

from hri._kernel.fallback.grid import SingleCalls, SingleCounts
from hri._util.typing import Array, Float64s, Uint32s


class StepCells:
    """One step's cells in C order: all of them, or only those at some rising `places`.

    Each exact axis has its `labels`, as for `SingleCalls`. An open step gives its `single` too, whose `may_read` says
    that these are still its cells.
    """

    def __init__(
        self,
        values: Array,
        places: Uint32s | None,
        shape: tuple[int, ...],
        labels: tuple[Mapping[int, int] | range | None, ...],
        single: SingleCalls | None,
    ) -> None:
        pass


class PeriodCells:
    """Steps that hash keys as the `template` does. `signs` are those of an element's cells, in C order."""

    def __init__(self, template: SingleCalls, signs: Float64s, steps: list[StepCells]) -> None:
        pass

    def read(self, keys: tuple[object, ...]) -> float | None:
        """The median of an element's signed cells, each summed over the steps, or None if anything needs a check."""
        return None


class PeriodCounts:
    """Steps of counters that hash keys as the `template` does."""

    def __init__(self, template: SingleCounts, steps: list[SingleCounts]) -> None:
        pass

    def read(self, key: object) -> tuple[int, int, int] | None:
        """The sums of a key's estimates, lower bounds and upper bounds, or None if anything needs a check."""
        return None
