"""Channel estimators, one to a file."""

from __future__ import annotations

from typing import Any

from scma_jax import registry
from scma_jax.errors import ScmaError
from scma_jax.link.estimators.custom import CustomEstimator
from scma_jax.link.estimators.least_squares import LeastSquares
from scma_jax.link.estimators.lmmse import Lmmse
from scma_jax.link.estimators.model import ChannelEstimate, Estimator
from scma_jax.link.estimators.perfect import Perfect
from scma_jax.link.estimators.pilots import PilotEstimator

__all__ = [
    "ChannelEstimate",
    "CustomEstimator",
    "Estimator",
    "LeastSquares",
    "Lmmse",
    "Perfect",
    "PilotEstimator",
    "as_estimator",
    "estimator_named",
]


def estimator_named(name: str, **settings: Any) -> Estimator:
    """The estimator of a command-line name, such as `lmmse`."""
    return registry.build(__name__, "estimator", name, settings)


def as_estimator(estimator: Any) -> Estimator:
    """An estimator for a name, or around a function `(key, h, n0)` or an object with such an `estimate`."""
    if estimator is None or isinstance(estimator, str):
        return estimator_named("perfect" if estimator is None else estimator)
    if isinstance(estimator, Estimator):
        return estimator
    if isinstance(estimator, type) or not callable(getattr(estimator, "estimate", estimator)):
        raise ScmaError(
            "an estimator is a name, an object such as Lmmse(), or a function (key, h, n0) -> "
            f"(estimate, error variance), but this is {estimator!r}"
        )
    return CustomEstimator(estimator)
