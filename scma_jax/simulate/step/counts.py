"""What a chunk hands back: its units' errors, and their sums."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scma_jax.simulate.importance.bias import Weighting
from scma_jax.xla.arrays import slices

Errors = Float[Array, "3 users_and_all units"]
"""A row for each `Unit`; a column for each user, and one for all together."""
Tallies = Mapping[str, Float[Array, " frames_or_units"]]
"""What a run reports beside the errors, by name."""


class Counts(NamedTuple):
    errors: Errors
    tallies: Tallies
    weighting: Weighting | None = None


class ChunkSums(NamedTuple):
    """Sums over one chunk's independent units, each with the errors x."""

    moments: Float[Array, "moments 3 users_and_all"]
    """Σx and Σx² in plain sampling; Σx, Σwx and Σ(wx)² with weights w in importance sampling."""
    log_unit: Float[Array, ""] | None = None
    """The weights are given in units of exp(log_unit), since their squares would underflow."""
    tuning: Float[Array, " 4"] | None = None
    """Σ w·(wrong bits)·(noise power, faded share, cancelled share, whether w > 1)."""
    tallies: dict[str, Float[Array, " 2"]] | None = None
    """Each one's sum, and its number of terms."""


def errors_of(wrong_bits: Int[Any, "J units"], wrong_words: Any, xp: Any = jnp) -> Errors:
    """Adds the column for all users, and the row that counts a unit as wrong if any of its bits is."""
    per_user = xp.stack([wrong_bits, wrong_words]).astype(xp.float32)
    all_users = sum(slices(per_user, 1)) if xp is jnp else per_user.sum(axis=1)
    both = xp.concatenate([per_user, xp.asarray(all_users)[:, None]], axis=1)
    return xp.concatenate([both, xp.minimum(both[:1], 1)])


def void_if_nan(errors: Errors, *soft_values: Any) -> Errors:
    """A decision from NaN looks like any other, so the NaN is passed on for the host to refuse."""
    found = [jnp.isnan(values).any() for values in jax.tree.leaves(soft_values)]
    return jnp.where(jnp.stack(found).any(), jnp.nan, errors)


def sum_counts(counts: Counts, counted: Bool[Array, " frames"]) -> ChunkSums:
    def tally(values: Array) -> Array:
        ones = counted[:: len(counted) // len(values)].astype(jnp.float32)
        return total(jnp.stack([values.astype(jnp.float32), ones]), ones)

    errors, tallies = counts.errors, {name: tally(values) for name, values in counts.tallies.items()}
    kept = counted[:: len(counted) // errors.shape[-1]]
    ones = kept.astype(jnp.float32)
    if counts.weighting is None:
        return ChunkSums(jnp.stack([total(errors, ones), total(errors**2, ones)]), tallies=tallies)
    log_weight, *tuning = counts.weighting
    log_weight = jnp.where(kept & (errors[0, -1] + errors[1, -1] > 0), log_weight, -1e30)
    log_unit = jnp.max(log_weight)
    weights = jnp.exp(log_weight - log_unit) * ones
    moments = jnp.stack([total(errors, ones), total(errors, weights), total(errors**2, weights**2)])
    # Biased frames say nothing of the means that unbiased ones would have, so they keep no tallies.
    return ChunkSums(moments, log_unit, total(jnp.stack([*tuning, log_weight > 0]), weights * errors[0, -1]))


def total(values: Array, weights: Array) -> Array:
    # A product with a vector is XLA:CPU's fastest sum along the last axis. Counts below 2^24 are exact.
    return jnp.matmul(values, weights, precision="highest")
