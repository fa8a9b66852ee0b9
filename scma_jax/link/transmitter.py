"""From symbols to the received signal, with the frames on the last axis so that they fill the SIMD lanes."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int

from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.link.channels.model import ChannelModel, Gains
from scma_jax.xla.arrays import Parts, complex_product, pick
from scma_jax.xla.fusion import computed_once


def superimposed(
    codebook: Codebook, symbols: Int[Array, "J frames"], gains: Gains | None, uplink: bool
) -> Parts:
    """Σ_j h_jk·x_jk(m_j) on each resource k, of shape (antennas, K, frames), or (K, frames) with no gains."""
    graph = codebook.graph
    real = imag = jnp.zeros((), jnp.float32)
    for users, edges, present in zip(*places_on_resources(graph), strict=True):
        points = jnp.asarray(codebook.codewords)[users, np.arange(graph.resources)] * present[:, None]
        sent = chosen_points(points.real, symbols[users]), chosen_points(points.imag, symbols[users])
        if gains is not None and uplink:
            sent = complex_product((gains.real[:, edges], gains.imag[:, edges]), sent)
        real, imag = real + sent[0], imag + sent[1]
    if gains is None or uplink:
        return real, imag
    return complex_product((gains.real, gains.imag), (real, imag))


def chosen_points(points: Float[Array, "K M"], symbols: Int[Array, "K frames"]) -> Float[Array, "K frames"]:
    # `pick` is faster, but its M selections take long to compile.
    return pick(points, symbols) if points.shape[1] <= 16 else jax.vmap(jnp.take)(points, symbols)


def with_noise(
    signal: Parts, noise: Complex[Array, "antennas K frames"], n0: Float[ArrayLike, "..."]
) -> Complex[Array, "antennas K frames"]:
    """y = signal + sqrt(N0)·noise."""
    spread = jnp.sqrt(n0)
    return lax.complex(*computed_once((signal[0] + spread * noise.real, signal[1] + spread * noise.imag)))


def estimation_noise(received: Codebook, channel: ChannelModel) -> Float[Array | np.ndarray, " K"]:
    """σ²·Σ_j g_j²·E|x_jk|²: the part of the signal that the estimates miss, which a detector adds to N0."""
    codewords = received.codewords
    return channel.csi_error * (codewords.real**2 + codewords.imag**2).mean(axis=2).sum(axis=0)


class Places(NamedTuple):
    """The users on each resource, in turn. A resource with fewer has the first edge in the spare places."""

    users: Int[np.ndarray, "df K"]
    edges: Int[np.ndarray, "df K"]
    present: np.ndarray


def places_on_resources(graph: FactorGraph) -> Places:
    edges = np.zeros((graph.max_resource_degree, graph.resources), np.int32)
    present = np.zeros(edges.shape, bool)
    for edge, (j, k) in enumerate(graph.edges):
        place = graph.users_of[k].index(j)
        edges[place, k], present[place, k] = edge, True
    return Places(np.array(graph.edges, np.int32)[edges, 0], edges, present)
