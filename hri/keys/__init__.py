"""From keys to 64-bit codes. `docs/method.md` has the rules."""

from hri._kernel.combined import Combined
from hri.keys.batches import Batch, Codes
from hri.keys.intake import as_batch, combine, is_batch
from hri.keys.single import HASHERS, BadKey, code_of

__all__ = ["HASHERS", "BadKey", "Batch", "Codes", "Combined", "as_batch", "code_of", "combine", "is_batch"]
