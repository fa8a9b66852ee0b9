"""Perfect channel state information."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from jaxtyping import Array, Float, PRNGKeyArray

from scma_jax.link.channels.model import ChannelModel, Fading
from scma_jax.link.estimators.model import ChannelEstimate, Estimator
from scma_jax.link.grid import Grid


@dataclass(frozen=True)
class Perfect(Estimator):
    """The receiver is told the gains, or with `channel.csi_error` a noisy copy of them."""

    name: ClassVar[str] = "perfect"

    def estimate(
        self, key: PRNGKeyArray, channel: ChannelModel, grid: Grid, fading: Fading, n0: Float[Array, ""]
    ) -> ChannelEstimate:
        told = channel.estimate(key, fading.gains.reshape(*fading.gains.shape[:2], -1))
        return ChannelEstimate(told.reshape(fading.gains.shape), channel.csi_error)

    def check(self, channel: ChannelModel) -> None:
        pass
