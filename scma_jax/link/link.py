"""The link: its blocks, its rate and N0, and the way from the users' symbols to the detector's input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scma_jax import registry
from scma_jax.codebook import Codebook
from scma_jax.coding.code import Code
from scma_jax.coding.custom import CustomCode, as_code
from scma_jax.errors import ScmaError
from scma_jax.link.channels import Awgn, ChannelModel, Tdl, as_channel, count_links
from scma_jax.link.channels.custom import CustomChannel
from scma_jax.link.channels.model import BLOCK, Gains
from scma_jax.link.estimators import Estimator, Perfect, as_estimator
from scma_jax.link.interleaver import frames_per_block
from scma_jax.link.noise import complex_normal, noise_density
from scma_jax.link.observation import Observation
from scma_jax.link.source import Keys
from scma_jax.link.transmitter import draw_fading, estimation_noise, superimposed, with_noise
from scma_jax.own import is_own

SamplingBias = Callable[[Array, Gains | None], tuple[Array, Gains | None, Any]]
"""From unit noise and gains to biased ones and their weighting."""
SHARED_CHANNEL_KEYS = registry.keys_of(ChannelModel)


class Observed(NamedTuple):
    observation: Observation
    tallies: dict[str, Float[Array, " frames"]]
    """What a run reports the mean of, by name."""
    weighting: Any = None


@dataclass(frozen=True)
class Link:
    """All that lies between the users' bits and the detector, but for the codebook."""

    channel: ChannelModel = field(default_factory=Awgn)
    estimator: Estimator = field(default_factory=Perfect)
    code: Code | None = None

    @classmethod
    def of(cls, channel: Any = "awgn", estimator: Any = "perfect", code: Any = None) -> Link:
        """Takes names and a user's own parts, and refuses what makes no sense for any codebook."""
        link = cls(as_channel(channel), as_estimator(estimator), as_code(code))
        if code is None and link.channel.coherence == BLOCK:
            raise ScmaError("an uncoded link has no block: give channel.coherence in frames, or add a code")
        return link

    def check(self, codebook: Codebook) -> None:
        """Refuse a codebook that does not fit."""
        self.channel.amplitudes(codebook.users)
        self.channel.frames_per_draw(codebook.graph)

    @property
    def code_rate(self) -> float:
        return self.code.k / self.code.n if self.code else 1.0

    def n0(self, codebook: Codebook, ebn0_db: Any) -> Any:
        return noise_density(codebook, ebn0_db, self.code_rate)

    def as_received(self, codebook: Codebook) -> Codebook:
        """The codebook with each user's near-far gain in it, which `observe` and the detector take."""
        return self.channel.as_received(codebook)

    def unit_frames(self, codebook: Codebook) -> int:
        """The frames of an independent unit: a transmission, or a coherence block."""
        if self.code:
            return frames_per_block(self.code.n, codebook.bits_per_symbol)
        return int(self.channel.coherence) * self.channel.frames_per_draw(codebook.graph)

    def entries_per_unit(self, codebook: Codebook) -> int:
        """Roughly the floats that the signals of an independent unit hold."""
        links = count_links(self.channel, codebook.graph) + codebook.resources
        return self.unit_frames(codebook) * 4 * self.channel.antennas * links

    @property
    def own_parts(self) -> list[Any]:
        """A user's own blocks, which may have changed since they last ran, or be wrong."""
        parts = self.channel, self.estimator, self.code
        return [part for part in parts if isinstance(part, CustomChannel | CustomCode) or is_own(part)]

    @property
    def importance_obstacle(self) -> str | None:
        """Why importance sampling does not hold, as the end of that sentence; None if it does."""
        channel = self.channel
        obstacles = [
            (self.code, "with a code: a block fails through many frames, whose weights would multiply"),
            (channel.antennas > 1, "for several antennas: it does not draw the fades that they must share"),
            (channel.csi_error, "with an estimation error: it does not draw the errors that cause the floor"),
            (channel.coherence != 1, "in slow fading: it weights each frame, and these share their gains"),
            (isinstance(channel, Tdl), "for a TDL: it weights each gain, and these are correlated"),
        ]
        return next((reason for applies, reason in obstacles if applies), None)

    def settings(self) -> dict[str, Any]:
        """Under their command-line names. Those that only some links have are left out where unused."""
        channel = registry.described(
            self.channel.own if isinstance(self.channel, CustomChannel) else self.channel
        )
        channel["name"] += "_uplink" * self.channel.uplink
        unused = [key for key, default in SHARED_CHANNEL_KEYS.items() if channel.get(key) == default]
        settings = {"channel": {key: channel[key] for key in channel if key not in ("uplink", *unused)}}
        if self.estimator != Perfect():
            settings["estimator"] = registry.described(self.estimator)
        if self.code:
            settings["code"] = self.code.settings() | {"k": self.code.k, "n": self.code.n}  # type: ignore[attr-defined]
        return settings

    def observe(
        self,
        keys: Keys,
        received: Codebook,
        symbols: Int[Array, "J frames"],
        n0: Array,
        blocks: int = 1,
        bias: SamplingBias | None = None,
    ) -> Observed:
        """Superimpose, fade and add noise. The frames are `blocks` independent blocks, one after another."""
        channel, frames, weighting = self.channel, symbols.shape[-1], None
        gains, known = draw_fading(
            (keys.fading, keys.estimate), channel, received.graph, blocks, frames // blocks
        )
        noise = complex_normal(keys.noise, (channel.antennas, received.resources, frames))
        if bias is not None:
            noise, gains, weighting = bias(noise, gains)
            known = gains
        y = with_noise(superimposed(received, symbols, gains, channel.uplink), noise, n0)
        if channel.antennas == 1:
            y, known = y[0], None if known is None else known[0]
        assumed = n0 + estimation_noise(received, channel) if channel.csi_error else n0
        return Observed(Observation(y, known, jnp.reshape(assumed, (-1, 1)), channel.uplink), {}, weighting)
