"""The transmitter and the channel: bit mapping, superposition, fading and noise."""

from scma_jax.link.bits import bit_labels, bits_to_symbols, symbols_to_bits
from scma_jax.link.channels import Awgn, Channel, ChannelModel, Rayleigh, Rician, Tdl, as_channel
from scma_jax.link.link import Link
from scma_jax.link.noise import complex_normal, noise_density
from scma_jax.link.signals import Received, assumed_noise, superimpose, transmit

__all__ = [
    "Awgn",
    "Channel",
    "ChannelModel",
    "Link",
    "Rayleigh",
    "Received",
    "Rician",
    "Tdl",
    "as_channel",
    "assumed_noise",
    "bit_labels",
    "bits_to_symbols",
    "complex_normal",
    "noise_density",
    "superimpose",
    "symbols_to_bits",
    "transmit",
]
