"""Downlink OTFS-SCMA in a channel with delay and Doppler, as a block of one's own.

    python otfs.py OUT_DIR
    scma ber -m channel._target_=otfs.channel channel.paths=1,2,4 ebn0=0:5:20

The users' superimposed frames fill a delay-Doppler grid, which is sent with one cyclic prefix. The receiver
knows the channel and equalises the whole grid by LMMSE. The MPA then takes what is left of the interference
as noise. With many paths the equaliser enhances the noise, which costs the dense superposition more than the
diversity gains: four paths do worse than two.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import scma_jax as scma

DELAYS, DOPPLERS, RESOURCES = 8, 8, 4
SAMPLES = DELAYS * DOPPLERS
# The inverse Zak transform, from the grid's entries (Doppler, delay) to time samples.
MODULATION = np.kron(np.fft.ifft(np.eye(DOPPLERS), norm="ortho"), np.eye(DELAYS)).astype(np.complex64)


def delay_doppler_matrix(gains: jax.Array, shifts: jax.Array) -> jax.Array:
    """From the sent grid to the received one. Path p is p samples late, and shifted by shifts[p] bins."""
    delayed = np.stack(
        [np.roll(np.eye(SAMPLES, dtype=np.float32), path, axis=0) for path in range(len(gains))]
    )
    sent_at = np.arange(SAMPLES) - np.arange(len(gains))[:, None]
    turning = gains[:, None] * jnp.exp(2j * np.pi * shifts[:, None] * sent_at / SAMPLES)
    return MODULATION.conj().T @ (turning[:, :, None] * delayed).sum(axis=0) @ MODULATION


@jax.default_matmul_precision("highest")
def otfs(
    key: jax.Array, codewords: jax.Array, n0: jax.Array, paths: int = 4, doppler: float = 2.0
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """One grid through equally strong Rayleigh paths. `doppler` is the largest shift, in Doppler bins."""
    frames, users, resources = codewords.shape
    gain_key, angle_key, noise_key = jax.random.split(key, 3)
    gains = scma.complex_normal(gain_key, (paths,)) / paths**0.5
    shifts = doppler * jnp.cos(2 * np.pi * jax.random.uniform(angle_key, (paths,)))
    matrix = delay_doppler_matrix(gains, shifts)
    received = matrix @ codewords.sum(axis=1).ravel() + jnp.sqrt(n0) * scma.complex_normal(
        noise_key, (SAMPLES,)
    )

    power = users / resources
    inverse = jnp.linalg.inv(matrix.conj().T @ matrix + n0 / power * jnp.eye(SAMPLES))
    equalised = inverse @ (matrix.conj().T @ received)
    # Each output is (1 − error)·x, plus noise and interference of the power `power`·error·(1 − error).
    error = jnp.clip(n0 / power * jnp.diagonal(inverse).real, 1e-12, 1 - 1e-6)
    y, h, noise = (
        one.reshape(frames, resources) for one in (equalised, 1 - error, power * error * (1 - error))
    )
    return y, h, noise


channel = scma.CustomChannel(otfs, frames=SAMPLES // RESOURCES)

if __name__ == "__main__":
    scma.use_cpu_cores()
    stop = scma.StopRule(errors=1000, frames=300_000)
    curves = {
        f"{paths} path{'s' * (paths > 1)}": scma.simulate_ber(
            "huawei",
            range(0, 21, 4),
            channel=partial(channel, paths=paths),
            stop=stop,
            out=f"{sys.argv[1]}/{paths}",
        )
        for paths in (1, 2, 4)
    }
    scma.ber_figure(curves).savefig(f"{sys.argv[1]}/otfs.png")
