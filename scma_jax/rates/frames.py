"""Random frames as a detector sees them."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook
from scma_jax.link import ChannelModel
from scma_jax.link.observation import Observation
from scma_jax.link.transmitter import estimation_noise
from scma_jax.simulate.frames import KEYS_PER_CHUNK, Keys, draw_symbols, send


def observe(
    key: PRNGKeyArray,
    received: Codebook,
    channel: ChannelModel,
    n0: Float[Array, ""],
    blocks: int,
    block_frames: int,
) -> tuple[Int[Array, "J frames"], Observation]:
    """Independent blocks, one after another. `received` holds the near-far gains: see `as_received`."""
    keys = Keys(*jax.random.split(key, KEYS_PER_CHUNK))
    symbols = draw_symbols(keys.data, received, blocks * block_frames)
    frames = send(keys, received, symbols, channel, n0, blocks=blocks)
    assumed = n0 + estimation_noise(received, channel) if channel.csi_error else n0
    return symbols, Observation(frames.y, frames.gains, jnp.reshape(assumed, (-1, 1)), channel.uplink)
