"""Detectors as small hashable values, which the simulator compiles once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG, MAX_LOG, PROBABILITY, Algebra
from scma_jax.detect.layout import layout_of
from scma_jax.detect.likelihood import Observation, log_likelihoods
from scma_jax.detect.message_passing import extrinsic_marginals, pass_messages
from scma_jax.errors import ScmaError, check_range

MAX_TABLE_ENTRIES = 2**22
"""Limit on Σ_k M^d_f, the likelihoods that message passing holds for one frame."""
MAX_HYPOTHESES = 2**20
"""Limit on M^J for the exact detector."""
MAX_ITERATIONS = 1000
_LEAST_FAST_NOISE_SCALE = 0.5

PerCodeword = Float[Array, "J M frames"]


@dataclass(frozen=True, kw_only=True)
class Detector(ABC):
    """`noise_scale` multiplies the N0 that the detector assumes; the channel's noise is unchanged."""

    noise_scale: float = 1.0

    def __post_init__(self) -> None:
        check_range("noise_scale", self.noise_scale, 1e-6, 1e6)

    @property
    def algebra(self) -> Algebra:
        """The domain that the beliefs are in."""
        return LOG

    @abstractmethod
    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        """Each user's posterior up to a factor, given an observation whose N0 is already scaled."""

    def entries_per_frame(self, codebook: Codebook) -> int:
        """How many numbers the detector holds for a frame. Refuses a codebook that is past its limit."""
        entries = sum(codebook.size ** len(users) for users in codebook.graph.users_of)
        if entries > MAX_TABLE_ENTRIES:
            raise ScmaError(
                f"M={codebook.size} with {codebook.graph.max_resource_degree} users on a resource is too "
                f"large: M^df summed over the resources may be at most {MAX_TABLE_ENTRIES:,}; lower M or df"
            )
        return entries


@dataclass(frozen=True, kw_only=True)
class _MessagePassing(Detector):
    iterations: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("iterations", self.iterations, 1, MAX_ITERATIONS, whole=True)


@dataclass(frozen=True, kw_only=True)
class Mpa(_MessagePassing):
    """Sum-product message passing; an iteration is one flooding round.

    `fast` works with probabilities and not their logarithms. LLRs then saturate near ±83, and the assumed N0
    must be at least half the true one, so a `noise_scale` below 0.5 switches it off.

    `early_stop` skips the remaining rounds once all frames of a chunk have converged. It needs `fast`.
    """

    fast: bool = True
    early_stop: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.early_stop and self.algebra is not PROBABILITY:
            raise ScmaError("early_stop needs the fast detector: fast=true and a noise_scale of 0.5 or more")

    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        return pass_messages(self.algebra, codebook, seen, self.iterations, log_priors, self.early_stop)

    @property
    def algebra(self) -> Algebra:
        return PROBABILITY if self.fast and self.noise_scale >= _LEAST_FAST_NOISE_SCALE else LOG


@dataclass(frozen=True, kw_only=True)
class MaxLogMpa(_MessagePassing):
    """Message passing with every sum of likelihoods replaced by its largest term."""

    @property
    def algebra(self) -> Algebra:
        return MAX_LOG

    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        return pass_messages(MAX_LOG, codebook, seen, self.iterations, log_priors)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(Detector):
    """Exact marginal posteriors, from all M^J symbol vectors."""

    def entries_per_frame(self, codebook: Codebook) -> int:
        hypotheses = codebook.size**codebook.users
        if hypotheses > MAX_HYPOTHESES:
            raise ScmaError(
                f"exact ML would enumerate M^J = {codebook.size}^{codebook.users} symbol vectors, "
                f"past the limit of {MAX_HYPOTHESES:,}; use detector=mpa"
            )
        return max(hypotheses, super().entries_per_frame(codebook))

    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        users = range(codebook.users)
        joint = sum(
            jnp.expand_dims(table, [j for j in users if j not in present])
            for group in layout_of(codebook.graph).groups
            for table, present in zip(log_likelihoods(codebook, seen, group), group.users.T, strict=True)
        )
        if log_priors is None:
            log_priors = jnp.zeros((codebook.users, codebook.size, 1), seen.y.real.dtype)
        # The whole system is one resource that every user occupies.
        marginals = extrinsic_marginals(LOG, jnp.asarray(joint)[None], list(log_priors[:, None]))
        return jnp.concatenate(marginals) + log_priors
