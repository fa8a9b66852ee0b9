"""The `scma` program: Hydra, progress and exit codes."""

from scma_jax.cli.program import main

__all__ = ["main"]
