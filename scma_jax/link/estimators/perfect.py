"""Perfect channel state information."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Perfect:
    """The receiver is told the gains, or with `channel.csi_error` a noisy copy of them."""

    name: ClassVar[str] = "perfect"
