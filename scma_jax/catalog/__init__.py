"""Constructions and named codebooks."""

from scma_jax.catalog.lookup import CodebookUnavailable, resolve

__all__ = ["CodebookUnavailable", "resolve"]
