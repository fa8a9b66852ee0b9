"""Constructions and named codebooks."""

from scma_jax.catalog.collection import CodebookUnavailable
from scma_jax.catalog.listing import Entry, entries
from scma_jax.catalog.lookup import resolve

__all__ = ["CodebookUnavailable", "Entry", "entries", "resolve"]
