"""A decoder in a few numbers, measured once on Gaussian LLRs, so that a search need not run it.

A block fails with probability Φ((threshold − i) / spread), where i is the mean information density of its
own LLRs. For LDPC codes this depends little on how the LLRs are distributed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from scma_jax import own
from scma_jax.coding import Code
from scma_jax.errors import ScmaError
from scma_jax.rates.densities import bit_losses

INFORMATION_GRID = np.linspace(0, 1, 65)
_BLOCKS_AT_ONCE = 48
_CODED_BITS, _FEWEST_BLOCKS, _MOST_BLOCKS = 2**20, 192, 2048
_LEAST_SPREAD = 0.003
_SMOOTHING, _LEAST_SMOOTHING = 0.6, 0.015
"""Over sqrt(n), about how far one user's information strays from that of the others in a transmission."""
_STRONGEST_PRIOR = 7.0


class CodeModel(NamedTuple):
    threshold: float
    spread: float
    prior_sigmas: Float[np.ndarray, " grid"]
    """Along INFORMATION_GRID: σ of the LLRs N(σ²/2, σ²) that say as much as the decoder's output."""


def measure_code(code: Code, watch: Callable[[], None] = lambda: None) -> CodeModel:
    """Decode blocks of every quality, then as many again around the threshold that those show.

    `watch` is called between batches, and may raise.
    """
    blocks = min(max(_CODED_BITS // code.n, _FEWEST_BLOCKS), _MOST_BLOCKS)
    wide = _decode_blocks(code, 0.01, 0.99, blocks, 0, watch)
    threshold, spread = _fit_failures(*wide[:2])
    near = _decode_blocks(
        code, threshold - 3 * spread - 0.01, threshold + 3 * spread + 0.01, blocks, 1, watch
    )
    information, failed, _ = np.concatenate([wide, near], axis=1)
    if failed.all():
        raise ScmaError("the code decodes no block even of nearly certain LLRs: check its decoder")
    width = max(_SMOOTHING / code.n**0.5, _LEAST_SMOOTHING)
    weights = np.exp(-0.5 * ((INFORMATION_GRID[:, None] - wide[0]) / width) ** 2)
    extrinsic = np.maximum.accumulate(weights @ wide[2] / weights.sum(axis=1))
    sigmas = np.minimum(gaussian_sigma(extrinsic), _STRONGEST_PRIOR)
    return CodeModel(*_fit_failures(information, failed), sigmas.astype(np.float32))


def gives_llrs(code: Code) -> bool:
    return jax.eval_shape(code.decode, jax.ShapeDtypeStruct((1, code.n), jnp.float32)).llrs is not None


def gaussian_sigma(information: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """The σ at which LLRs N(σ²/2, σ²) carry this information: the inverse of ten Brink's J function."""
    sigmas = np.linspace(0, 10, 501)[:, None]
    nodes, weights = np.polynomial.hermite_e.hermegauss(64)
    losses = np.logaddexp(0, -(sigmas**2 / 2 + sigmas * nodes)) @ weights / weights.sum() / np.log(2)
    return np.interp(information, 1 - losses, sigmas[:, 0])


def _decode_blocks(
    code: Code, low: float, high: float, blocks: int, seed: int, watch: Callable[[], None]
) -> Float[np.ndarray, "3 blocks"]:
    calls = -(-blocks // _BLOCKS_AT_ONCE)
    sigmas = gaussian_sigma(np.linspace(low, high, calls * _BLOCKS_AT_ONCE)).astype(np.float32)
    keys = jax.random.split(jax.random.key(seed), calls)
    outcomes = []
    for call in zip(keys, sigmas.reshape(calls, -1, 1), strict=True):
        outcomes.append(np.asarray(_outcomes(code, *call)))
        own.raise_numpy_failure()
        watch()
    return np.concatenate(outcomes, axis=1, dtype=float)


@partial(jax.jit, static_argnums=0)
def _outcomes(code: Code, key: PRNGKeyArray, sigmas: Float[Array, "blocks 1"]) -> Float[Array, "3 blocks"]:
    """Each block's information going in, whether it failed, and the extrinsic information coming out."""
    bit_key, noise_key = jax.random.split(key)
    bits = jax.random.bernoulli(bit_key, shape=(len(sigmas), code.k)).astype(jnp.int32)
    signs = 1 - 2 * code.encode(bits).astype(jnp.float32)
    signed = sigmas**2 / 2 + sigmas * jax.random.normal(noise_key, signs.shape, jnp.float32)
    decoded = code.decode(signs * signed)
    extrinsic = jnp.zeros_like(signed) if decoded.llrs is None else signs * decoded.llrs - signed
    going_in, coming_out = (1 - bit_losses(llrs).mean(axis=1) for llrs in (signed, extrinsic))
    return jnp.stack([going_in, (decoded.bits != bits).any(axis=1), coming_out])


def _fit_failures(information: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
    """The threshold and the spread of greatest likelihood."""
    from scipy.optimize import minimize
    from scipy.special import log_ndtr

    def cost(guess: np.ndarray) -> float:
        return -log_ndtr((2 * failed - 1) * (guess[0] - information) / guess[1]).mean()

    start = np.clip([np.quantile(information, failed.mean()), 0.02], _LEAST_SPREAD, 1)
    threshold, spread = minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1), (_LEAST_SPREAD, 1)]).x
    return float(threshold), float(spread)
