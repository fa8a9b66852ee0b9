"""The biased distributions of importance sampling, and their likelihood ratios.

Every ratio is bounded, so the estimator is unbiased and has a finite variance for any detector.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.link import ChannelModel, Link
from scma_jax.link.channels.model import Gains
from scma_jax.link.link import Observed
from scma_jax.link.source import Keys
from scma_jax.link.transmitter import places_on_resources
from scma_jax.simulate.importance.cancellation import cancel, cancellation_ratio, rivals_of
from scma_jax.simulate.importance.deep_fades import deep_fade, deep_fade_log_density, power
from scma_jax.xla.arrays import sum_rows
from scma_jax.xla.fusion import computed_once


class Bias(NamedTuple):
    """How frames are made harder than the channel makes them. The fields are floats or traced scalars."""

    noise_gain: Any
    """The noise is drawn with this many times its variance; at least 1."""
    fade_share: Any
    """The probability that a gain is replaced by a deep fade."""
    cancel_share: Any = 0.0
    """In the uplink, the probability that a resource's users are made to cancel instead."""

    def largest_weight(self, resources: int, links: int) -> float:
        per_resource = math.log(self.noise_gain) - math.log1p(-self.cancel_share)
        return math.exp(min(resources * per_resource - links * math.log1p(-self.fade_share), 100))


UNBIASED = Bias(1.0, 0.0, 0.0)


class Weighting(NamedTuple):
    """Each frame's likelihood ratio, and what a tuning run needs to know of it."""

    log_weight: Float[Array, " frames"]
    noise_power: Float[Array, " frames"]
    """Mean |n|²/N0 over the resources."""
    faded_share: Float[Array, " frames"]
    """The mean probability that a link's gain came from the deep fades."""
    cancelled_share: Float[Array, " frames"]
    """The mean probability that a resource's gains came from the cancellations."""


def biases_fades(channel: ChannelModel) -> bool:
    return hasattr(channel, "log_density")


def biases_cancellations(channel: ChannelModel, graph: FactorGraph) -> bool:
    return biases_fades(channel) and channel.uplink and graph.max_resource_degree > 1


def observe_biased(
    link: Link, keys: Keys, codebook: Codebook, symbols: Int[Array, "J frames"], n0: Array, bias: Bias | None
) -> Observed:
    """`Link.observe`, with the sampling bias applied if there is one."""
    if bias is None:
        return link.observe(keys, codebook, symbols, n0)
    own_keys = keys.fade_choice, keys.fade, keys.cancellation_choice, keys.rival, keys.cancellation
    apply = partial(_apply_bias, own_keys, codebook, symbols, link.channel, n0=n0, bias=bias)
    return link.observe(keys, codebook, symbols, n0, bias=apply)


def _apply_bias(
    keys: Sequence[PRNGKeyArray],
    codebook: Codebook,
    symbols: Int[Array, "J frames"],
    channel: ChannelModel,
    noise: Complex[Array, "1 K frames"],
    gains: Gains | None,
    n0: Array,
    bias: Bias,
) -> tuple[Complex[Array, "1 K frames"], Gains | None, Weighting]:
    """Turn one antenna's unbiased noise and gains into biased ones."""
    spread = jnp.sqrt(bias.noise_gain)
    log_weight = sum_rows(jnp.log(bias.noise_gain) - (bias.noise_gain - 1) * power(noise[0]))
    noise = lax.complex(spread * noise.real, spread * noise.imag)
    noise_power, zeros = sum_rows(power(noise[0])) / codebook.resources, jnp.zeros_like(log_weight)
    if gains is None or not biases_fades(channel):
        return noise, gains, Weighting(log_weight, noise_power, zeros, zeros)
    hard, log_ratio, *shares = _bias_gains(keys, codebook, symbols, channel, gains[0], n0, bias)
    return noise, hard[None], Weighting(log_weight + log_ratio, noise_power, *shares)


def _bias_gains(
    keys: Sequence[PRNGKeyArray],
    codebook: Codebook,
    symbols: Int[Array, "J frames"],
    channel: Any,
    gains: Complex[Array, "links frames"],
    n0: Array,
    bias: Bias,
) -> tuple[Array, Array, Array, Array]:
    """The biased gains, and for each frame log p/q and the two shares of `Weighting`."""
    choice_key, fade_key, resource_key, *cancellation_keys = keys
    faded = computed_once(jax.random.uniform(choice_key, gains.shape, jnp.float32)) < bias.fade_share
    hard = _where(faded, deep_fade(fade_key, gains.shape, 1.0, n0), gains)

    def log_ratios(gains: Array) -> Float[Array, "links frames"]:
        """log q/p of each gain under the deep fades alone."""
        log_deep = jnp.where(
            faded | (power(gains) <= 1), deep_fade_log_density(power(gains), 1.0, n0), -jnp.inf
        )
        log_share = jnp.log(bias.fade_share) + log_deep - channel.log_density(gains)
        return jnp.logaddexp(jnp.log1p(-bias.fade_share), log_share)

    def from_fades(log_ratios: Array) -> Float[Array, "links frames"]:
        return 1 - (1 - bias.fade_share) * jnp.exp(-log_ratios)

    if not biases_cancellations(channel, codebook.graph):
        by_link = log_ratios(hard)
        share = sum_rows(from_fades(by_link)) / len(gains)
        return hard, -sum_rows(by_link), share, jnp.zeros_like(share)

    # Each resource takes its gains either from the deep fades or from the cancellations.
    _, edges, present = places_on_resources(codebook.graph)
    place, resource = np.array([np.argwhere((edges == edge) & present)[0] for edge in range(len(gains))]).T
    cancelled = jax.random.uniform(resource_key, (codebook.resources, gains.shape[-1]), jnp.float32)
    cancelled = computed_once(cancelled)[resource] < bias.cancel_share
    rivals = rivals_of(codebook, symbols, n0)
    hard = _where(cancelled, cancel(cancellation_keys, rivals, gains[edges], n0)[place, resource], hard)
    faded &= ~cancelled

    by_link = computed_once(log_ratios(hard))
    by_fades = jnp.log1p(-bias.cancel_share) + sum_rows(jnp.where(present[..., None], by_link[edges], 0))
    ratio = cancellation_ratio(rivals, hard[edges], channel.log_density(hard)[edges], n0)
    by_resource = jnp.logaddexp(by_fades, jnp.log(bias.cancel_share * ratio))
    not_cancelled = jnp.exp(by_fades - by_resource)
    faded_share = sum_rows(not_cancelled[resource] * from_fades(by_link)) / len(gains)
    return hard, -sum_rows(by_resource), faded_share, 1 - sum_rows(not_cancelled) / codebook.resources


def _where(chosen: Bool[Array, "..."], these: Array, others: Array) -> Complex[Array, "..."]:
    parts = jnp.where(chosen, these.real, others.real), jnp.where(chosen, these.imag, others.imag)
    return lax.complex(*computed_once(parts))
