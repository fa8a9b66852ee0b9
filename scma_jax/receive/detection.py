"""The detector's half of a pass: interleave the priors, detect, and deinterleave."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.detect import Detector
from scma_jax.detect.batches import soft_output
from scma_jax.detect.iterative import IterativeDetector
from scma_jax.link.interleaver import Interleaver
from scma_jax.link.observation import Observation
from scma_jax.xla.packing import group_width, update_chosen

_CPU_GROUP_FRAMES = 2048
"""Enough for the detector to pack its own unconverged frames, and few enough to stay in cache."""


class Transmissions(NamedTuple):
    """What the detector has made of each transmission."""

    llrs: Float[Array, "transmissions J n"]
    iterations: Float[Array, " transmissions"] | None
    messages: Any
    """Arrays of shape (transmissions, ..., frames), or None."""


@dataclass(frozen=True)
class Detection:
    detector: Detector
    codebook: Codebook
    observation: Observation
    interleaver: Interleaver
    early_stop: bool
    packed: bool

    def start(self, messages: Any) -> Transmissions:
        users, count = self.interleaver.rotations.shape
        n = self.interleaver.order[0].size - self.interleaver.padding
        iterations = jnp.zeros(count, jnp.float32) if isinstance(self.detector, IterativeDetector) else None
        return Transmissions(jnp.zeros((count, users, n), jnp.float32), iterations, self._split(messages))

    def __call__(
        self,
        last: Transmissions,
        priors: Float[Array, "J transmissions n"] | None,
        unfinished: Bool[Array, " transmissions"] | None,
    ) -> Transmissions:
        """Detect the unfinished transmissions again, or with None all."""
        arguments = self.interleaver.rotations.T, None if priors is None else priors.swapaxes(0, 1)
        if unfinished is None:
            return self._detect(last, *arguments, self.observation)
        # An N0 that all frames share has no axis to split.
        shared = self.observation.n0.shape[-1] == 1
        parts = self._split(replace(self.observation, n0=None) if shared else self.observation)  # type: ignore[arg-type]

        def detect_group(last: Transmissions, rotations: Array, priors: Array, parts: Any) -> Transmissions:
            observation = _joined(parts)
            observation = replace(observation, n0=self.observation.n0) if shared else observation
            return self._detect(last, rotations, priors, observation)

        width = group_width(len(unfinished), -(-_CPU_GROUP_FRAMES // self._frames), self.packed)
        return update_chosen(detect_group, width, unfinished, last, *arguments, parts)

    def _detect(
        self,
        last: Transmissions,
        rotations: Int[Array, "transmissions J"],
        priors: Float[Array, "transmissions J n"] | None,
        observation: Observation,
    ) -> Transmissions:
        interleaver = replace(self.interleaver, rotations=rotations.T)
        prior_llrs = None if priors is None else interleaver.to_frames(priors.swapaxes(0, 1))
        output = soft_output(
            self.detector, self.codebook, observation, prior_llrs, _joined(last.messages), self.early_stop
        )
        iterations = last.iterations
        if iterations is not None:
            used = (
                self.detector.iterations  # type: ignore[attr-defined]
                if output.iterations is None
                else self._split(output.iterations).mean(1)
            )
            iterations += used
        return Transmissions(
            interleaver.to_blocks(output.llrs).swapaxes(0, 1), iterations, self._split(output.messages)
        )

    @property
    def _frames(self) -> int:
        return self.interleaver.order.shape[-1]

    def _split(self, arrays: Any) -> Any:
        """From (..., all frames) to (transmissions, ..., frames of one)."""
        return jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], -1, self._frames), -2, 0), arrays
        )


def _joined(arrays: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], -1), arrays)
