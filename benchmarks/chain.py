"""Throughput of the whole chain (bits, SCMA, channel, MPA, counting), as ratios within one run.

    python benchmarks/chain.py [--yardstick PROGRAM] [--seconds 0.4] [--repeats 8]

It is compared with a plain `vmap` of a per-frame log-domain MPA on the same devices, and optionally with a
program that takes `CODEBOOK.cb EBN0_DB ITERATIONS SECONDS` and prints {"mbps": ...}. Compilation is left out.
"""

from __future__ import annotations

import argparse
import json
import platform
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import scma_jax as scma
from scma_jax.link import symbols_to_bits
from scma_jax.simulate.devices import describe_devices, device_mesh

SYSTEMS = ("pi_4x6_m4", "pi_5x10_m4", "star_qam_4x6_m16")
EBN0_DB, ITERATIONS = 8.0, 6


def machine() -> str:
    """A virtual machine's processor may have no name but its family and model."""
    about = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    facts = dict(re.findall(r"^(model name|cpu family|model)\s*: (.+)$", about, re.MULTILINE))
    names = [facts.pop("model name", platform.processor()), *map(" ".join, facts.items())]
    names += [flag for flag in ("avx512f", "avx2") if flag in about.split()][:1]
    return f"JAX {jax.__version__} on {', '.join(names)}; {describe_devices()}"


def best_speeds(cases: Collection[Callable[[float], float]], seconds: float, repeats: int) -> np.ndarray:
    """The cases take turns, and each one's best counts, because other load only ever slows a run."""
    return np.max([[case(seconds) for case in cases] for _ in range(repeats)], axis=0)


def timing_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=0.4)
    parser.add_argument("--repeats", type=int, default=8)
    return parser


def simulator_mbps(
    codebook: scma.Codebook, seconds: float, ebn0_db: float = EBN0_DB, **options: object
) -> float:
    options.setdefault("detector", scma.Mpa(iterations=ITERATIONS, early_stop=False))
    stop = scma.StopRule(errors=None, frames=None, seconds=seconds)
    (point,) = scma.simulate_ber(codebook, ebn0_db, stop=stop, **options).points
    return point.bits / point.seconds / 1e6


def plain_frame(codebook: scma.Codebook, key: jax.Array) -> jax.Array:
    """One frame's bit errors, written as one would first write it."""
    graph, size, n0 = codebook.graph, codebook.size, scma.noise_density(codebook, EBN0_DB)
    symbol_key, noise_key = jax.random.split(key)
    sent = jax.random.randint(symbol_key, (graph.users,), 0, size)
    y = scma.superimpose(codebook, sent) + n0**0.5 * jax.random.normal(
        noise_key, (graph.resources,), jnp.complex64
    )
    tables = [
        -(jnp.abs(y[k] - sum(np.ix_(*codebook.codewords[users, k]))) ** 2) / n0
        for k, users in enumerate(graph.users_of)
    ]

    def flood(_: int, down: jax.Array) -> jax.Array:
        up = jax.nn.log_softmax(down.sum(axis=0) - down)
        for k, users in enumerate(graph.users_of):
            joint = tables[k] + sum(jnp.ix_(*(up[k, j] for j in users)))
            for axis, j in enumerate(users):
                others = tuple(other for other in range(len(users)) if other != axis)
                down = down.at[k, j].set(jax.nn.logsumexp(joint, others) - up[k, j])
        return down

    down = jax.lax.fori_loop(0, ITERATIONS, flood, jnp.zeros((graph.resources, graph.users, size)))
    return jnp.sum(symbols_to_bits(down.sum(axis=0).argmax(axis=1), size) != symbols_to_bits(sent, size))


def plain_vmap(codebook: scma.Codebook) -> Callable[[float], float]:
    entries = scma.Mpa().entries_per_frame(codebook)
    frames = (2**19 if jax.default_backend() == "cpu" else 2**25) // entries * jax.device_count()
    sharding = jax.NamedSharding(device_mesh(), jax.P(*device_mesh().axis_names))
    keys = jax.device_put(jax.random.split(jax.random.key(0), frames), sharding)
    step = jax.jit(jax.vmap(partial(plain_frame, codebook))).lower(keys).compile()

    def mbps(seconds: float) -> float:
        start, calls = time.perf_counter(), 0
        while time.perf_counter() - start < seconds:
            step(keys).block_until_ready()
            calls += 1
        return calls * frames * codebook.bits_per_frame / (time.perf_counter() - start) / 1e6

    return mbps


def yardstick_mbps(
    program: str,
    record: scma.CodebookRecord,
    seconds: float,
    ebn0_db: float = EBN0_DB,
    iterations: int = ITERATIONS,
) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "codebook.cb")
        scma.write_codebook(record, path)
        command = [program, str(path), str(ebn0_db), str(iterations), str(seconds)]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["mbps"]


def main() -> None:
    parser = timing_parser(__doc__)
    parser.add_argument("--yardstick")
    parser.add_argument("--codebooks", nargs="+", default=SYSTEMS)
    arguments = parser.parse_args()
    scma.use_cpu_cores()
    print(f"{machine()}; {EBN0_DB:g} dB, {ITERATIONS} fixed iterations")
    for name in arguments.codebooks:
        record = scma.resolve(name)
        ours = partial(simulator_mbps, record.codebook)
        cases = {
            "AWGN": ours,
            "AWGN at 60 dB": partial(ours, ebn0_db=60),
            "Rayleigh downlink": partial(ours, channel=scma.Rayleigh()),
            "Rayleigh uplink": partial(ours, channel=scma.Rayleigh(uplink=True)),
            "plain vmap": plain_vmap(record.codebook),
        }
        if arguments.yardstick:
            cases["yardstick"] = partial(yardstick_mbps, arguments.yardstick, record)
        speeds = best_speeds(cases.values(), arguments.seconds, arguments.repeats)
        print(name)
        for case, speed in zip(cases, speeds, strict=True):
            print(
                f"  {case:18} {speed:8.3f} Mb/s   takes {speeds[0] / speed:6.2f} times as long as AWGN",
                flush=True,
            )


if __name__ == "__main__":
    main()
