"""One chunk of the link, from the users' bits to their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.coding import Code
from scma_jax.detect import CustomDetector, Detector
from scma_jax.detect.batches import extrinsic_llrs, in_chunks
from scma_jax.detect.decisions import decide_bits, decide_symbols
from scma_jax.errors import ScmaError
from scma_jax.link import ChannelModel
from scma_jax.link.channels.custom import CustomChannel
from scma_jax.link.interleaver import Interleaver, frames_per_block
from scma_jax.link.observation import Observation
from scma_jax.link.transmitter import estimation_noise
from scma_jax.simulate.frames import Frames, Keys, draw_bits, draw_symbols, send
from scma_jax.simulate.importance import Bias, Weighting
from scma_jax.xla.arrays import slices

Errors = Float[Array, "3 users_and_all frames_or_transmissions"]
"""A row for each `Unit`; a column for each user, and one for all together."""


@dataclass(frozen=True)
class Chain:
    """The static part of a simulation. With the graph and M, it decides what is compiled."""

    channel: ChannelModel
    detector: Detector
    chunk_frames: int
    code: Code | None = None
    passes: int = 1

    @property
    def has_foreign_parts(self) -> bool:
        """Whether it runs a user's own code, which may have changed since it last ran, or be wrong."""
        return any(
            isinstance(part, CustomChannel | CustomDetector)
            or not type(part).__module__.startswith("scma_jax.")
            for part in (self.channel, self.detector, self.code)
            if part is not None
        )


def uncoded_errors(
    chain: Chain, keys: Keys, codebook: Codebook, n0: Array, bias: Bias | None
) -> tuple[Errors, Weighting | None]:
    """Wrong bits, symbols and frames, for each frame."""
    symbols = draw_symbols(keys.data, codebook, chain.chunk_frames)
    frames = send(keys, codebook, symbols, chain.channel, n0, bias)
    beliefs = _beliefs(chain, codebook, _observed(chain, codebook, frames, n0))
    differences = decide_bits(chain.detector.algebra, beliefs) ^ symbols
    wrong_bits = sum(differences >> place & 1 for place in range(codebook.bits_per_symbol))
    errors = _tallied(jnp.asarray(wrong_bits), decide_symbols(beliefs) != symbols)
    return _void_if_nan(chain, errors, beliefs), frames.weighting


def coded_errors(chain: Chain, code: Code, keys: Keys, codebook: Codebook, n0: Array) -> Errors:
    """Wrong information bits, blocks and transmissions, for each transmission."""
    blocks = codebook.users, chain.chunk_frames // frames_per_block(code.n, codebook.bits_per_symbol)
    interleaver = Interleaver.draw(keys.interleaver, blocks, code.n, codebook.bits_per_symbol)
    bits, padding = jnp.split(draw_bits(keys.data, blocks, code.k + interleaver.padding), [code.k], axis=-1)

    coded = _shaped("encode", code.encode(bits), (*blocks, code.n))
    symbols = interleaver.to_symbols(coded, padding)
    frames = send(keys, codebook, symbols, chain.channel, n0, blocks=blocks[1])
    seen = _observed(chain, codebook, frames, n0)

    def one_pass(priors: Array | None) -> tuple[Array, Array]:
        """The decided bits, and the next pass's priors."""
        llrs = interleaver.to_blocks(extrinsic_llrs(chain.detector, codebook, seen, priors))
        decoded = code.decode(llrs)
        decided = _shaped("decode", decoded.bits, bits.shape).astype(jnp.int32)
        if priors is None:
            return decided, llrs
        if decoded.llrs is None:
            raise ScmaError("this code's decoder gives no LLRs for the detector to use: set passes=1")
        return decided, interleaver.to_frames(_shaped("decode", decoded.llrs, llrs.shape) - llrs)

    if chain.passes == 1:
        decided, llrs = one_pass(None)
    else:
        no_priors = jnp.zeros((codebook.users, codebook.bits_per_symbol, chain.chunk_frames), jnp.float32)
        decided, llrs = lax.fori_loop(0, chain.passes, lambda _, last: one_pass(last[1]), (bits, no_priors))
    wrong_bits = jnp.sum(decided != bits, axis=-1, dtype=jnp.int32)
    return _void_if_nan(chain, _tallied(wrong_bits, wrong_bits > 0), llrs)


def _observed(chain: Chain, codebook: Codebook, frames: Frames, n0: Array) -> Observation:
    assumed = n0 + estimation_noise(codebook, chain.channel) if chain.channel.csi_error else n0
    return Observation(frames.y, frames.gains, jnp.reshape(assumed, (-1, 1)), chain.channel.uplink)


def _beliefs(chain: Chain, codebook: Codebook, seen: Observation) -> Float[Array, "J M frames"]:
    detector = chain.detector
    if (
        chain.channel.coherence != 1
    ):  # a chunk is a whole stretch, which may be far more than suits the detector
        return in_chunks(partial(detector.beliefs, codebook), detector, codebook, seen, None)
    return detector.beliefs(codebook, replace(seen, n0=seen.n0 * detector.noise_scale), None)


def _tallied(wrong_bits: Int[Array, "J units"], wrong_words: Array) -> Errors:
    """Adds the column for all users, and the row that counts a unit as wrong if any of its bits is."""
    per_user = jnp.stack([wrong_bits, wrong_words]).astype(jnp.float32)
    both = jnp.concatenate([per_user, jnp.asarray(sum(slices(per_user, 1)))[:, None]], axis=1)
    return jnp.concatenate([both, jnp.minimum(both[:1], 1)])


def _void_if_nan(chain: Chain, errors: Errors, soft_values: Array) -> Errors:
    """A decision from NaN looks like any other, so the NaN is passed on for the host to refuse."""
    return jnp.where(jnp.isnan(soft_values).any(), jnp.nan, errors) if chain.has_foreign_parts else errors


def _shaped(method: str, values: Array, shape: tuple[int, ...]) -> Array:
    if jnp.shape(values) != shape:
        raise ScmaError(f"the code's {method} must give shape {shape} here, but gave {jnp.shape(values)}")
    return jnp.asarray(values)
