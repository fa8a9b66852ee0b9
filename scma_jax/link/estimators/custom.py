"""A user's own function from the true gains to what the receiver knows of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from scma_jax import registry
from scma_jax.errors import ScmaError
from scma_jax.link.channels.model import ChannelModel, Fading
from scma_jax.link.estimators.model import ChannelEstimate, Estimator
from scma_jax.link.grid import Grid
from scma_jax.link.own_arrays import check_signature, fits, gains_by_user, gains_on_edges, numbers, results_of
from scma_jax.link.source import keys_for_own_code

_WHAT = "your estimator"


@dataclass(frozen=True, eq=False)
class CustomEstimator(Estimator):
    """Around a function `(key, h, n0) -> (estimate, error variance)`, or an object with such an `estimate`.

    `h` holds the true gains of one slot as `mpa` takes them: (frames, [antennas,] [J,] K).
    """

    own: Any

    def described(self) -> dict[str, Any]:
        return registry.described(self.own)

    def estimate(
        self, key: PRNGKeyArray, channel: ChannelModel, grid: Grid, fading: Fading, n0: Float[Array, ""]
    ) -> ChannelEstimate:
        function = getattr(self.own, "estimate", self.own)
        check_signature(_WHAT, function, "key", "h", "n0")
        rows = fading.gains.shape[:2]

        def one_slot(key: PRNGKeyArray, gains: Array) -> tuple[Array, Array]:
            h = gains_by_user(grid.graph, gains) if grid.uplink else gains
            h = h if channel.antennas > 1 else h[:, 0]
            estimate, variance = results_of(_WHAT, "(estimate, error variance)", (2,), function, key, h, n0)
            estimate = numbers(f"{_WHAT}'s estimate", estimate, "c").astype(jnp.complex64)
            variance = numbers(f"{_WHAT}'s error variance", variance, "fiu").astype(jnp.float32)
            if not fits(estimate, h.shape):
                raise ScmaError(f"{_WHAT}'s estimate needs h's shape, {h.shape}, but has {estimate.shape}")
            if variance.ndim and not fits(variance, h.shape):
                raise ScmaError(
                    f"{_WHAT}'s error variance must be a scalar or have h's shape, {h.shape}, "
                    f"but has {variance.shape}"
                )

            def on_links(values: Array) -> Array:
                values = jnp.broadcast_to(values, h.shape)
                return (gains_on_edges(grid.graph, values) if grid.uplink else values).reshape(gains.shape)

            return on_links(estimate), on_links(jnp.where(variance >= 0, variance, jnp.nan))

        gains = jnp.broadcast_to(fading.gains, (*rows, *grid.shape)).reshape(*rows, grid.slots, -1)
        results = jax.vmap(one_slot)(keys_for_own_code(key, grid.slots), gains.transpose(2, 3, 0, 1))
        return ChannelEstimate(*(part.transpose(2, 3, 0, 1).reshape(*rows, *grid.shape) for part in results))
