"""Detection of any number of frames on the last axis, and the detector's half of the coded loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG, MAX_LOG
from scma_jax.detect.base import Detector, PerBit, SoftOutput
from scma_jax.detect.decisions import bit_llrs, codeword_log_priors, extrinsic_bit_llrs
from scma_jax.detect.iterative import IterativeDetector
from scma_jax.link.observation import Observation
from scma_jax.xla.chunks import even_width, map_tiles
from scma_jax.xla.fusion import computed_once

Result = TypeVar("Result")
_LARGEST_LLR = 1e9
"""Far beyond any doubt, and small enough for a decoder to add up."""


def in_chunks(
    detect: Callable[[Observation, Array | None], Result],
    detector: Detector,
    codebook: Codebook,
    observation: Observation,
    priors: Array | None,
) -> Result:
    """`detect(observation, priors)` on chunks that suit the detector, with its `noise_scale` applied."""
    sizes = codebook, jax.default_backend(), observation.antennas
    width = even_width(observation.frames, detector.chunk_frames(*sizes), detector.tile_frames(*sizes))
    return map_tiles(detect, width, _as_assumed(detector, observation), priors)


def soft_output(
    detector: Detector,
    codebook: Codebook,
    observation: Observation,
    prior_llrs: PerBit | None = None,
    messages: Any = None,
    early_stop: bool = True,
) -> SoftOutput:
    """What the observation and all other bits' priors say of each bit, as log P(0)/P(1).

    A bit's own prior is left out and not subtracted, so that no saturation lets it through.

    Args:
        detector: its `noise_scale` is applied here.
        codebook: the codewords as they arrive.
        observation: any number of frames. No frame's result depends on another.
        prior_llrs: a decoder's extrinsic LLRs, (J, bits, frames).
        messages: those of `initial_messages` or of an earlier output, to go on from. None starts afresh.
        early_stop: whether a frame's iterations end once it has converged, if the detector offers that.
    """
    if prior_llrs is not None:
        prior_llrs = jnp.clip(prior_llrs, -detector.largest_prior_llr, detector.largest_prior_llr)
    # A user's subclass may have replaced `beliefs`, which the shared iterations would pass by.
    ours = type(detector).__module__.startswith("scma_jax.")
    if isinstance(detector, IterativeDetector) and (ours or messages is not None):
        assumed = _as_assumed(detector, observation)
        output = detector.soft_output(codebook, assumed, prior_llrs, messages, early_stop)
    else:
        output = SoftOutput(_llrs_from_beliefs(detector.for_decoder(), codebook, observation, prior_llrs))
    return output._replace(llrs=jnp.clip(output.llrs, -_LARGEST_LLR, _LARGEST_LLR))


def initial_messages(detector: Detector, codebook: Codebook, observation: Observation) -> Any:
    """The messages before the first iteration: a pytree with the frames on the last axis of every leaf."""
    return detector.initial_messages(codebook, observation)


def extrinsic_llrs(
    detector: Detector, codebook: Codebook, observation: Observation, prior_llrs: PerBit | None
) -> PerBit:
    """The LLRs of `soft_output` after all iterations."""
    return soft_output(detector, codebook, observation, prior_llrs, early_stop=False).llrs


def _llrs_from_beliefs(
    detector: Detector, codebook: Codebook, observation: Observation, prior_llrs: PerBit | None
) -> PerBit:
    def detect(chunk: Observation, llrs: PerBit | None) -> PerBit:
        if llrs is None:
            return computed_once(bit_llrs(detector.algebra, detector.beliefs(codebook, chunk, None)))
        logs = computed_once(detector.log_extrinsics(codebook, chunk, codeword_log_priors(llrs)))
        return computed_once(extrinsic_bit_llrs(MAX_LOG if detector.algebra is MAX_LOG else LOG, logs, llrs))

    return in_chunks(detect, detector, codebook, observation, prior_llrs)


def _as_assumed(detector: Detector, observation: Observation) -> Observation:
    return replace(observation, n0=observation.n0 * detector.noise_scale)
