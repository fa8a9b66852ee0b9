"""Which of a binary file's arrays are loaded, and in what form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from scma_jax.formats.groups import cell_array
from scma_jax.formats.layouts import Stored
from scma_jax.formats.limits import MAX_VARIABLE_BYTES
from scma_jax.formats.workspace import Unreadable, Workspace, numeric, too_large


class Intake:
    """Takes what may be a codebook: small arrays, as dense complex ones. Parity checks have a subclass."""

    most_bytes = MAX_VARIABLE_BYTES

    def refusal(self, entries: int, size_in_bytes: int) -> Unreadable | None:
        """Why an array is not loaded, if it is not."""
        return too_large(entries) or self.too_long(size_in_bytes)

    def too_long(self, size_in_bytes: int) -> Unreadable | None:
        reason = f"it is past the limit of {self.most_bytes >> 20} MiB for a variable"
        return Unreadable(reason, is_too_large=True) if size_in_bytes > self.most_bytes else None

    def value(self, array: Any) -> Stored | Unreadable:
        if hasattr(array, "toarray"):
            return too_large(math.prod(array.shape)) or numeric(array.toarray())
        return numeric(array)

    def cells(self, name: str, members: Sequence[Stored | Unreadable]) -> Workspace:
        return cell_array(name, members)


CODEBOOKS = Intake()
