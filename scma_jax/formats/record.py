"""A codebook together with its name and where it came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from scma_jax.codebook import Codebook


@dataclass(frozen=True)
class CodebookRecord:
    """`codebook` holds float64 NumPy values at their stored scale; `reading` says in a line what was read."""

    name: str
    codebook: Codebook
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    reading: str = field(default="", repr=False)


def describe(codebook: Codebook) -> str:
    """The dimensions, in the words that every `reading` uses."""
    return f"J={codebook.users} users, K={codebook.resources} resources, M={codebook.size}"
