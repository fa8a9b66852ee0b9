"""`scma ber` as a user runs it: time to the first result, peak memory, use of a second core, and rare errors.

    python benchmarks/program.py [start] [memory] [cores] [rare]

Linux only, because it pins processes to cores. Each run is a new process with a new output folder.
"""

from __future__ import annotations

import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

# A process's peak memory starts at its parent's size, so a small parent stands between it and the benchmark.
PRINT_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Outcome(NamedTuple):
    first_result_seconds: float
    seconds: float
    peak_megabytes: float
    rows: list[dict[str, str]]


def run_ber(settings: str, cache: str, cores: int | None = None) -> Outcome:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scma_jax", "ber", *settings.split(), f"out={folder}"]
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, "-c", PRINT_PEAK, *command],
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
            preexec_fn=(lambda: os.sched_setaffinity(0, allowed)) if cores else None,
        ) as process:
            lines = [(time.perf_counter() - started, line) for line in process.stdout or ()]
        seconds = time.perf_counter() - started
        if process.returncode:
            raise SystemExit(f"scma ber {settings} failed")
        rows = list(csv.DictReader(Path(folder, "ber.csv").read_text().splitlines()))
    first_result = next(at for at, line in lines if re.match(r" +\d", line))
    return Outcome(first_result, seconds, int(lines[-1][1]) / 1024, rows)


def start(cache: str) -> None:
    for state in ("empty", "warm"):
        outcome = run_ber("", cache)
        print(
            f"{state} compilation cache: first result after {outcome.first_result_seconds:.1f} s, "
            f"all in {outcome.seconds:.1f} s"
        )


def memory(cache: str) -> None:
    run_ber("ebn0=8", cache)
    for settings in ("stop.frames=1e6", "stop.frames=1e8", "graph=5x10 M=16 stop.frames=5e3"):
        print(
            f"{settings}: peak {run_ber(f'ebn0=8 stop.errors=null {settings}', cache).peak_megabytes:.0f} MB"
        )


def cores(cache: str) -> None:
    def speed(count: int) -> float:
        (row,) = run_ber(
            "ebn0=8 stop.errors=null stop.frames=null stop.seconds=4 figures=[]", cache, count
        ).rows
        return int(row["bits"]) / float(row["seconds"]) / 1e6

    one, two = map(max, zip(*[(speed(1), speed(2)) for _ in range(3)], strict=True))
    print(f"best of three: one core {one:.1f} Mb/s, two cores {two:.1f} Mb/s, {two / one:.2f} times")


def rare(cache: str) -> None:
    for settings in ("ebn0=0:1:15", "channel=rayleigh ebn0=0:1:38"):
        outcome = run_ber(f"sampling=importance stop.errors=null stop.precision=0.1 {settings}", cache)
        widest = max(
            (float(row["ber_high"]) - float(row["ber_low"])) / 2 / float(row["ber"]) for row in outcome.rows
        )
        print(
            f"{settings}: {outcome.seconds:.1f} s, down to {float(outcome.rows[-1]['ber']):.1e}, "
            f"widest interval ±{widest:.1%}"
        )


if __name__ == "__main__":
    measurements = {function.__name__: function for function in (start, memory, cores, rare)}
    for name in sys.argv[1:] or measurements:
        with tempfile.TemporaryDirectory() as empty_cache:
            measurements[name](empty_cache)
