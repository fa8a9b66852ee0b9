"""Alamouti's code on two transmit antennas in the Rayleigh downlink, as a block of one's own.

    python alamouti.py OUT_DIR
    scma ber channel._target_=alamouti.channel ebn0=0:4:16

It has the diversity of two receive antennas, but each transmit antenna gets half the power, which costs 3 dB.
"""

import sys

import jax
import jax.numpy as jnp

import scma_jax as scma


def alamouti(key: jax.Array, codewords: jax.Array, n0: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two frames on gains that hold for both. Returns them after the combiner, with their real gain."""
    gain_key, noise_key = jax.random.split(key)
    first, second = codewords.sum(axis=1) / 2**0.5
    h1, h2 = scma.complex_normal(gain_key, (2, len(first)))
    noise = jnp.sqrt(n0) * scma.complex_normal(noise_key, (2, len(first)))
    early = h1 * first + h2 * second + noise[0]
    late = -h1 * second.conj() + h2 * first.conj() + noise[1]

    norm = jnp.sqrt(abs(h1) ** 2 + abs(h2) ** 2)  # dividing by it leaves the noise at N0
    y = jnp.stack([h1.conj() * early + h2 * late.conj(), h2.conj() * early - h1 * late.conj()]) / norm
    return y, norm[None] / 2**0.5


channel = scma.CustomChannel(alamouti, frames=2)

if __name__ == "__main__":
    scma.use_cpu_cores()
    channels = {"1×1": scma.Rayleigh(), "2×1, Alamouti": channel, "1×2": scma.Rayleigh(antennas=2)}
    curves = {
        name: scma.simulate_ber("huawei", range(0, 17, 2), channel=one, out=f"{sys.argv[1]}/{index}")
        for index, (name, one) in enumerate(channels.items())
    }
    scma.ber_figure(curves).savefig(f"{sys.argv[1]}/alamouti.png")
