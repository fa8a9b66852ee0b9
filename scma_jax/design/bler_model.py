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
from scma_jax.design.coded_link import LowestBler
from scma_jax.design.unrolled_mpa import likelihood_tables, unrolled_llrs
from scma_jax.link import complex_normal, noise_density
from scma_jax.link.interleaver import frames_per_block
from scma_jax.link.observation import Observation
from scma_jax.rates.densities import bit_losses, bit_signs
from scma_jax.rates.frames import observe

MOST_ROUNDS = 4
"""At a code's operating point, further rounds of the MPA add next to no information."""
_SHARED_BAD_LUCK = 0.5
"""The share of a failing user's shortfall that the other users of its transmission suffer too."""

Moments = Float[Array, "2 J"]
"""Each user's I and V."""


class Outlook(NamedTuple):
    margins: Float[Array, " J"]
    """z_j in the last pass."""
    scatter: Float[Array, " J"]
    """Its denominator."""
    moments: Float[Array, "passes 2 J"]


def outlook(
    link: LowestBler,
    decoder: CodeModel,
    codebook: Codebook,
    ebn0_db: Float[Array, ""],
    key: PRNGKeyArray,
    frames: int,
    smooth: Callable[[int, Moments], Moments] = lambda _, moments: moments,
) -> Outlook:
    """From a batch of fresh frames. `smooth(pass, moments)` may mix in what earlier batches showed."""
    frame_key, pair_key, prior_key = jax.random.split(key, 3)
    received, graph = link.model.as_received(codebook), codebook.graph
    n0 = jnp.asarray(noise_density(codebook, ebn0_db, link.code_rate))
    block_frames = frames_per_block(link.code.n, codebook.bits_per_symbol)
    stretch = link.model.stretch(graph, block_frames)
    if stretch == 1:
        symbols, seen = observe(frame_key, received, link.model, n0, frames, 1)
    else:
        length = min(stretch, 2 * link.model.frames_per_draw(graph))
        symbols, seen = _in_pairs(
            pair_key, *observe(frame_key, received, link.model, n0, frames // 2, length), length
        )
    signs, tables = bit_signs(symbols, codebook.size), likelihood_tables(received, seen)
    prior_noise = math.sqrt(2) * complex_normal(prior_key, signs.shape).real if link.passes > 1 else 0
    priors, history, wanted = None, [], _margin_for(link.target)
    for index in range(link.passes):
        llrs = unrolled_llrs(graph, tables, min(link.iterations, MOST_ROUNDS), priors)
        lost = reduce(jnp.add, jnp.unstack(bit_losses(signs * llrs), axis=1))
        densities = 1 - lost / codebook.bits_per_symbol
        history.append(smooth(index, _block_moments(densities, block_frames, stretch)))
        information, variance = history[-1]
        scatter = jnp.sqrt(jnp.maximum(variance, 0) + decoder.spread**2)
        if index + 1 < link.passes:
            unlucky = information - _SHARED_BAD_LUCK * wanted * scatter
            sigmas = jnp.interp(unlucky, INFORMATION_GRID.astype("float32"), decoder.prior_sigmas)[
                :, None, None
            ]
            priors = signs * (sigmas**2 / 2 + sigmas * prior_noise)
    return Outlook((information - decoder.threshold) / scatter, scatter, jnp.stack(history))


def _in_pairs(
    key: PRNGKeyArray, symbols: Int[Array, "J frames"], seen: Observation, length: int
) -> tuple[Int[Array, "J pairs*2"], Observation]:
    """Two random frames from each stretch of `length`: all the first ones, then all the second ones."""
    stretches = seen.frames // length
    first, gap = jax.random.randint(key, (2, stretches), jnp.array([[0], [1]]), length)
    chosen = (length * jnp.arange(stretches) + jnp.stack([first, (first + gap) % length])).ravel()
    return jax.tree.map(lambda leaf: leaf if leaf.shape[-1] == 1 else leaf[..., chosen], (symbols, seen))


def _block_moments(densities: Float[Array, "J frames"], block_frames: int, stretch: int) -> Moments:
    """Where a stretch of frames shares its fading, the batch is in pairs, whose covariance adds to V."""
    mean = densities.mean(axis=1)
    deviations = densities - mean[:, None]
    variance = (deviations**2).mean(axis=1)
    if stretch > 1:
        variance += (stretch - 1) * jnp.multiply(*jnp.split(deviations, 2, axis=1)).mean(axis=1)
    return jnp.stack([mean, variance / block_frames])


def deficit(link: LowestBler, seen: Outlook, sharpness: Float[Array, ""] | float = 1.0) -> Float[Array, ""]:
    """The information, in bits for each coded bit, that all users lack to reach the target BLER.

    The mean of the Q(z_j) is taken with log Q as its tangent at the target: Q itself is flat for a user that
    always fails, and would give it no gradient. A `sharpness` below 1 weighs the users more evenly.
    """
    wanted = _margin_for(link.target)
    slope = sharpness * NormalDist().pdf(wanted) / link.target
    pooled = (math.log(len(seen.margins)) - jax.nn.logsumexp(-slope * seen.margins)) / slope
    return (wanted - pooled) * lax.stop_gradient(seen.scatter.mean())


def _margin_for(bler: float) -> float:
    return NormalDist().inv_cdf(1 - bler)
