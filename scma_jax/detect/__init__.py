"""Multi-user detectors: sum-product MPA, max-log MPA and exact ML."""

from scma_jax.detect.detectors import Detector, MaximumLikelihood, MaxLogMpa, Mpa
from scma_jax.detect.signals import CustomDetector, Detection, maximum_likelihood, maxlog_mpa, mpa

__all__ = [
    "CustomDetector",
    "Detection",
    "Detector",
    "MaxLogMpa",
    "MaximumLikelihood",
    "Mpa",
    "maximum_likelihood",
    "maxlog_mpa",
    "mpa",
]
