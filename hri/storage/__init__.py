"""The file format, which `docs/format.md` specifies. Pickles carry the same bytes."""

from hri.storage.reading import looks_like_ours, read
from hri.storage.record import Pieces, Record, json_tensor, tensor_json
from hri.storage.saveable import Saveable
from hri.storage.writing import replacing, write

__all__ = [
    "Pieces",
    "Record",
    "Saveable",
    "json_tensor",
    "looks_like_ours",
    "read",
    "replacing",
    "tensor_json",
    "write",
]
