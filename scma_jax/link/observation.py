"""What a detector is given."""

from __future__ import annotations

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Complex, Float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """A batch of received frames, with the frames on the last axis so that they fill the SIMD lanes."""

    y: Complex[Array, "*antennas K frames"]
    """One antenna needs no axis of its own."""
    gains: Complex[Array, "*antennas links frames"] | None
    """One for each resource or, in the uplink, for each of `graph.edges`. None stands for gains of 1."""
    n0: Float[Array, "#K #frames"]
    uplink: bool = field(metadata={"static": True})
    matched: bool = field(default=True, metadata={"static": True})
    """Whether y is known to be these gains times the codewords, plus Gaussian noise of this N0."""

    @property
    def antennas(self) -> int:
        return len(self.y) if self.y.ndim == 3 else 1

    @property
    def frames(self) -> int:
        return self.y.shape[-1]
