"""What the detectors that pass messages share: iterations, fixed in number or until a frame has converged.

A frame has converged when an iteration moves none of its extrinsic probabilities by more than a tolerance. It
keeps the result of that iteration, so its neighbours have no say in it. A tile of frames iterates until few
are left, and those few are packed into narrow tiles and begin again.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import PROBABILITY, Algebra
from scma_jax.detect.base import Detector, PerBit, PerCodeword, SoftOutput
from scma_jax.detect.decisions import bit_llrs, codeword_log_priors, extrinsic_bit_llrs
from scma_jax.detect.message_passing import with_priors
from scma_jax.errors import check_range
from scma_jax.link.observation import Observation
from scma_jax.xla.arrays import fold_halves, sum_halves
from scma_jax.xla.chunks import map_tiles, narrow_tile, redo_frames
from scma_jax.xla.fast_exp import exp2
from scma_jax.xla.fusion import computed_once

MAX_ITERATIONS = 1000
_STRAGGLERS = 1 / 8
"""The share of a tile's frames that is cheaper to begin again than to wait for."""

Flags = Int[Array, " frames"]
"""0 or 1 for each frame, as whole numbers because XLA:CPU is slow with arrays of booleans."""


class Schedule(Protocol):
    """A detector's iterations on one batch of frames. Messages are a pytree with the frames last."""

    def run(self, messages: Any, iterations: int, /) -> Any: ...

    def iteration(self, messages: Any, /) -> Any: ...

    def extrinsics(self, messages: Any, /) -> PerCodeword: ...


class _Progress(NamedTuple):
    messages: Any
    extrinsics: PerCodeword
    iterations: Int[Array, " frames"]
    unconverged: Flags


@dataclass(frozen=True, kw_only=True)
class IterativeDetector(Detector):
    """A detector that passes messages for at most `iterations` iterations."""

    iterations: int = 10
    tolerance: ClassVar[float | None] = None
    """The change of a probability below which a frame has converged. With None, no frame stops early."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("iterations", self.iterations, 1, MAX_ITERATIONS, whole=True)

    @abstractmethod
    def schedule_for(
        self, codebook: Codebook, observation: Observation, log_priors: PerCodeword | None
    ) -> Schedule: ...

    def extrinsics(
        self, codebook: Codebook, observation: Observation, log_priors: PerCodeword | None
    ) -> PerCodeword:
        """Each user's belief without its own prior after all iterations, in the algebra's domain."""
        schedule = self.schedule_for(codebook, observation, log_priors)
        return schedule.extrinsics(
            schedule.run(self.initial_messages(codebook, observation), self.iterations)
        )

    def beliefs(
        self, codebook: Codebook, observation: Observation, log_priors: PerCodeword | None
    ) -> PerCodeword:
        return with_priors(self.algebra, self.extrinsics(codebook, observation, log_priors), log_priors)

    def log_extrinsics(
        self, codebook: Codebook, observation: Observation, log_priors: PerCodeword
    ) -> PerCodeword:
        return self.algebra.to_log(self.extrinsics(codebook, observation, log_priors))

    def counted_beliefs(self, codebook: Codebook, observation: Observation) -> tuple[PerCodeword, Array]:
        return self.beliefs(codebook, observation, None), jnp.full(
            observation.frames, self.iterations, jnp.int32
        )

    def soft_output(
        self,
        codebook: Codebook,
        observation: Observation,
        priors: PerBit | None,
        messages: Any,
        early_stop: bool,
    ) -> SoftOutput:
        """What `batches.soft_output` gives, for an N0 that is scaled and priors that are clipped."""
        return self._iterate(codebook, (observation, priors, messages), early_stop, None)[0]

    def _iterate(
        self, codebook: Codebook, inputs: tuple, early_stop: bool, inspect: Callable[[Any, Any], Flags] | None
    ) -> tuple[SoftOutput, Flags | None]:
        """The soft output, and what `inspect(schedule, messages)` says of each frame's last messages."""
        tolerance = self.tolerance if early_stop and self.iterations > 1 else None

        def on_tile(
            stragglers: float, observation: Observation, priors: PerBit | None, kept: Any
        ) -> tuple[tuple[SoftOutput, Flags | None], Flags]:
            log_priors = None if priors is None else codeword_log_priors(priors)
            schedule = self.schedule_for(codebook, observation, log_priors)
            messages = self.initial_messages(codebook, observation) if kept is None else kept
            if tolerance is None:
                messages, count = (
                    schedule.run(messages, self.iterations),
                    jnp.zeros(observation.frames, jnp.int32),
                )
                end = _Progress(
                    messages, computed_once(schedule.extrinsics(messages)), count + self.iterations, count
                )
            else:
                hold = kept is not None or inspect is not None
                end = self._until_converged(schedule, messages, tolerance, stragglers, hold)
            llrs = (
                bit_llrs(self.algebra, end.extrinsics)
                if priors is None
                else extrinsic_bit_llrs(self.algebra, end.extrinsics, priors)
            )
            output = SoftOutput(llrs, end.iterations, None if kept is None else end.messages)
            return computed_once(((output, inspect and inspect(schedule, end.messages)), end.unconverged))

        tile = self.tile_frames(codebook, jax.default_backend(), inputs[0].antennas)
        narrow = narrow_tile(min(tile, inputs[0].frames))
        # A few iterations cost less than beginning again.
        packs = tolerance is not None and self.iterations > 4 and inputs[0].frames >= 4 * narrow
        results, unfinished = map_tiles(partial(on_tile, _STRAGGLERS * packs), tile, *inputs)
        if not packs:
            return results
        return redo_frames(lambda *few: on_tile(0, *few)[0], narrow, unfinished, results, *inputs)

    def _until_converged(
        self, schedule: Schedule, messages: Any, tolerance: float, stragglers: float, hold_messages: bool
    ) -> _Progress:
        """Iterates while more than the share `stragglers` of the frames has not converged."""

        def iterate(old: _Progress) -> _Progress:
            messages = computed_once(schedule.iteration(old.messages))
            held = partial(jnp.where, old.unconverged)
            extrinsics = computed_once(held(schedule.extrinsics(messages), old.extrinsics))
            change = jnp.abs(
                _probabilities(self.algebra, extrinsics) - _probabilities(self.algebra, old.extrinsics)
            )
            iterations = old.iterations + old.unconverged
            moved = fold_halves(jnp.maximum, fold_halves(jnp.maximum, change, 1), 0) > tolerance
            unconverged = (moved & (iterations < self.iterations)).astype(jnp.int32)
            messages = jax.tree.map(held, messages, old.messages) if hold_messages else messages
            return _Progress(messages, extrinsics, iterations, unconverged)

        extrinsics = schedule.extrinsics(messages)
        none = jnp.zeros(extrinsics.shape[-1], jnp.int32)
        start, few = _Progress(messages, extrinsics, none, none + 1), int(stragglers * len(none))
        return lax.while_loop(lambda progress: progress.unconverged.sum() > few, iterate, start)


def _probabilities(algebra: Algebra, beliefs: PerCodeword) -> Float[Array, "J M frames"]:
    if algebra is PROBABILITY:
        return beliefs
    weights = computed_once(exp2(algebra.normalize(beliefs) * math.log2(math.e)))
    return weights / sum_halves(weights, 1)[:, None]
