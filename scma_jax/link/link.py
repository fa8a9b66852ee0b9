"""The link: its blocks, its rate and N0, and the way from the users' symbols to the detector's input."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from scma_jax import registry
from scma_jax.codebook import Codebook
from scma_jax.coding.code import Code
from scma_jax.coding.custom import CustomCode, as_code
from scma_jax.errors import ScmaError
from scma_jax.link.channels import Awgn, ChannelModel, CustomChannel, OwnGains, as_channel, count_links
from scma_jax.link.channels.model import Fading, Gains
from scma_jax.link.estimators import ChannelEstimate, CustomEstimator, Estimator, Perfect, as_estimator
from scma_jax.link.grid import BLOCK, Grid, OnGrid
from scma_jax.link.interleaver import frames_per_block
from scma_jax.link.noise import complex_normal, noise_density
from scma_jax.link.observation import Observation
from scma_jax.link.own_arrays import fits
from scma_jax.link.source import Keys, draw_symbols
from scma_jax.link.transmitter import places_on_resources, superimposed, with_noise
from scma_jax.link.waveform import distort
from scma_jax.own import is_own
from scma_jax.xla.arrays import sum_halves
from scma_jax.xla.fusion import computed_once

SamplingBias = Callable[[Array, Gains | None], tuple[Array, Gains | None, Any]]
"""From unit noise and gains to biased ones and their weighting."""
SHARED_CHANNEL_KEYS = registry.keys_of(ChannelModel)
_WRAPPERS = CustomChannel, OwnGains, CustomEstimator, CustomCode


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
        link.estimator.check(link.channel)
        return link

    def check(self, codebook: Codebook) -> None:
        """Refuse a codebook that does not fit."""
        self.channel.check(self._unit(codebook))

    def grid(self, codebook: Codebook, blocks: int, block_frames: int) -> Grid:
        """Where the frames of so many independent blocks lie, and the pilots among them."""
        pilots = self.estimator.pilots(self.channel, codebook.graph)
        return self.channel.grid(codebook.graph, pilots, blocks, block_frames)

    @property
    def code_rate(self) -> float:
        return self.code.k / self.code.n if self.code else 1.0

    def n0(self, codebook: Codebook, ebn0_db: Any) -> Any:
        return noise_density(codebook, ebn0_db, self.code_rate)

    def as_received(self, codebook: Codebook) -> Codebook:
        """The codebook with each user's near-far gain in it, which `observe` and the detector take."""
        return self.channel.as_received(codebook)

    def unit_frames(self, codebook: Codebook) -> int:
        """The frames of an independent unit: a transmission, or else a slot or coherence block."""
        if self.code:
            return frames_per_block(self.code.n, codebook.bits_per_symbol)
        return self.grid(codebook, 1, 1).slot_frames

    def entries_per_unit(self, codebook: Codebook) -> int:
        """Roughly the floats that the signals of an independent unit hold."""
        unit, links = self._unit(codebook), count_links(self.channel, codebook.graph) + codebook.resources
        if self.channel.model_obstacle or self.estimator != Perfect():
            # Whole slots are then held, and each user's signal in them.
            frames = unit.slots * (len(unit.data_symbols) + len(unit.pilot_symbols)) * unit.side
            return frames * 4 * self.channel.antennas * (links + codebook.users * codebook.resources)
        return unit.block_frames * 4 * self.channel.antennas * links

    def pilot_overhead_db(self, codebook: Codebook) -> float | None:
        """10·log10(1 + the pilots' energy / the codewords'), which Eb leaves out. None without pilots."""
        unit = self._unit(codebook)
        if unit.pilots is None:
            return None
        if unit.pilots.combs is None:
            count = unit.link_subcarriers.size
        else:
            count = int((unit.pilots.combs < unit.band.subcarriers).sum()) * len(unit.pilot_symbols)
        return 10 * math.log10(
            1 + unit.slots * count * unit.pilots.energy / (codebook.users * unit.block_frames)
        )

    @property
    def own_parts(self) -> list[Any]:
        """A user's own blocks, which may have changed since they last ran, or be wrong."""
        parts = self.channel, self.estimator, self.code
        return [part for part in parts if isinstance(part, _WRAPPERS) or is_own(part)]

    @property
    def matched(self) -> bool:
        """Whether the detector's model is known to be the true channel."""
        return self.channel.matched and self.estimator == Perfect()

    @property
    def importance_obstacle(self) -> str | None:
        """Why importance sampling does not hold, as the end of that sentence; None if it does."""
        if self.code:
            return "with a code: a block fails through many frames, whose weights would multiply"
        if self.estimator != Perfect():
            return "with an estimator: it does not draw the estimation errors that cause the floor"
        return self.channel.importance_obstacle

    @property
    def model_obstacle(self) -> str | None:
        """The same for a model in which gains hold for a slot and are known, and all else is noise."""
        if self.estimator != Perfect():
            return "with an estimator: it takes the gains to be known, but for channel.csi_error"
        return self.channel.model_obstacle

    def settings(self) -> dict[str, Any]:
        """Under their command-line names. Those that only some links have are left out where unused."""
        settings = {"channel": self.channel.described()}
        if self.estimator != Perfect():
            settings["estimator"] = self.estimator.described()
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
        noise: Complex[Array, "antennas K frames"] | None = None,
    ) -> Observed:
        """Superimpose, fade, distort, add noise and estimate.

        Args:
            received: from `as_received`.
            blocks: the frames are so many independent blocks, one after another.
            bias: of importance sampling, where there is no `importance_obstacle`.
            noise: CN(0, 1) samples, for a caller with a random stream of its own.
        """
        channel, frames, weighting = self.channel, symbols.shape[-1], None
        grid = self.grid(received, blocks, frames // max(blocks, 1))
        if isinstance(channel, CustomChannel):
            return Observed(
                channel.observe(keys.fading, grid, received, _filled(keys, grid, received, symbols), n0), {}
            )

        fading = channel.fade(keys.fading, grid)
        fading = jax.tree.map(lambda gains: gains.astype(jnp.complex64), fading)
        gains = None if fading is None else grid.to_frames(fading.gains)
        if noise is None:
            noise = complex_normal(keys.noise, (channel.antennas, received.resources, frames))
        if bias is not None:
            noise, gains, weighting = bias(noise, gains)

        common = known_turn = None
        if channel.impairments:
            filled, key = _filled(keys, grid, received, symbols), keys.impairment
            distorted, fading, common, known_turn = distort(
                key, channel, grid, received, self._energy(received), filled, fading
            )
            signal = grid.to_frames(distorted.real), grid.to_frames(distorted.imag)
        else:
            signal = superimposed(received, symbols, gains, channel.uplink)
        y = with_noise(signal, noise, n0)

        assumed, tallies = jnp.reshape(n0, (-1, 1)), {}
        if fading is not None and bias is None:
            estimate = self._estimate(keys, grid, fading, n0 / self._energy(received), known_turn)
            gains, assumed = grid.to_frames(estimate.gains), assumed + _missed(grid, received, estimate)
            if self.estimator != Perfect():
                true = fading.gains if common is None else fading.gains * common
                tallies["estimation_mse"] = _mean_square_error(grid, true, estimate.gains)
        elif self.estimator != Perfect():
            raise ScmaError("this channel has no gains to estimate: drop the estimator")
        if channel.antennas == 1:
            y, gains = y[0], None if gains is None else gains[0]
        return Observed(Observation(y, gains, assumed, channel.uplink, self.matched), tallies, weighting)

    def _unit(self, codebook: Codebook) -> Grid:
        return self.grid(codebook, 1, self.unit_frames(codebook))

    def _energy(self, received: Codebook) -> Float[Array, ""]:
        """The mean codeword energy without the near-far gains."""
        amplitudes = self.channel.amplitudes(received.users).astype(np.float32)[:, None, None]
        return jnp.asarray(Codebook(received.codewords / amplitudes, received.graph).mean_energy, jnp.float32)

    def _estimate(
        self, keys: Keys, grid: Grid, fading: Fading, n0: Array, known_turn: OnGrid | None
    ) -> ChannelEstimate:
        n0 = jnp.asarray(n0, jnp.float32)
        gains, variance = self.estimator.estimate(keys.estimate, self.channel, grid, fading, n0)
        shape = (*fading.gains.shape[:2], *grid.shape)
        for name, values in (("gains", gains), ("error variance", variance)):
            if (jnp.ndim(values) or values is gains) and not fits(jnp.asarray(values), shape):
                raise ScmaError(f"the estimator's {name} must have shape {shape}, not {jnp.shape(values)}")
        gains = jnp.broadcast_to(gains, (*shape[:2], *gains.shape[2:])).astype(jnp.complex64)
        return ChannelEstimate(gains if known_turn is None else gains * known_turn, variance)


def _filled(keys: Keys, grid: Grid, codebook: Codebook, symbols: Array) -> Int[Array, "J slots symbols side"]:
    """Random codewords follow a block that ends early, since its frames would meet their interference."""
    places = math.prod(grid.shape)
    if places == symbols.shape[-1]:
        return symbols.reshape(codebook.users, *grid.shape)
    return grid.from_frames(symbols, draw_symbols(keys.filling, codebook, places))


def _missed(grid: Grid, received: Codebook, estimate: ChannelEstimate) -> Float[Array, "#K #frames"] | float:
    """Σ_j E|h_jk − ĥ_jk|²·E|x_jk|², as a mean over the antennas: what a detector adds to N0."""
    variance, codewords = estimate.error_variance, received.codewords
    if isinstance(variance, int | float) and not variance:
        return 0.0
    powers = (codewords.real**2 + codewords.imag**2).mean(axis=2)
    if not jnp.ndim(variance):
        return (variance * powers.sum(axis=0))[:, None]
    variance = jnp.mean(jnp.asarray(variance), axis=0)
    if grid.uplink:
        users, edges, present = places_on_resources(grid.graph)
        weights = (powers[users, np.arange(received.resources)] * present)[..., None, None, None]
        missed = sum_halves(weights * variance[edges % len(variance)], 0)
    else:
        missed = powers.sum(axis=0)[:, None, None, None] * variance
    return missed[:, 0, 0] if missed.shape[1:] == (1, 1, 1) else grid.to_frames(computed_once(missed))


def _mean_square_error(grid: Grid, gains: OnGrid, estimates: OnGrid) -> Float[Array, " frames"]:
    squares = (gains.real - estimates.real) ** 2 + (gains.imag - estimates.imag) ** 2
    return grid.to_frames(sum_halves(sum_halves(squares, 0), 0)) / math.prod(squares.shape[:2])
