"""Frames and pilots as whole OFDM symbols, sent through the channel's impairments."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook
from scma_jax.link.channels.model import ChannelModel, Fading
from scma_jax.link.grid import Grid, OnGrid
from scma_jax.link.noise import complex_normal
from scma_jax.link.source import subkeys
from scma_jax.link.transmitter import chosen_points, superimposed


class Distorted(NamedTuple):
    signal: Complex[Array, "antennas K slots symbols side"]
    fading: Fading | None
    """At the pilots it holds what arrives, over what was sent and less any known turn."""
    common: OnGrid
    """What the impairments multiply each gain by."""
    known_turn: OnGrid


def distort(
    key: PRNGKeyArray,
    channel: ChannelModel,
    grid: Grid,
    received: Codebook,
    energy: Float[Array, ""],
    symbols: Int[Array, "J slots symbols side"],
    fading: Fading | None,
) -> Distorted:
    """The signal before the noise. `energy` is that of the codewords without their near-far gains."""
    pilot_key, *keys = subkeys(key, 1 + len(channel.impairments))
    apart = grid.uplink and any(getattr(one, "each_user", False) for one in channel.impairments)
    places, size = grid.band.of_frames, grid.band.subcarriers
    gains = (
        jnp.ones((channel.antennas, len(grid.link_senders), 1, 1, 1), jnp.complex64)
        if fading is None
        else fading.gains
    )
    spectra = _on_subcarriers(_faded(grid, received, symbols, gains, apart), places, size)
    spectra = spectra / jnp.sqrt(energy)
    in_time = np.argsort([*grid.data_symbols, *grid.pilot_symbols])
    data, pilots = np.split(np.argsort(in_time), [len(grid.data_symbols)])

    combs = grid.pilots.combs if grid.pilots else None
    if grid.pilots and combs is not None and fading and fading.at_pilots is not None:
        # With equal phases, the leaks of a comb's pilots would add up in step.
        phases = complex_normal(pilot_key, fading.at_pilots.shape[1:]) + 1e-20
        amplitudes = channel.amplitudes(received.users) if grid.uplink else np.ones(1)
        sizes = (grid.pilots.energy**0.5 * amplitudes).astype(np.float32)[:, None, None, None]
        sent = sizes * phases / jnp.abs(phases)
        senders = np.eye(len(combs), dtype=np.float32)[..., None, None, None] if apart else 1
        arriving = _on_subcarriers((fading.at_pilots * sent)[:, None] * senders, combs, size)
        spectra = jnp.concatenate([spectra, arriving], axis=3)[:, :, :, in_time]

    common = known = jnp.ones((1, 1, len(in_time)), jnp.complex64)
    for impairment_key, impairment in zip(keys, channel.impairments, strict=True):
        spectra, factor, turn = impairment(impairment_key, spectra)
        common, known = common * (1 if factor is None else factor), known * (1 if turn is None else turn)
    spectra = spectra.sum(axis=1)

    if combs is not None and fading:
        at_pilots = _from_subcarriers(spectra[:, :, pilots], combs) / (sent * known[:, :, pilots, None])
        fading = fading._replace(at_pilots=at_pilots)

    def on_links(factors: Array) -> Array:
        return (factors[grid.link_senders] if len(factors) > 1 else factors)[None, :, :, data, None]

    signal = _from_subcarriers(spectra[:, :, data], places) * jnp.sqrt(energy)
    return Distorted(signal, fading, on_links(common), on_links(known))


def _faded(
    grid: Grid, received: Codebook, symbols: Array, gains: OnGrid, apart: bool
) -> Complex[Array, "antennas senders K slots symbols side"]:
    antennas, graph = len(gains), grid.graph
    gains = jnp.broadcast_to(gains, (*gains.shape[:2], *grid.shape)).reshape(*gains.shape[:2], -1)
    symbols = symbols.reshape(graph.users, -1)
    if apart:
        users, resources = np.transpose(graph.edges)
        faded = gains * chosen_points(jnp.asarray(received.codewords)[users, resources], symbols[users])
        signal = jnp.zeros((antennas, graph.users, graph.resources, symbols.shape[1]), faded.dtype)
        signal = signal.at[:, users, resources].set(faded)
    else:
        signal = lax.complex(*superimposed(received, symbols, gains, grid.uplink))
    return signal.reshape(antennas, -1, graph.resources, *grid.shape)


def _on_subcarriers(
    values: Complex[Array, "*batch rows slots symbols columns"],
    subcarriers: Int[np.ndarray, "rows columns"],
    size: int,
) -> Complex[Array, "*batch slots symbols subcarriers"]:
    """Zero where nothing is sent."""
    in_a_row = jnp.moveaxis(values, -4, -2).reshape(*values.shape[:-4], *values.shape[-3:-1], -1)
    sources = np.full(max(size, subcarriers.max() + 1), subcarriers.size, np.int32)
    sources[subcarriers.ravel()] = np.arange(subcarriers.size)
    return jnp.take(in_a_row, sources[:size], axis=-1, mode="fill", fill_value=0)


def _from_subcarriers(
    spectra: Complex[Array, "antennas slots symbols subcarriers"],
    subcarriers: Int[np.ndarray, "rows columns"],
) -> Complex[Array, "antennas rows slots symbols columns"]:
    return jnp.moveaxis(jnp.take(spectra, subcarriers.astype(np.int32), axis=-1, mode="clip"), -2, 1)
