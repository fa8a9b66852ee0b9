"""The max-log message passing algorithm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG_OF_ZERO, MAX_LOG, Algebra
from scma_jax.detect.base import IterativeDetector, PerCodeword
from scma_jax.detect.message_passing import pass_messages, with_priors
from scma_jax.link.observation import Observation


@dataclass(frozen=True, kw_only=True)
class MaxLogMpa(IterativeDetector):
    """Message passing with every sum of likelihoods replaced by its largest term."""

    name: ClassVar[str] = "maxlog"

    @property
    def algebra(self) -> Algebra:
        return MAX_LOG

    @property
    def largest_prior_llr(self) -> float:
        return -LOG_OF_ZERO

    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        return with_priors(MAX_LOG, self.log_extrinsics(codebook, seen, log_priors), log_priors)

    def log_extrinsics(
        self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None
    ) -> PerCodeword:
        return pass_messages(MAX_LOG, codebook, seen, self.iterations, log_priors)
