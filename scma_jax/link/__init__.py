"""The transmitter and the channel: bit mapping, superposition, fading and noise."""

from scma_jax.link.bits import bit_labels, bits_to_symbols, symbols_to_bits
from scma_jax.link.channels import Awgn, Channel, Rayleigh, Rician
from scma_jax.link.noise import complex_normal, noise_density
from scma_jax.link.transmitter import Received, superimpose, transmit

__all__ = [
    "Awgn",
    "Channel",
    "Rayleigh",
    "Received",
    "Rician",
    "bit_labels",
    "bits_to_symbols",
    "complex_normal",
    "noise_density",
    "superimpose",
    "symbols_to_bits",
    "transmit",
]
