"""The coded chain against an earlier commit and against the two C yardsticks, in one run on one core.

    python benchmarks/coded.py [--against b2e4664] [--yardsticks ../shared/yardstick] [--match TEXT]

Every case is `huawei` with default settings, and the coded ones have the (256, 512) code. Each version runs
in a process of its own. They take turns, and the least processor time counts, without compilation.

The yardsticks are the programs `run` (the uncoded AWGN chain with the MPA) and `run_ldpc` (min-sum). Their
times are added up for as many MPA and decoder iterations as our run used.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import scma_jax as scma

CHECKOUT = Path(__file__).resolve().parents[1]
UPLINK = scma.Rayleigh(uplink=True)
CODED = {"code": scma.NrLdpc(256, 512)}
EPA = {"detector": "epa", "channel": scma.Rayleigh(uplink=True, antennas=4)}
CASES: dict[str, tuple[float, dict[str, Any]]] = {
    "AWGN, 1 pass": (5.5, CODED),
    "AWGN, 3 passes": (3.9, CODED | {"passes": 3}),
    "AWGN, 3 passes, all decoded in one": (8, CODED | {"passes": 3}),
    "AWGN, 10 passes": (3.9, CODED | {"passes": 10}),
    "uplink, 1 pass": (7.75, CODED | {"channel": UPLINK}),
    "uplink, 3 passes": (5.75, CODED | {"channel": UPLINK, "passes": 3}),
    "EPA on 4 antennas, uncoded": (3, EPA),
    "EPA on 4 antennas, 3 passes": (-2, CODED | EPA | {"passes": 3}),
}
FRAMES = 2**17
BITS_PER_FRAME = 12
YARDSTICK_ITERATIONS = 10


def serve() -> None:
    """For each case that is named on the standard input, print the nanoseconds of a frame, and the means."""
    codebook = scma.resolve("huawei").codebook
    for line in sys.stdin:
        ebn0_db, options = CASES[line.strip()]
        for frames in (1, FRAMES):
            stop, started = scma.StopRule(errors=None, frames=frames), time.process_time()
            (point,) = scma.simulate_ber(codebook, ebn0_db, stop=stop, **options).points
        nanoseconds = (time.process_time() - started) / point.frames * 1e9
        print(json.dumps([nanoseconds, getattr(point, "means", {})]), flush=True)


def start(tree: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(tree), "JAX_PLATFORMS": "cpu"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, text=True, **pipes)


def ask(server: Any, case: str) -> tuple[float, dict[str, float]]:
    print(case, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline() or sys.exit(f"a process failed on the case {case}"))


def yardstick_nanoseconds(programs: Path, folder: Path) -> dict[str, float]:
    """For one iteration of a frame's MPA, and of the decoders of its bits."""
    scma.write_codebook(scma.resolve("huawei"), folder / "huawei.cb")

    def nanoseconds(bits: float, *command: Any) -> float:
        runs = [subprocess.check_output([*command, str(YARDSTICK_ITERATIONS), "0.3"]) for _ in range(3)]
        return bits / max(json.loads(run)["mbps"] for run in runs) * 1e3 / YARDSTICK_ITERATIONS

    return {
        "detector_iterations": nanoseconds(BITS_PER_FRAME, programs / "run", folder / "huawei.cb", "8"),
        "decoder_iterations": nanoseconds(BITS_PER_FRAME / 2, programs / "run_ldpc", "2"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", default="b2e4664", help="the commit to compare with")
    parser.add_argument("--yardsticks", type=Path, help="the folder of the C programs")
    parser.add_argument("--match", default="", help="only the cases whose names contain this text")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.serve:
        serve()
        return
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", asked.against], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        servers = [stack.enter_context(start(tree)) for tree in (Path(folder), CHECKOUT)]
        yardsticks = yardstick_nanoseconds(asked.yardsticks, Path(folder)) if asked.yardsticks else {}
        print(f"{'ns a frame':36}{'dB':>6}{asked.against:>9}{'now':>7}  speed-up  of C   means")
        for case in (case for case in CASES if asked.match in case):
            turns = [[ask(server, case) for server in servers] for _ in range(asked.repeats)]
            before, now = (min(turn[version][0] for turn in turns) for version in (0, 1))
            means = turns[0][1][1]
            in_c = sum(each * means[name] for name, each in yardsticks.items()) if "AWGN" in case else 0
            share = f"{in_c / now:.2f}" if in_c else ""
            work = ", ".join(f"{mean:.1f} {name}" for name, mean in sorted(means.items(), reverse=True))
            row = f"{case:36}{CASES[case][0]:6}{before:9.0f}{now:7.0f}{before / now:10.2f}{share:>6}   {work}"
            print(row, flush=True)


if __name__ == "__main__":
    main()
