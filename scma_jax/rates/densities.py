"""Information densities of single frames, whose means are the rates. Frames lie on the last axis."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.detect.layout import layout_of
from scma_jax.detect.likelihood import whitened_rows
from scma_jax.link.observation import Observation


def bit_signs(symbols: Int[Array, "J frames"], size: int) -> Float[Array, "J bits frames"]:
    """+1 for each 0 that the symbols carry and −1 for each 1, most significant bit first."""
    places = reversed(range(size.bit_length() - 1))
    return jnp.stack([1 - 2 * (symbols >> place & 1) for place in places], axis=1).astype(jnp.float32)


def bit_losses(signed_llrs: Float[Array, "..."]) -> Float[Array, "..."]:
    """log2(1 + e^(−L)): what is missing from one bit of information, with L signed by the sent bit."""
    return jax.nn.softplus(-signed_llrs) / math.log(2)


def joint_losses(
    codebook: Codebook, observation: Observation, symbols: Int[Array, "J frames"], n0: Array, csi_error: float
) -> Float[Array, " frames"]:
    """−log2 P(all sent symbols | y, ĥ), in bits for the frame.

    The sum over all M^J symbol vectors is a contraction of the resources' tables, and takes far fewer steps.
    """
    frames = observation.frames
    frame_axis, operands, log_sent = codebook.users, list[Any](), jnp.zeros(frames)
    for resource, users in enumerate(codebook.graph.users_of):
        if users:
            table = _log_likelihoods(codebook, observation, resource, n0, csi_error)
            table = table - table.max(axis=tuple(range(len(users))))
            log_sent += table[*symbols[np.array(users, np.int32)], jnp.arange(frames)]
            operands += [jnp.exp(table), [*users, frame_axis]]
    total = jnp.einsum(*operands, [frame_axis], optimize="greedy", precision="highest")
    return jnp.maximum(jnp.log(total + np.finfo(np.float32).tiny) - log_sent, 0) / math.log(2)


def _log_likelihoods(
    codebook: Codebook, observation: Observation, resource: int, n0: Array, csi_error: float
) -> Float[Array, "*M frames"]:
    """log p(y_k | x, ĥ) plus a constant, with an axis for each of the resource's users.

    The error e ~ CN(0, σ²) of a gain adds noise that depends on what was sent: y_k has the variance
    N0 + σ²·|Σ_j x_jk|² where the users share a gain, and N0 + σ²·Σ_j |x_jk|² in the uplink. A detector
    takes its mean over x.
    """
    graph, antennas = codebook.graph, observation.antennas
    users = graph.users_of[resource]
    points = jnp.meshgrid(*(codebook.codewords[j, resource] for j in users), indexing="ij", sparse=True)
    links = [graph.edges.index((j, resource)) for j in users] if observation.uplink else [resource]
    inputs = [jnp.asarray(x)[..., None] for x in (points if observation.uplink else [sum(points)])]

    def on_link(values: Array | None, link: int) -> Array | float:
        return 1.0 if values is None else values[..., link, :].reshape(antennas, *[1] * len(users), -1)

    signal = sum(on_link(observation.gains, link) * x for link, x in zip(links, inputs, strict=True))
    residual = jnp.asarray(on_link(observation.y, resource) - signal)
    variance = n0 + csi_error * sum(jnp.abs(x) ** 2 for x in inputs)
    return -(residual.real**2 + residual.imag**2).sum(axis=0) / variance - antennas * jnp.log(variance)


def gaussian_information(codebook: Codebook, observation: Observation) -> Float[Array, " frames"]:
    """Σ_k log2 det(1 + Σ_j E|x_jk|²·h_jk·h_jkᴴ / N0): the bits of Gaussian inputs of the same energies.

    With an estimation error, whose mean effect the observation's N0 holds, it is a lower bound on them.
    """
    energies, total = jnp.mean(jnp.abs(codebook.codewords) ** 2, axis=2), jnp.zeros(observation.frames)
    for group in layout_of(codebook.graph).groups:
        own = energies[group.users, group.resources][..., None]
        own = own if observation.uplink and observation.gains is not None else own.sum(axis=0, keepdims=True)
        rows = [
            [
                (real + 1j * imag) * jnp.sqrt(energy)
                for (real, imag), energy in zip(row[1:], own, strict=False)
            ]
            for row in whitened_rows(observation, group)
        ]
        if len(rows) == 1:
            total += jnp.log1p(sum(jnp.abs(gain) ** 2 for gain in rows[0])).sum(axis=0)
            continue
        gains = jnp.array([row + [jnp.zeros_like(row[0])] * (len(own) - len(row)) for row in rows])
        gram = jnp.einsum("aurf,burf->rfab", gains, gains.conj(), precision="highest")
        total += jnp.linalg.slogdet(gram + jnp.eye(len(rows)))[1].sum(axis=0)
    return total / math.log(2)
