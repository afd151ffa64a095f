"""Names for arrays of each dtype, for the kernel's signatures and for everything above it."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Float32s: TypeAlias = NDArray[np.float32]
Float64s: TypeAlias = NDArray[np.float64]
Int32s: TypeAlias = NDArray[np.int32]
Int64s: TypeAlias = NDArray[np.int64]
Uint8s: TypeAlias = NDArray[np.uint8]
Uint32s: TypeAlias = NDArray[np.uint32]
Uint64s: TypeAlias = NDArray[np.uint64]

# Row numbers or positions, of any width.
Indices: TypeAlias = NDArray[np.integer[Any]]

# These are for what the user chooses at run time: the cells of a state, their weights, and a column of keys.
Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]

# This is what `solve` keeps for a cell: what the keys' messages leave of its value, the variance of that, and the
# part of the variance that listed keys have accounted for so far in this round.
BELIEF_CELL = np.dtype([("residual", np.float64), ("variance", np.float32), ("listed", np.float32)])
