"""The outer iterations, or passes, between the detector and the decoder. Each gives the other priors:

    detector    L_det = extrinsic LLRs of the coded bits, given the observation and L_dec (0 at first)
    decoder     L_dec = a-posteriori LLRs, given L_det, less L_det

A block that passes its code's check keeps its bits and its L_dec, and a transmission ends when all its blocks
have passed. Where the check is not reliable, all must have passed twice in a row with the same bits.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.coding import Code
from scma_jax.detect import Detector
from scma_jax.errors import ScmaError
from scma_jax.link.interleaver import Interleaver
from scma_jax.link.observation import Observation
from scma_jax.receive.decoding import Blocks, Decoding, has_our_ldpc_decoder
from scma_jax.receive.detection import Detection, Transmissions


class Reception(NamedTuple):
    """What a receiver makes of a chunk."""

    bits: Int[Array, "J transmissions k"]
    passed: Bool[Array, "J transmissions"] | None
    """Whether each block passed its code's check."""
    work: dict[str, Float[Array, " transmissions"]]
    """`passes` and, in all, a mean frame's `detector_iterations` and block's `decoder_iterations`."""
    soft_values: Array
    """NaN if any LLR was."""


class _Progress(NamedTuple):
    transmissions: Transmissions
    blocks: Blocks
    passes: Int[Array, " transmissions"]
    invalid: Bool[Array, ""]


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """What `Turbo` and `Joint` share: the passes. They differ in the messages that they keep."""

    name: ClassVar[str]
    early_stop: bool = True
    _packed: bool = field(default=False, init=False, repr=False)
    """Whether an accelerator gathers the unfinished work, as a CPU does, or only masks the finished."""

    def __post_init__(self) -> None:
        if self.early_stop not in (True, False):
            raise ScmaError(f"receiver.early_stop must be true or false, but it is {self.early_stop!r}")

    def check(self, detector: Detector, code: Code, passes: int) -> None:
        """Refuse a detector or a code that this receiver cannot use."""

    def variants(self, passes: int, code: Code | None = None) -> dict[str, Self]:
        """The kernel variants for an accelerator's trial, by name. They count alike."""
        packed = copy.copy(self)
        object.__setattr__(packed, "_packed", True)
        differs = self.early_stop and (passes > 1 or has_our_ldpc_decoder(code))
        return {"masked": self} | ({"packed": packed} if differs else {})

    def initial_messages(
        self,
        detector: Detector,
        code: Code,
        codebook: Codebook,
        observation: Observation,
        blocks: tuple[int, ...],
    ) -> tuple[Any, Any]:
        """What the detector and the decoder keep from pass to pass: None where they start afresh."""
        return None, None

    def receive(
        self,
        detector: Detector,
        code: Code,
        passes: int,
        codebook: Codebook,
        observation: Observation,
        interleaver: Interleaver,
    ) -> Reception:
        """Detect and decode a chunk of whole transmissions. None's result depends on another."""
        shape = interleaver.rotations.shape
        skips = self.early_stop and passes > 1
        detection = Detection(detector, codebook, observation, interleaver, self.early_stop, self._packed)
        decoding = Decoding(code, passes > 1, self._packed)
        of_detector, of_decoder = self.initial_messages(detector, code, codebook, observation, shape)
        blocks = decoding.start(shape, of_decoder, skips)

        def undecided(progress: _Progress) -> Bool[Array, "J transmissions"] | None:
            return ~progress.blocks.final if skips and progress.blocks.final is not None else None

        def one_pass(progress: _Progress) -> _Progress:
            wanted = undecided(progress)
            unfinished = None if wanted is None else wanted.any(axis=0)
            transmissions = detection(progress.transmissions, progress.blocks.extrinsics, unfinished)
            llrs = transmissions.llrs.swapaxes(0, 1)
            blocks = decoding(progress.blocks, llrs, wanted)
            invalid = jnp.isnan(llrs if blocks.extrinsics is None else llrs + blocks.extrinsics).any()
            taken = progress.passes + (1 if unfinished is None else unfinished)
            return _Progress(transmissions, blocks, taken, progress.invalid | invalid)

        def goes_on(state: tuple[Any, _Progress]) -> Array:
            wanted = undecided(state[1])
            return (state[0] < passes) & (True if wanted is None else wanted.any())

        first = _Progress(
            detection.start(of_detector), blocks, jnp.zeros(shape[1], jnp.int32), jnp.array(False)
        )
        if passes == 1:
            last = one_pass(first)
        else:
            _, last = lax.while_loop(goes_on, lambda state: (state[0] + 1, one_pass(state[1])), (0, first))

        work = {"passes": last.passes.astype(jnp.float32)}
        if last.transmissions.iterations is not None:
            work["detector_iterations"] = last.transmissions.iterations
        if last.blocks.iterations is not None:
            work["decoder_iterations"] = last.blocks.iterations.mean(axis=0, dtype=jnp.float32)
        return Reception(last.blocks.bits, last.blocks.passed, work, jnp.where(last.invalid, jnp.nan, 0))
