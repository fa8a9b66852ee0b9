"""Time and peak memory of the exact MED against its targets. Exits with 1 if one is missed.

usage: python benchmarks/med.py
"""

from __future__ import annotations

import multiprocessing
import resource
import statistics
import sys
import timeit

from scma_jax import catalog, metrics

SECONDS_ALLOWED = {(4, 6, 4): 0.005, (5, 10, 4): 0.1, (4, 6, 16): 1.0}
BYTES_ALLOWED = 2 * 10**9
CODEBOOKS = (
    "pi_4x6_m4",
    "med_4x6_m4",
    "pi_5x10_m4",
    "med_5x10_m4",
    "star_qam_4x6_m16",
    "gam_4x6_m16",
    "pi_4x6_m16",
    "med_4x6_m16",
)


def measure(name: str) -> tuple[str, bool]:
    codebook = catalog.resolve(name).codebook
    med = metrics.exact_med(codebook).distance
    seconds = statistics.median(timeit.repeat(lambda: metrics.exact_med(codebook), number=1, repeat=9))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    allowed = SECONDS_ALLOWED[codebook.resources, codebook.users, codebook.size]
    met = seconds < allowed and peak < BYTES_ALLOWED
    figures = f"{name:18}{med:7.4f}{seconds * 1e3:10.1f}{allowed * 1e3:9.0f}{peak / 1e6:9.0f}"
    return f"{figures}  {'met' if met else 'MISSED'}", met


def main() -> int:
    print(f"{'codebook':18}{'MED':>7}{'ms':>10}{'allowed':>9}{'peak MB':>9}")
    missed = False
    # A process for each codebook, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for line, met in pool.imap(measure, CODEBOOKS):
            print(line, flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
