"""A trial run that catches a detector's output being something other than log posteriors."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.detect.base import Detector, PerCodeword
from scma_jax.detect.batches import in_chunks
from scma_jax.errors import ScmaError
from scma_jax.link import ChannelModel, complex_normal
from scma_jax.link.observation import Observation
from scma_jax.link.transmitter import draw_fading, superimposed, with_noise

_FRAMES = 509
"""A prime above the largest J and K, so that no other axis passes for that of the frames."""
_MARGIN = 0.25
"""How much more often another reading of the output must be right. By chance that would be 8σ or more."""


def probe(detector: Detector, codebook: Codebook, channel: ChannelModel) -> None:
    """Refuse probabilities, a flipped sign and swapped axes. A detector that is merely poor passes."""
    codebook = codebook.normalized()
    sent = np.random.default_rng(0).integers(codebook.size, size=(codebook.users, _FRAMES), dtype=np.int32)

    @jax.jit
    def output_at(n0: Array) -> PerCodeword:
        received, observation = _observed(codebook, channel, jnp.asarray(sent), n0)
        return in_chunks(
            lambda *chunk: detector.beliefs(received, *chunk), detector, received, observation, None
        )

    noisy, clear = (np.asarray(output_at(np.float32(n0))) for n0 in (1, max(codebook.size**-3, 1e-5)))
    wanted = "a custom detector must return log posteriors (frames, J, M), but"
    if _are_probabilities(noisy) and _are_probabilities(clear) and not np.isin(noisy, (0, 1)).all():
        raise ScmaError(f"{wanted} its output is not negative and sums to 1: return its logarithm")
    readings = {"its least likely codewords are the ones sent: flip its sign": -clear}
    if codebook.users == codebook.size:
        readings["its output fits the sent codewords as (frames, M, J): swap its last two axes"] = (
            clear.swapaxes(0, 1)
        )
    for mistake, reading in readings.items():
        if _share_right(reading, sent) > _share_right(clear, sent) + _MARGIN and not np.isnan(clear).any():
            raise ScmaError(f"{wanted} {mistake}")


def _observed(
    codebook: Codebook, channel: ChannelModel, sent: Array, n0: Array
) -> tuple[Codebook, Observation]:
    fading_key, noise_key = jax.random.split(jax.random.key(0))
    received = channel.as_received(codebook)
    received = Codebook(jnp.asarray(received.codewords, jnp.complex64), codebook.graph)
    gains = draw_fading((fading_key, fading_key), channel, codebook.graph, _FRAMES, 1).gains
    noise = complex_normal(noise_key, (channel.antennas, codebook.resources, _FRAMES))
    y = with_noise(superimposed(received, sent, gains, channel.uplink), noise, n0)
    if channel.antennas == 1:
        y, gains = y[0], None if gains is None else gains[0]
    return received, Observation(y, gains, n0.reshape(1, 1), channel.uplink)


def _are_probabilities(output: Float[np.ndarray, "J M frames"]) -> bool:
    return bool((output >= 0).all() and np.allclose(output.sum(axis=1), 1, atol=1e-2))


def _share_right(output: Float[np.ndarray, "J M frames"], sent: Int[np.ndarray, "J frames"]) -> float:
    return float(np.mean(output.argmax(axis=1) == sent))
