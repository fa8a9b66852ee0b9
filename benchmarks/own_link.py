"""The built-in uncoded link against the same link written as a user's function from public parts.

usage: python benchmarks/own_link.py [--seconds 1] [--repeats 3]
"""

from __future__ import annotations

import argparse
from functools import partial

import jax
import numpy as np

import scma_jax as scma

CODEBOOK = scma.resolve("pi_4x6_m4").codebook.normalized()
FRAMES = 2048


def link(key: jax.Array, n0: jax.Array, channel: str, early_stop: bool) -> tuple[jax.Array, jax.Array]:
    data_key, channel_key = jax.random.split(key)
    symbols = jax.random.bits(data_key, (FRAMES, CODEBOOK.users)) % CODEBOOK.size
    n0 = n0 / CODEBOOK.bits_per_symbol
    y, h = scma.transmit(channel_key, CODEBOOK, symbols, channel, n0)
    found = scma.mpa(CODEBOOK, y, h, n0, fast=True, early_stop=early_stop)
    return scma.symbols_to_bits(symbols, CODEBOOK.size), found.bits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    stop = scma.StopRule(errors=None, frames=None, seconds=options.seconds)
    print(
        "| channel | early stop | built in, Mb/s | own, Mb/s | ratio | BER built in | BER own |\n"
        + "|---" * 7
        + "|"
    )
    for channel, ebn0_db, early_stop in (
        ("awgn", 11, False),
        ("awgn", 11, True),
        ("rayleigh_uplink", 18, True),
    ):
        detector = scma.Mpa(early_stop=early_stop)
        sweeps = (
            partial(scma.simulate_ber, CODEBOOK, channel=channel, detector=detector),
            partial(scma.simulate_link, partial(link, channel=channel, early_stop=early_stop)),
        )
        runs = [
            [sweep(ebn0_db, stop=stop, seed=seed, progress=False).points[0] for sweep in sweeps]
            for seed in range(options.repeats)
        ]
        built_in, own = np.max([[point.bits / point.seconds / 1e6 for point in run] for run in runs], axis=0)
        rates = " | ".join(f"{point.ber().value:.2e} ± {point.ber().precision:.0%}" for point in runs[-1])
        speeds = f"{built_in:.1f} | {own:.1f} | {own / built_in:.2f}"
        print(f"| {channel}, {ebn0_db} dB | {early_stop} | {speeds} | {rates} |")


if __name__ == "__main__":
    scma.use_cpu_cores()
    main()
