"""Least-squares estimates at the pilots, with linear interpolation between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from scma_jax.link.channels.model import ChannelModel
from scma_jax.link.estimators.model import ChannelEstimate
from scma_jax.link.estimators.pilots import Combs, OnCombs, PilotEstimator
from scma_jax.link.grid import Grid, along_time
from scma_jax.xla.fusion import computed_once


@dataclass(frozen=True)
class LeastSquares(PilotEstimator):
    """ĥ = z, interpolated linearly in frequency and time, and held past the outermost pilots.

    The detector is told the true E|h − ĥ|²: the noise that the interpolation lets through, and what it
    misses of the channel. The arguments are those of `PilotEstimator`.

    Example:
        >>> LeastSquares(boost_db=3, symbols=[2, 7, 11]).described()
        {'name': 'ls', 'boost_db': 3, 'symbols': [2, 7, 11], 'every': None}
    """

    name: ClassVar[str] = "ls"

    def in_flat_fading(self, z: Array, noise: Array, channel: ChannelModel) -> ChannelEstimate:
        return ChannelEstimate(z, noise)

    def on_combs(
        self, z: OnCombs, noise: Float[Array, " senders"], combs: Combs, channel: ChannelModel, grid: Grid
    ) -> ChannelEstimate:
        senders, symbols = grid.link_senders, np.array(grid.pilot_symbols)
        in_time = _neighbours(symbols, grid.data_symbols)
        by_link = [
            _neighbours(comb[comb < grid.band.subcarriers], subcarriers)
            for comb, subcarriers in zip(combs[senders], grid.link_subcarriers, strict=True)
        ]
        in_frequency = _Neighbours(*map(np.stack, zip(*by_link, strict=True)))

        rows = (senders[:, None, None] * combs.shape[1] + in_frequency.pilots).astype(np.int32)
        weights = in_frequency.weights.astype(np.float32)[..., None, None, None]

        def across(part: Array) -> Array:
            near = (
                jnp.moveaxis(part, (1, 4), (0, 1)).reshape(combs.size, len(z), *z.shape[2:4])[rows] * weights
            )
            return (near[:, :, 0] + near[:, :, 1]).transpose(2, 0, 3, 4, 1)

        matrix = np.einsum("tn,tnp->tp", in_time.weights, np.eye(len(symbols))[in_time.pilots])
        gains = along_time(matrix, lax.complex(*computed_once((across(z.real), across(z.imag)))))

        passed = _outer((matrix**2).sum(axis=1), (in_frequency.weights**2).sum(axis=2))
        missed = _missed_power(channel, grid, in_time, in_frequency)
        variance = noise[senders, None, None] * passed.astype(np.float32) + missed.astype(np.float32)
        return ChannelEstimate(gains, variance[None, :, None])


class _Neighbours(NamedTuple):
    """For each of some places, the two pilots that it is interpolated from."""

    places: Int[np.ndarray, "..."]
    pilots: Int[np.ndarray, "... 2"]
    pilot_places: Int[np.ndarray, "... 2"]
    weights: Float[np.ndarray, "... 2"]

    def moments(self, factor: Complex[np.ndarray, "places terms"]) -> list[np.ndarray]:
        """E|h|², E[ĥ·h*] and E|ĥ|² along this axis, for h = factor·c and no noise."""
        true = factor[self.places]
        interpolated = (self.weights[..., None] * factor[self.pilot_places]).sum(axis=-2)
        pairs = (true, true), (interpolated, true), (interpolated, interpolated)
        return [(left * right.conj()).sum(axis=-1) for left, right in pairs]


def _neighbours(pilot_places: Int[np.ndarray, " pilots"], places: Int[np.ndarray, " places"]) -> _Neighbours:
    position = np.interp(places, pilot_places, np.arange(len(pilot_places)))
    pilots = np.stack([np.floor(position), np.ceil(position)], axis=-1).astype(int)
    return _Neighbours(
        places, pilots, pilot_places[pilots], np.stack([1 - position % 1, position % 1], axis=-1)
    )


def _missed_power(
    channel: ChannelModel, grid: Grid, in_time: _Neighbours, in_frequency: _Neighbours
) -> Float[np.ndarray, "links symbols side"]:
    """E|h − ĥ|² without noise."""
    time, frequency, line_of_sight = channel.covariance(grid)
    parts = [(time, frequency)]
    if line_of_sight is not None:
        parts.append((line_of_sight[0][:, None], line_of_sight[1][:, None]))
    missed = np.zeros(())
    for time, frequency in parts:
        true, both, interpolated = map(_outer, in_time.moments(time), in_frequency.moments(frequency))
        missed = missed + (true - 2 * both + interpolated).real
    return np.maximum(missed, 0)


def _outer(in_time: np.ndarray, in_frequency: np.ndarray) -> Complex[np.ndarray, "links symbols side"]:
    return in_time[:, None] * in_frequency[:, None]
