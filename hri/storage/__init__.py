"""The file format, which `docs/format.md` specifies. Pickles carry the same bytes."""

from hri.storage.reading import from_bytes, looks_like_ours, read
from hri.storage.record import Pieces, Record, json_tensor, tensor_json
from hri.storage.writing import replacing, save, to_bytes, write

__all__ = [
    "Pieces",
    "Record",
    "from_bytes",
    "json_tensor",
    "looks_like_ours",
    "read",
    "replacing",
    "save",
    "tensor_json",
    "to_bytes",
    "write",
]
