"""What an estimator takes, gives and declares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, Float, PRNGKeyArray

from scma_jax import registry
from scma_jax.codebook import FactorGraph
from scma_jax.errors import ScmaError
from scma_jax.link.channels.model import ChannelModel, Fading
from scma_jax.link.grid import Grid, OnGrid, Pilots


class ChannelEstimate(NamedTuple):
    """ĥ, and E|h − ĥ|² as a scalar or with ĥ's five axes, any of them of length 1."""

    gains: OnGrid
    error_variance: Float[Array, "#antennas #links #slots #symbols #side"] | float


class Estimator(ABC):
    """From the channel and N0 to what the receiver knows of the gains. Slots must stay independent."""

    name: ClassVar[str]

    @abstractmethod
    def estimate(
        self, key: PRNGKeyArray, channel: ChannelModel, grid: Grid, fading: Fading, n0: Float[Array, ""]
    ) -> ChannelEstimate:
        """`n0` is for codewords of mean energy 1, and the gains are without the near-far ones."""

    def pilots(self, channel: ChannelModel, graph: FactorGraph) -> Pilots | None:
        """The pilots that it needs to be sent."""
        return None

    def check(self, channel: ChannelModel) -> None:
        """Refuse a channel that does not fit."""
        if channel.nothing_to_estimate:
            raise ScmaError(channel.nothing_to_estimate)

    def described(self) -> dict[str, Any]:
        """The name and keys that a stored run holds."""
        return registry.described(self)
