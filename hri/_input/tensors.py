"""The arrays of PyTorch, JAX and the like, as NumPy's, without importing any of them."""

from typing import Any

import numpy as np

from hri._input import frames

_IN_MAIN_MEMORY = (1, 3, 11)  # These are DLPack's numbers for the CPU, and for memory that CUDA or ROCm has pinned.
_COMMON = frozenset([str, int, float, list, tuple, dict, bytes, range, np.ndarray])


def is_tensor(value: object) -> bool:
    """Whether this offers itself as an array, and is not NumPy's own, or a frame or a column that we read as it is."""
    kind = type(value)
    if kind in _COMMON or not (hasattr(kind, "__array__") or hasattr(kind, "__dlpack__")):
        return False
    return not isinstance(value, np.ndarray | np.generic) and not frames.library(value)


def _is_elsewhere(tensor: Any) -> bool:
    if isinstance(kind := getattr(getattr(tensor, "device", None), "type", None), str):
        return kind != "cpu"
    return hasattr(tensor, "__dlpack_device__") and tensor.__dlpack_device__()[0] not in _IN_MAIN_MEMORY


def as_numpy(value: Any) -> Any:
    """A tensor as an array, which may share its memory. Anything else comes back as it is."""
    if not is_tensor(value):
        return value
    name, needs_gradients = type(value).__name__, getattr(value, "requires_grad", False)
    try:
        if not (is_elsewhere := _is_elsewhere(value)) and not needs_gradients:
            return np.asanyarray(value) if hasattr(value, "__array__") else np.from_dlpack(value)
    except (TypeError, RuntimeError, BufferError) as error:
        raise TypeError(
            f"NumPy cannot read this {name} ({str(error).rstrip('.')}). Make it a dense array of a usual type first, "
            "as .to_dense() and .float() do."
        ) from error
    if is_elsewhere:
        calls = ".detach().cpu()" if needs_gradients else ".cpu()"
        raise TypeError(f"this {name} is not on the CPU. Call {calls} first, or its library's way to copy it there.")
    raise TypeError(f"this {name} needs gradients, which cannot pass through hri. Call .detach() first.")
