"""A differentiable model of the BLER at finite length.

With I_j and V_j the mean and the variance of user j's information density over a block, that user fails with
probability Q(z_j), where z_j = (I_j − threshold) / sqrt(V_j + spread²). A later pass gets Gaussian priors of
the strength that the decoder returns in an unlucky transmission, since only those end in errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook
from scma_jax.design.code_model import INFORMATION_GRID, CodeModel
from scma_jax.design.unrolled_mpa import likelihood_tables, unrolled_llrs
from scma_jax.link import Link, complex_normal
from scma_jax.link.observation import Observation
from scma_jax.rates.densities import bit_losses, bit_signs
from scma_jax.rates.frames import observe

MOST_ITERATIONS = 4
"""At a code's operating point, further iterations of the MPA add next to no information."""
_SHARED_BAD_LUCK = 0.5
"""The share of a failing user's shortfall that the other users of its transmission suffer too."""

Moments = Float[Array, "2 J"]
"""Each user's I and V."""


class BlerModel(NamedTuple):
    """The link that is modelled, its receiver, and the BLER that is aimed at."""

    link: Link
    passes: int
    iterations: int
    target: float


class NormalApproximation(NamedTuple):
    margins: Float[Array, " J"]
    """z_j in the last pass."""
    scatter: Float[Array, " J"]
    """Its denominator."""
    moments: Float[Array, "passes 2 J"]


def normal_approximation(
    model: BlerModel,
    decoder: CodeModel,
    codebook: Codebook,
    ebn0_db: Float[Array, ""],
    key: PRNGKeyArray,
    frames: int,
    smooth: Callable[[int, Moments], Moments] = lambda _, moments: moments,
) -> NormalApproximation:
    """From a batch of fresh frames. `smooth(pass, moments)` may mix in what earlier batches showed."""
    frame_key, pair_key, prior_key = jax.random.split(key, 3)
    link, graph = model.link, codebook.graph
    received, n0 = link.as_received(codebook), jnp.asarray(link.n0(codebook, ebn0_db))
    block_frames = link.unit_frames(codebook)
    coherent_frames = link.channel.stretch(graph, block_frames)
    if coherent_frames == 1:
        symbols, observation = observe(frame_key, link, received, n0, frames, 1)
    else:
        length = min(coherent_frames, 2 * link.channel.frames_per_draw(graph))
        drawn = observe(frame_key, link, received, n0, frames // 2, length)
        symbols, observation = _in_pairs(pair_key, *drawn, length)
    signs, tables = bit_signs(symbols, codebook.size), likelihood_tables(received, observation)
    prior_noise = math.sqrt(2) * complex_normal(prior_key, signs.shape).real if model.passes > 1 else 0
    priors, history, wanted = None, [], _margin_for(model.target)
    for index in range(model.passes):
        llrs = unrolled_llrs(graph, tables, min(model.iterations, MOST_ITERATIONS), priors)
        lost = reduce(jnp.add, jnp.unstack(bit_losses(signs * llrs), axis=1))
        densities = 1 - lost / codebook.bits_per_symbol
        history.append(smooth(index, _block_moments(densities, block_frames, coherent_frames)))
        information, variance = history[-1]
        scatter = jnp.sqrt(jnp.maximum(variance, 0) + decoder.spread**2)
        if index + 1 < model.passes:
            unlucky = information - _SHARED_BAD_LUCK * wanted * scatter
            sigmas = jnp.interp(unlucky, INFORMATION_GRID.astype("float32"), decoder.prior_sigmas)[
                :, None, None
            ]
            priors = signs * (sigmas**2 / 2 + sigmas * prior_noise)
    return NormalApproximation((information - decoder.threshold) / scatter, scatter, jnp.stack(history))


def _in_pairs(
    key: PRNGKeyArray, symbols: Int[Array, "J frames"], observation: Observation, length: int
) -> tuple[Int[Array, "J pairs*2"], Observation]:
    """Two random frames from each coherence block: all the first ones, then all the second ones."""
    blocks = observation.frames // length
    first, gap = jax.random.randint(key, (2, blocks), jnp.array([[0], [1]]), length)
    chosen = (length * jnp.arange(blocks) + jnp.stack([first, (first + gap) % length])).ravel()
    return jax.tree.map(
        lambda leaf: leaf if leaf.shape[-1] == 1 else leaf[..., chosen], (symbols, observation)
    )


def _block_moments(densities: Float[Array, "J frames"], block_frames: int, coherent_frames: int) -> Moments:
    """Where frames share their fading, the batch is in pairs, whose covariance adds to V."""
    mean = densities.mean(axis=1)
    deviations = densities - mean[:, None]
    variance = (deviations**2).mean(axis=1)
    if coherent_frames > 1:
        variance += (coherent_frames - 1) * jnp.multiply(*jnp.split(deviations, 2, axis=1)).mean(axis=1)
    return jnp.stack([mean, variance / block_frames])


def information_gap(
    model: BlerModel, approximation: NormalApproximation, sharpness: Float[Array, ""] | float = 1.0
) -> Float[Array, ""]:
    """The information, in bits for each coded bit, that all users lack to reach the target BLER.

    The mean of the Q(z_j) is taken with log Q as its tangent at the target: Q itself is flat for a user that
    always fails, and would give it no gradient. A `sharpness` below 1 weighs the users more evenly.
    """
    wanted = _margin_for(model.target)
    slope = sharpness * NormalDist().pdf(wanted) / model.target
    pooled = (math.log(len(approximation.margins)) - jax.nn.logsumexp(-slope * approximation.margins)) / slope
    return (wanted - pooled) * lax.stop_gradient(approximation.scatter.mean())


def _margin_for(bler: float) -> float:
    return NormalDist().inv_cdf(1 - bler)
