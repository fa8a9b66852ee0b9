"""From symbols to the received signal."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.errors import ScmaError
from scma_jax.link.channels import Channel, count_links
from scma_jax.link.noise import complex_normal


class Received(NamedTuple):
    """What a detector takes: the signal, and the gains (None in AWGN)."""

    y: Complex[Array, "*batch K"]
    h: Complex[Array, "*batch K"] | Complex[Array, "*batch J K"] | None


def superimpose(
    codebook: Codebook,
    symbols: Int[ArrayLike, "*batch J"],
    gains: Complex[ArrayLike, "*batch J K"] | None = None,
) -> Complex[Array, "*batch K"]:
    """Σ_j x_j(m_j) for each frame, or Σ_j diag(h_j)·x_j(m_j) with a gain for each user."""
    symbols = jnp.asarray(symbols)
    if symbols.shape[-1:] != (codebook.users,):
        raise ScmaError(f"symbols need shape (..., {codebook.users}), one a user, but have {symbols.shape}")

    def codewords_of(own: Complex[Array, "K M"], indices: Int[Array, "*batch"]) -> Array:
        # An index past the end gives NaN, where plain indexing would quietly send the last codeword.
        return jnp.take(own.T, indices, axis=0, mode="fill")

    sent = jax.vmap(codewords_of, in_axes=(0, -1), out_axes=-2)(jnp.asarray(codebook.codewords), symbols)
    return jnp.sum(sent if gains is None else sent * jnp.asarray(gains), axis=-2)


def transmit(
    key: PRNGKeyArray,
    codebook: Codebook,
    symbols: Int[ArrayLike, "*batch J"],
    channel: Channel,
    n0: Float[ArrayLike, ""],
) -> Received:
    """Superimpose the users' codewords, fade them and add CN(0, N0) noise."""
    fading_key, noise_key = jax.random.split(key)
    graph, batch = codebook.graph, jnp.shape(symbols)[:-1]
    links = count_links(channel, graph)
    gains = channel.gains(fading_key, (links, math.prod(batch)))
    noise = jnp.sqrt(n0) * complex_normal(noise_key, (*batch, graph.resources))
    if gains is None:
        return Received(superimpose(codebook, symbols) + noise, None)
    gains = gains.T.reshape(*batch, links)
    if not channel.uplink:
        return Received(gains * superimpose(codebook, symbols) + noise, gains)
    by_user = gains_by_user(graph, gains)
    return Received(superimpose(codebook, symbols, by_user) + noise, by_user)


def gains_by_user(graph: FactorGraph, gains: Complex[Array, "*batch edges"]) -> Complex[Array, "*batch J K"]:
    """Spread one gain for each of `graph.edges` over users and resources, with zeros off the graph."""
    users, resources = np.transpose(graph.edges)
    empty = jnp.zeros((*gains.shape[:-1], graph.users, graph.resources), gains.dtype)
    return empty.at[..., users, resources].set(gains)
