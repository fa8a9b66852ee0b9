"""The sum-product message passing algorithm (MPA)."""

from __future__ import annotations

from dataclasses import InitVar, dataclass, replace
from typing import ClassVar

from jax import lax

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG, LOG_OF_ZERO, PROBABILITY, Algebra
from scma_jax.detect.base import IterativeDetector, PerCodeword
from scma_jax.detect.early_stop import stop_early
from scma_jax.detect.message_passing import pass_messages, with_priors
from scma_jax.errors import ScmaError
from scma_jax.link.observation import Observation
from scma_jax.xla.chunks import tiles_to_pool

_LEAST_FAST_NOISE_SCALE = 0.5


@dataclass(frozen=True, kw_only=True)
class Mpa(IterativeDetector):
    """Sum-product message passing; an iteration is one flooding round.

    `fast` works with probabilities and not their logarithms. LLRs then saturate near ±83, and the assumed N0
    must be at least half the true one, so a `noise_scale` below 0.5 switches it off.

    `early_stop` ends a frame's rounds once its decisions are beyond doubt. It needs `fast`, and is on by
    default with it. It is for hard decisions on a CPU: a decoder's LLRs, and accelerators, get all rounds.
    """

    name: ClassVar[str] = "mpa"
    fast: bool = True
    early_stop: bool | None = None
    _stops_by_default: InitVar[bool] = False
    """Lets `dataclasses.replace(Mpa(), fast=False)` drop an early stop that nobody asked for."""

    def __post_init__(self, _stops_by_default: bool = False) -> None:  # noqa: RUF033 (for subclasses)
        super().__post_init__()
        if self.early_stop is None or (self.early_stop and _stops_by_default):
            object.__setattr__(self, "early_stop", self.algebra is PROBABILITY)
            object.__setattr__(self, "_stops_by_default", self.early_stop)
        if self.early_stop and self.algebra is not PROBABILITY:
            raise ScmaError("early_stop needs the fast detector: fast=true and a noise_scale of 0.5 or more")

    @property
    def algebra(self) -> Algebra:
        return PROBABILITY if self.fast and self.noise_scale >= _LEAST_FAST_NOISE_SCALE else LOG

    @property
    def largest_prior_llr(self) -> float:
        return super().largest_prior_llr if self.algebra is PROBABILITY else -LOG_OF_ZERO

    def for_decoder(self) -> Mpa:
        return replace(self, early_stop=False)

    def chunk_frames(self, codebook: Codebook, platform: str, antennas: int = 1) -> int:
        tile = self.tile_frames(codebook, platform, antennas)
        if platform != "cpu" or not self.early_stop:
            return tile
        return tile * tiles_to_pool(tile, self.entries_per_frame(codebook))

    def beliefs(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None) -> PerCodeword:
        def all_rounds() -> PerCodeword:
            return with_priors(self.algebra, self._extrinsics(codebook, seen, log_priors), log_priors)

        def needed_rounds() -> PerCodeword:
            tile = self.tile_frames(codebook, "cpu", seen.antennas)
            return stop_early(codebook, seen, self.iterations, self.noise_scale, tile)

        if log_priors is not None or not self.early_stop:
            return all_rounds()
        # On a GPU, every loop whose length depends on the data would wait for the host.
        return lax.platform_dependent(cpu=needed_rounds, default=all_rounds)

    def log_extrinsics(self, codebook: Codebook, seen: Observation, log_priors: PerCodeword) -> PerCodeword:
        return self.algebra.to_log(self._extrinsics(codebook, seen, log_priors))

    def _extrinsics(
        self, codebook: Codebook, seen: Observation, log_priors: PerCodeword | None
    ) -> PerCodeword:
        return pass_messages(self.algebra, codebook, seen, self.iterations, log_priors)
