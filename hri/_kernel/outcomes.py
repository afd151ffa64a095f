"""How an add can turn out."""

import numpy as np

from hri._kernel.dtypes import Array, Float64s

# This is what `SingleCalls.add` did. They are plain integers, since an enum would slow a loop of single calls.
DECLINED = 0  # Nothing was changed, and the caller must take the general path.
ADDED = 1
LOST_PRECISION = 2  # The element was added, and float32 cells can no longer be trusted.
UNPREPARED = 3  # Nothing was changed, but it would work once the state is ready to change and has the labels.

# A float32 cell has *drifted* when adds that were too small for it have been rounded the same way many times.
NOTICEABLE_ROUNDING = 2.0**-16  # An add counts if it is rounded by this share of its weight.
MOST_DRIFT = 5e-5  # This is a share of a cell's value.


def drift_of(rounded: Array, exact: Float64s, added: Array) -> float:
    """The sum of the noticeable roundings of some cells, each as a share of its cell. Those by chance cancel."""
    errors = rounded - exact
    noticeable = (np.abs(errors) > NOTICEABLE_ROUNDING * np.abs(added)) & (exact != 0)
    return float((errors[noticeable] / exact[noticeable]).sum())
