"""Channel estimators, one to a file."""

from __future__ import annotations

from typing import Any

from scma_jax import registry
from scma_jax.link.estimators.perfect import Perfect

Estimator = Perfect

__all__ = ["Estimator", "Perfect", "as_estimator"]


def as_estimator(estimator: Any) -> Estimator:
    return registry.build(__name__, "estimator", estimator, {}) if isinstance(estimator, str) else estimator
