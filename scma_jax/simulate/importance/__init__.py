"""Importance sampling: the sampling bias and its likelihood ratio, its tuning runs, and its audit."""

from scma_jax.simulate.importance.bias import Bias

__all__ = ["Bias"]
