"""Fine-tuning through the differentiable MPA, whose errors the union bound does not see."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook
from scma_jax.design.budget import Budget
from scma_jax.design.families import Family, Point, Variables
from scma_jax.design.losses import soft_violation
from scma_jax.detect import mpa
from scma_jax.link import Awgn, Link, superimpose, symbols_to_bits
from scma_jax.link.source import KEYS_PER_CHUNK, Keys, draw_symbols
from scma_jax.simulate.importance.bias import Bias, observe_biased

DRAWN_FRAMES = 2**14
KEPT_FRAMES = 2**9
LEARNING_RATE = 0.01
"""At the first step, in units of the MED."""
_PENALTY_WEIGHT, _PENALTY_SHARPNESS = 8.0, 100.0
_FADING_BIAS = Bias(noise_gain=1.2, fade_share=0.4)
_DIRECTION = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(10.0), optax.scale_by_adam(b2=0.99))


class OperatingPoint(NamedTuple):
    link: Link
    ebn0_db: float
    iterations: int


def tune(
    family: Family,
    where: OperatingPoint,
    point: Point,
    med: float,
    steps: int,
    key: PRNGKeyArray,
    budget: Budget,
    time_share: float,
) -> Point:
    """Adam on a smoothed BER, with a step that falls to zero. The labels stay."""
    # The noise is raised until it typically reaches half way to the closest neighbour.
    exponent = med**2 / 4 * 10 ** (where.ebn0_db / 10) * math.log2(family.problem.size)
    awgn_bias = Bias(noise_gain=max(1.0, 1.2 * exponent / family.graph.resources), fade_share=0.0)
    bias = awgn_bias if where.link.channel == Awgn() else _FADING_BIAS
    variables = jnp.asarray(point.variables, jnp.float32)
    state = _DIRECTION.init(variables)
    for step in range(steps):
        if budget.spent(time_share):
            break
        rate = LEARNING_RATE * med * (1 - step / steps)
        here = Point(variables, point.labels)
        variables, state, error_rate = _step(
            family, where, here, state, rate, bias, jax.random.fold_in(key, step)
        )
        budget.report(f"tuning step {step + 1}: smoothed BER {float(error_rate):.2e}", 0)
        budget.record("tune", 0, step + 1, math.nan, float(error_rate))
    return Point(np.asarray(variables), point.labels)


@partial(jax.jit, static_argnums=(0, 1))
@jax.default_matmul_precision("highest")
def _step(
    family: Family,
    where: OperatingPoint,
    point: Point,
    state: optax.OptState,
    rate: float,
    bias: Bias,
    key: PRNGKeyArray,
) -> tuple[Array, optax.OptState, Float[Array, ""]]:
    """Few frames lie near a decision boundary, so a fast forward pass picks those worth differentiating."""
    picking, *drawing = jax.random.split(key, KEYS_PER_CHUNK + 1)
    codebook = family.traced_codebook(point)
    n0 = jnp.asarray(where.link.n0(codebook, where.ebn0_db))
    keys = Keys(*drawing)
    sent = draw_symbols(keys.data, codebook, DRAWN_FRAMES)
    observation, _, weighting = observe_biased(where.link, keys, codebook, sent, n0, bias)
    symbols, y, weights = sent.T, observation.y.T, jnp.exp(weighting.log_weight)
    h = None if observation.gains is None else observation.gains.T
    doubts = _doubts(codebook, symbols, y, h, n0, where.iterations, fast=True)
    error_rate = weights @ doubts.mean(axis=1) / DRAWN_FRAMES

    interest = weights * jnp.sum(doubts * (1 - doubts), axis=1) + 1e-30
    kept = jax.random.choice(picking, DRAWN_FRAMES, (KEPT_FRAMES,), p=interest / interest.sum())
    shares = weights[kept] * (interest.mean() / interest[kept]) / (KEPT_FRAMES * (error_rate + 1e-30))
    symbols, y, h = jax.tree.map(lambda values: values[kept], (symbols, y, h))

    def loss(variables: Variables) -> Float[Array, ""]:
        """Its gradient estimates that of log(smoothed BER) plus the penalty."""
        moved = family.traced_codebook(Point(variables, point.labels))
        shift = superimpose(moved, symbols) - superimpose(codebook, symbols)
        doubts = _doubts(
            moved, symbols, y + (shift if h is None else h * shift), h, n0, where.iterations, False
        )
        penalty = soft_violation(family, family.vectors(variables), _PENALTY_SHARPNESS)
        return shares @ doubts.mean(axis=1) + _PENALTY_WEIGHT * penalty

    direction, state = _DIRECTION.update(jax.grad(loss)(point.variables), state)
    return jnp.asarray(family.rescaled(point.variables - rate * direction), jnp.float32), state, error_rate


def _doubts(
    codebook: Codebook,
    symbols: Int[Array, "frames J"],
    y: Complex[Array, "frames K"],
    h: Complex[Array, "frames K"] | None,
    n0: Float[Array, ""],
    iterations: int,
    fast: bool,
) -> Float[Array, "frames bits"]:
    """The probability that the detector gives to the wrong value of each bit."""
    llrs = mpa(codebook, y, h, n0, iterations=iterations, fast=fast).llrs
    return jax.nn.sigmoid(llrs * (2 * symbols_to_bits(symbols, codebook.size) - 1)).reshape(len(y), -1)
