"""The polar decoders alone, on one core: throughput beside the LDPC decoder's, and the longest code's cost.

    python benchmarks/polar.py [--repeats 5] [--large]

The yardstick is the layered min-sum case of ldpc.py. Compilation is left out. The cases take turns, and each
one's best time counts. `--large` measures compilation and peak memory at n = 1024 instead.
"""

from __future__ import annotations

import argparse
import os
import resource
import time

import jax
from ldpc import EBN0_DB, ITERATIONS, prepared

from scma_jax.coding import NrLdpc, NrPolar

YARDSTICK = f"LDPC (1024, 2048), {ITERATIONS} layered min-sum iterations"


def throughput(repeats: int) -> None:
    codes = {
        YARDSTICK: NrLdpc(1024, 2048, iterations=ITERATIONS, rule="min_sum", early_stop=False),
        **{f"polar (128, 256), list of {size}": NrPolar(128, 256, list_size=size) for size in (1, 8, 32)},
        "polar (128, 256), 4 SCAN iterations": NrPolar(128, 256, decoder="scan", early_stop=False),
    }
    cases = {name: prepared(code, EBN0_DB, 2) for name, code in codes.items()}
    turns = [{name: measure() for name, measure in cases.items()} for _ in range(repeats)]
    best = {name: max(turn[name] for turn in turns) for name in cases}
    for name, (mbps, bler) in best.items():
        ratio = f", {mbps / best[YARDSTICK][0]:.3f} of LDPC" if name != YARDSTICK else ""
        print(f"{name:50}{mbps:6.2f} Mb/s, BLER {bler:.4f} at {EBN0_DB} dB{ratio}")


def longest_codes() -> None:
    """The peak memory is the process's so far, so the decoders come in rising order."""
    jax.config.update("jax_enable_compilation_cache", False)
    for name, keys in (("list of 8", {}), ("SCAN", {"decoder": "scan"}), ("list of 32", {"list_size": 32})):
        start = time.process_time()
        measure = prepared(NrPolar(512, 1024, **keys), EBN0_DB)
        seconds, (mbps, _) = time.process_time() - start, measure()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"polar (512, 1024), {name}: compiled in {seconds:.1f} s, {peak:.2f} GB, {mbps:.2f} Mb/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
    if arguments.large:
        longest_codes()
    else:
        throughput(arguments.repeats)


if __name__ == "__main__":
    main()
