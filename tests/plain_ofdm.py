"""An OFDM slot with Doppler, pilots and oscillators in plain float64, with whole matrices throughout.

It reads the settings of a `Tdl` and of an estimator, and uses none of their code but the table of taps.
"""

import numpy as np
from plain import normal
from scipy.special import j0


def prefix_of(tdl):
    return tdl.subcarriers / 14 if tdl.cyclic_prefix is None else tdl.cyclic_prefix


def covariance(tdl, symbols):
    """E[h·hᴴ] over a slot, whose places are numbered symbol by symbol."""
    symbol, subcarrier = np.divmod(np.arange(symbols * tdl.subcarriers), tdl.subcarriers)
    seconds = symbol * (1 + prefix_of(tdl) / tdl.subcarriers) / tdl.spacing
    angle = 2 * np.pi * tdl.doppler * (seconds[:, None] - seconds)
    hertz = tdl.spacing * (subcarrier[:, None] - subcarrier)
    return sum(
        power * np.exp(-2j * np.pi * hertz * delay) * (np.exp(0.7j * angle) if direct else j0(angle))
        for delay, power, direct in zip(*tdl.taps, strict=True)
    )


def data_places(tdl, symbols, pilot_symbols, resources):
    """The place of each frame's resources, as (frames, K)."""
    side = tdl.subcarriers // resources
    return np.array(
        [
            [
                symbol * tdl.subcarriers
                + (frame * resources + k if tdl.mapping == "adjacent" else k * side + frame)
                for k in range(resources)
            ]
            for symbol in range(symbols)
            if symbol not in pilot_symbols
            for frame in range(side)
        ]
    )


def estimator_matrix(tdl, estimator, symbols, sender, noise):
    """The sender's pilot places, W in ĥ = W·z for all places, and E|h − ĥ|² there."""
    comb = np.arange(sender, tdl.subcarriers, estimator.every)
    pilots = np.array([symbol * tdl.subcarriers + tooth for symbol in estimator.symbols for tooth in comb])
    whole = covariance(tdl, symbols)
    seen = whole[np.ix_(pilots, pilots)] + noise * np.eye(len(pilots))
    if estimator.name == "lmmse":
        matrix = whole[:, pilots] @ np.linalg.inv(seen)
    else:
        in_time, in_frequency = (
            np.transpose([np.interp(np.arange(size), at, unit) for unit in np.eye(len(at))])
            for size, at in ((symbols, estimator.symbols), (tdl.subcarriers, comb))
        )
        matrix = np.kron(in_time, in_frequency)
    errors = whole - 2 * matrix @ whole[pilots] + matrix @ seen @ matrix.conj().T
    return pilots, matrix, np.diag(errors).real


def turned(spectra, turns):
    """Each OFDM symbol, with its samples multiplied by `turns`."""
    size = spectra.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    return (spectra @ waves * turns) @ waves.conj() / size


def uplink_slots(rng, tdl, estimator, codewords, sent, n0):
    """`sent` (slots, frames, J) through a Rayleigh TDL: y, ĥ, the assumed N0, and each slot's MSE."""
    (slots, _, users), resources = sent.shape, codewords.shape[1]
    size, symbols, prefix = tdl.subcarriers, tdl.coherence, tdl.cyclic_prefix
    places, amplitudes = (
        data_places(tdl, symbols, estimator.symbols, resources),
        10 ** (np.array(tdl.user_gains_db) / 20),
    )
    strengths, vectors = np.linalg.eigh(covariance(tdl, symbols))
    h = normal(rng, slots, tdl.antennas, users, symbols * size) @ (vectors * np.sqrt(strengths.clip(0))).T
    energy = 10 ** (estimator.boost_db / 10)
    filters = [
        estimator_matrix(tdl, estimator, symbols, j, n0 / energy / amplitudes[j] ** 2) for j in range(users)
    ]

    x = np.zeros((slots, users, symbols * size), complex)
    for j, (pilots, _, _) in enumerate(filters):
        x[:, j, places] = amplitudes[j] * codewords[j, :, sent[..., j]]
        x[:, j, pilots] = amplitudes[j] * energy**0.5 * np.exp(2j * np.pi * rng.random((slots, len(pilots))))
    steps = tdl.phase_noise * rng.standard_normal((slots, 1, 1, symbols, prefix + size))
    offsets = 2 * np.pi * np.array(tdl.cfo)[:, None, None] * np.arange(prefix + size) / size
    turns = np.exp(1j * (offsets + steps.cumsum(axis=-1) - steps[..., :1]))[..., prefix:]
    y = turned((h * x[:, None]).reshape(*h.shape[:3], symbols, size), turns).sum(axis=2)
    y = y.reshape(slots, tdl.antennas, -1) + n0**0.5 * normal(rng, slots, tdl.antennas, symbols * size)

    common = np.repeat(turns.mean(axis=-1), size, axis=-1)
    known = np.exp(1j * np.angle(common) * tdl.known_phase)
    estimates, assumed = np.zeros_like(h), np.full(places.shape, n0)
    for j, (pilots, matrix, variance) in enumerate(filters):
        z = y[..., pilots] / x[:, None, j, pilots] / known[:, :, j, pilots]
        estimates[:, :, j] = z @ matrix.T * known[:, :, j]
        assumed += variance[places] * amplitudes[j] ** 2 * (abs(codewords[j]) ** 2).mean(axis=1)
    errors = (abs(h * common - estimates) ** 2)[..., places].swapaxes(2, 3)[..., codewords.any(axis=2)]
    gains = (estimates * amplitudes[:, None])[..., places].transpose(0, 3, 1, 2, 4)
    return y[..., places].swapaxes(1, 2), gains, assumed, errors.mean(axis=(1, 2, 3))
