"""Regenerates the paper's table and figures, and sets each of its claims beside our measurement."""

from scma_jax.reproduce.bench import Preset
from scma_jax.reproduce.paper import PARTS, reproduce

__all__ = ["PARTS", "Preset", "reproduce"]
