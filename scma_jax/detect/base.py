"""What every detector offers. Detectors are small hashable values, which the simulator compiles once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from jaxtyping import Array, Float

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG, Algebra
from scma_jax.errors import ScmaError, check_range
from scma_jax.link import ChannelModel
from scma_jax.link.observation import Observation
from scma_jax.xla.chunks import chunk_frames_for

MAX_TABLE_ENTRIES = 2**22
"""Limit on Σ_k M^d_f, the likelihoods that message passing holds for one frame."""
MAX_ITERATIONS = 1000

PerCodeword = Float[Array, "J M frames"]


def table_entries(codebook: Codebook) -> int:
    return sum(codebook.size ** len(users) for users in codebook.graph.users_of)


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

    @property
    def largest_prior_llr(self) -> float:
        """A decoder's LLRs are clipped to this before the detector sees them.

        e^−20 is 2e-9, and float32 probabilities still hold the product of four such priors that are wrong.
        """
        return 20.0

    @abstractmethod
    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        """Each user's posterior up to a factor, given an observation whose N0 is already scaled."""

    def log_extrinsics(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword) -> PerCodeword:
        """The logarithm of each user's belief without its own prior, up to a constant."""
        return self.algebra.to_log(self.beliefs(codebook, seen, log_priors)) - log_priors

    def for_decoder(self) -> Detector:
        """The detector without the shortcuts that only hard decisions can afford."""
        return self

    def check(self, codebook: Codebook, channel: ChannelModel) -> None:
        """Refuse, before a sweep, a job that the detector cannot do."""
        self.entries_per_frame(codebook)

    def entries_per_frame(self, codebook: Codebook) -> int:
        """How many numbers the detector holds for a frame. Refuses a codebook that is past its limit."""
        entries = table_entries(codebook)
        if entries > MAX_TABLE_ENTRIES:
            raise ScmaError(
                f"M={codebook.size} with {codebook.graph.max_resource_degree} users on a resource is too "
                f"large: M^df summed over the resources may be at most {MAX_TABLE_ENTRIES:,}; "
                "lower M or df, or use detector=epa"
            )
        return entries

    def tile_frames(self, codebook: Codebook, platform: str, antennas: int = 1) -> int:
        """How many frames' tables and gains suit the device's cache or memory."""
        signals = 2 * (antennas - 1) * (len(codebook.graph.edges) + codebook.resources)
        return chunk_frames_for(max(self.entries_per_frame(codebook), signals), codebook.size, platform)

    def chunk_frames(self, codebook: Codebook, platform: str, antennas: int = 1) -> int:
        """How many frames `beliefs` should be given at once."""
        return self.tile_frames(codebook, platform, antennas)


@dataclass(frozen=True, kw_only=True)
class IterativeDetector(Detector):
    iterations: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("iterations", self.iterations, 1, MAX_ITERATIONS, whole=True)
